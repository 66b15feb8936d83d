package transport

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"

	"github.com/terrascale-go/terrascale/internal/redact"
)

const (
	maxResponseSize = 64 << 20
	// A larger buffer isn't reused, so that one big reply doesn't hold its memory for good.
	maxPooledBuffer = 2 << 20
	// One attempt skips at most this many dead connections, in case the fault lies elsewhere.
	maxStaleConnections = 32
)

var (
	errTooLarge = errors.New("the body is larger than the limit of 64 MiB")
	errNoTLS    = fmt.Errorf("%w; check whether the URL's scheme should be http:// and not https://", http.ErrSchemeMismatch)
)

// RoundTrip makes one attempt for the retry loop, through to decoding. The result
// stays in x. The loop's http.Client gets a blank response, and so follows no
// redirect and makes no error that quotes the URL.
func (x *exchange) RoundTrip(req *http.Request) (*http.Response, error) {
	x.outcome.Attempts++
	x.last = attempt{}
	x.observe(req.Context(), req, x.client.Observers)
	x.outcome.MaybeApplied = x.outcome.MaybeApplied || x.last.maybeApplied
	x.blankResponse.Body = http.NoBody
	return &x.blankResponse, nil
}

// attempt sends the loop's request through the real transport.
func (x *exchange) attempt(parent context.Context, loopReq *http.Request) {
	c := x.client
	timeout := c.Timeout
	if c.HTTP.Timeout > 0 {
		timeout = min(timeout, c.HTTP.Timeout)
	}
	sent := time.Now()
	ctx, cancel := context.WithDeadline(parent, sent.Add(timeout))
	defer cancel()
	next := c.HTTP.Transport
	if next == nil {
		next = http.DefaultTransport
	}

	var resp *http.Response
	var err error
	if x.request.Writes {
		resp, err = x.sendWrite(ctx, cancel, next, loopReq) //nolint:bodyclose // receive closes it
	} else {
		resp, err = x.send(next, x.newRequest(ctx, loopReq)) //nolint:bodyclose // receive closes it
	}
	if err != nil {
		x.recordError(parent, ctx, err)
		return
	}
	if x.request.Paced {
		c.pacer.observe(resp.StatusCode, resp.Header, sent)
	}
	x.receive(parent, ctx, resp)
}

// sendWrite is like send, but also records whether a write that failed may have been
// applied. It calls cancel, which ends ctx, to stop net/http from replaying an unsafe write.
func (x *exchange) sendWrite(ctx context.Context, cancel context.CancelFunc, next http.RoundTripper, loopReq *http.Request) (*http.Response, error) {
	atMostOnce := !x.request.Idempotent
	for stale := 0; ; stale++ {
		tracker := &writeTracker{atMostOnce: atMostOnce, host: loopReq.URL.Host, cancel: cancel}
		req := x.newRequest(tracker.attach(ctx), loopReq)
		if stale > 0 && req.Body != nil {
			req.Body = io.NopCloser(bytes.NewReader(x.request.Body))
		}
		if atMostOnce {
			forbidReplay(next, req)
		}
		resp, err := x.send(next, req)
		switch {
		case err == nil:
			x.outcome.MaybeApplied = x.outcome.MaybeApplied || tracker.wasReplayed()
			return resp, nil
		case atMostOnce && tracker.wasReplayed():
			err = errNotReplayed // The error so far is only our own cancellation.
		case atMostOnce && stale < maxStaleConnections && tracker.metStaleConnection(ctx):
			// Nothing went out. Like net/http, try another connection at once, and count no retry.
			continue
		}
		x.last.maybeApplied = !tracker.neverArrived(ctx, err)
		return nil, withoutReplayAdvice(err)
	}
}

// newRequest is what http.NewRequest would make, without parsing the URL again.
func (x *exchange) newRequest(ctx context.Context, loopReq *http.Request) *http.Request {
	req := loopReq.WithContext(ctx)
	req.Host = req.URL.Host
	req.Header = x.request.Header
	req.Proto, req.ProtoMajor, req.ProtoMinor = "HTTP/1.1", 1, 1
	if body := x.request.Body; body != nil {
		// A transport may call this after the attempt, when the next may have another body.
		req.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }
		req.ContentLength = int64(len(body))
	}
	return req
}

// send bypasses the http.Client, which would follow redirects, and so handles its cookie jar itself.
func (x *exchange) send(next http.RoundTripper, req *http.Request) (*http.Response, error) {
	jar := x.client.HTTP.Jar
	if jar != nil {
		req.Header = req.Header.Clone() // A retry would otherwise repeat the cookies.
		for _, cookie := range jar.Cookies(req.URL) {
			req.AddCookie(cookie)
		}
	}
	resp, err := x.client.pacer.roundTrip(next, req)
	if err != nil {
		return nil, asProxyError(next, req, err)
	}
	if resp == nil {
		return nil, errors.New("the HTTP transport returned no response")
	}
	if jar != nil {
		jar.SetCookies(req.URL, resp.Cookies())
	}
	if resp.StatusCode == http.StatusProxyAuthRequired {
		x.last.proxy = proxyHost(next, req)
	}
	return resp, nil
}

// recordError records an attempt that brought no complete response.
func (x *exchange) recordError(parent, attempt context.Context, err error) {
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err
	}
	switch {
	case parent.Err() != nil && !errors.Is(err, parent.Err()):
		err = fmt.Errorf("%w: %w", parent.Err(), err)
	case parent.Err() == nil && errors.Is(attempt.Err(), context.DeadlineExceeded):
		err = fmt.Errorf("no answer within the attempt's timeout: %w", attempt.Err())
	case isPlaintextServer(err):
		err = errNoTLS
	}
	x.outcome.Err = redact.Error(err, x.handler.Secrets()...)
}

// isPlaintextServer tells whether err shows that the server doesn't speak TLS.
func isPlaintextServer(err error) bool {
	record, ok := errors.AsType[tls.RecordHeaderError](err)
	if !ok {
		return false
	}
	isFirstRecord := record.Conn != nil // crypto/tls sets Conn for no other.
	return isFirstRecord || string(record.RecordHeader[:]) == "HTTP/"
}

// receive reads a response and gives it to the handler.
func (x *exchange) receive(parent, attempt context.Context, resp *http.Response) {
	buf := x.client.getBuffer()
	defer x.client.putBuffer(buf)
	x.last.status = resp.StatusCode
	x.last.header = resp.Header
	readErr := x.read(buf, resp.Body)
	if readErr != nil && resp.StatusCode < http.StatusMultipleChoices {
		x.last.truncated = !errors.Is(readErr, errTooLarge)
		x.last.maybeApplied = x.request.Writes
		x.recordError(parent, attempt, fmt.Errorf("%w: %w", ErrUnreadable, readErr))
		return
	}

	answer := Response{Status: resp.StatusCode, Header: resp.Header, Truncated: readErr != nil, MaybeApplied: x.outcome.MaybeApplied}
	if !answer.Truncated {
		answer.Body = buf.Bytes()
	}
	if answer.Status >= http.StatusBadRequest {
		answer.RetryAfter = retryAfter(resp.Header, answer.Body, x.client.Now())
	}
	x.outcome.Err = x.handler.Handle(answer)
	if x.outcome.Err != nil {
		x.classifyFailure(answer)
	}
}

// classifyFailure prepares for checkRetry after the handler has returned an error for resp.
func (x *exchange) classifyFailure(resp Response) {
	x.last.retryAfter = resp.RetryAfter
	if rejection, ok := errors.AsType[*Rejection](x.outcome.Err); ok {
		x.applyRejection(rejection)
		return
	}
	unreadable := errors.Is(x.outcome.Err, ErrUnreadable)
	// Without a Content-Length, only the JSON shows that a body was cut, perhaps before its first byte.
	isEmptySuccess := resp.Status == http.StatusOK && resp.IsEmpty()
	endsEarly := isEmptySuccess || errors.Is(x.outcome.Err, io.ErrUnexpectedEOF)
	x.last.truncated = resp.Truncated || (unreadable && endsEarly)

	isServerFault := isTransient(resp.Status) || resp.Status >= http.StatusInternalServerError
	x.last.maybeApplied = x.request.Writes && (unreadable || isServerFault)
	if resp.Status == http.StatusProxyAuthRequired {
		x.outcome.Err = fmt.Errorf("%w: %w", &proxyError{x.last.proxy, resp.Status}, x.outcome.Err)
	}
}

// applyRejection notes that no attempt has taken effect, and sets the body for the next one.
func (x *exchange) applyRejection(rejection *Rejection) {
	x.outcome.MaybeApplied = false
	x.request.Body = rejection.RetryBody
}

func (x *exchange) read(buf *bytes.Buffer, body io.ReadCloser) error {
	if body == nil {
		return nil
	}
	defer body.Close()
	x.limited = io.LimitedReader{R: body, N: maxResponseSize + 1}
	if _, err := buf.ReadFrom(&x.limited); err != nil {
		return err
	}
	if buf.Len() > maxResponseSize {
		return errTooLarge
	}
	return nil
}

func (s *Shared) getBuffer() *bytes.Buffer {
	if buf, ok := s.buffers.Get().(*bytes.Buffer); ok {
		return buf
	}
	return new(bytes.Buffer)
}

func (s *Shared) putBuffer(buf *bytes.Buffer) {
	if buf.Cap() <= maxPooledBuffer {
		buf.Reset()
		s.buffers.Put(buf)
	}
}
