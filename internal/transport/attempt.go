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
	maxResponse = 64 << 20
	// Larger buffers are dropped, or one big reply would pin its memory.
	maxPooled = 2 << 20
	// One attempt passes over so many dead connections. An error may only look like one.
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
	x.Attempts, x.last = x.Attempts+1, attempt{}
	x.observe(req.Context(), req, x.client.Observers)
	x.Uncertain = x.Uncertain || x.last.uncertain
	x.finished.Body = http.NoBody
	return &x.finished, nil
}

// attempt sends the loop's request through the real transport.
func (x *exchange) attempt(parent context.Context, rewound *http.Request) {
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
		resp, err = x.sendWrite(ctx, cancel, next, rewound) //nolint:bodyclose // receive closes it
	} else {
		resp, err = x.send(next, x.newRequest(ctx, rewound)) //nolint:bodyclose // receive closes it
	}
	if err != nil {
		x.fail(parent, ctx, err)
		return
	}
	if x.request.Paced {
		c.pacer.observe(resp.StatusCode, resp.Header, sent)
	}
	x.receive(parent, ctx, resp)
}

// sendWrite is send that also notes whether the write may have been applied. cancel ends ctx.
func (x *exchange) sendWrite(ctx context.Context, cancel context.CancelFunc, next http.RoundTripper, rewound *http.Request) (*http.Response, error) {
	once := !x.request.Resend
	for stale := 0; ; stale++ {
		watch := &delivery{once: once, cancel: cancel}
		req := x.newRequest(watch.attach(ctx), rewound)
		if stale > 0 && req.Body != nil {
			req.Body = io.NopCloser(bytes.NewReader(x.request.Body))
		}
		if once {
			forbidReplay(next, req)
		}
		resp, err := x.send(next, req)
		switch {
		case err == nil:
			x.Uncertain = x.Uncertain || watch.wasReplayed()
			return resp, nil
		case once && watch.wasReplayed():
			err = errNotReplayed // in place of our own cancellation
		case once && stale < maxStaleConnections && watch.metStaleConnection(ctx):
			continue // as net/http would if it could rewind: at once, and at the cost of no retry
		}
		x.last.uncertain = !watch.neverArrived(ctx, err)
		return nil, withoutReplayAdvice(err)
	}
}

// newRequest is what http.NewRequest would make, without parsing the URL again.
func (x *exchange) newRequest(ctx context.Context, rewound *http.Request) *http.Request {
	req := rewound.WithContext(ctx)
	req.Host, req.Header = req.URL.Host, x.request.Header
	req.Proto, req.ProtoMajor, req.ProtoMinor = "HTTP/1.1", 1, 1
	if body := x.request.Body; body != nil {
		// A transport may call this after the attempt, when the next may have another body.
		req.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }
		req.ContentLength = int64(len(body))
	}
	return req
}

// send goes straight to the transport, and does the cookie jar's work itself.
func (x *exchange) send(next http.RoundTripper, req *http.Request) (*http.Response, error) {
	jar := x.client.HTTP.Jar
	if jar != nil {
		req.Header = req.Header.Clone() // or a retry would repeat the cookies
		for _, cookie := range jar.Cookies(req.URL) {
			req.AddCookie(cookie)
		}
	}
	resp, err := x.client.pacer.count(next, req)
	switch {
	case err != nil:
		return nil, nameProxy(next, req, err)
	case resp == nil:
		return nil, errors.New("the HTTP transport returned no response")
	case jar != nil:
		jar.SetCookies(req.URL, resp.Cookies())
	}
	if resp.StatusCode == http.StatusProxyAuthRequired {
		x.last.proxy = proxyHost(next, req)
	}
	return resp, nil
}

// fail records an attempt that brought no complete response.
func (x *exchange) fail(parent, attempt context.Context, err error) {
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err
	}
	record, notTLS := errors.AsType[tls.RecordHeaderError](err)
	switch {
	case parent.Err() != nil && !errors.Is(err, parent.Err()):
		err = fmt.Errorf("%w: %w", parent.Err(), err)
	case parent.Err() == nil && errors.Is(attempt.Err(), context.DeadlineExceeded):
		err = fmt.Errorf("no answer within the attempt's timeout: %w", attempt.Err())
	case notTLS && (record.Conn != nil || string(record.RecordHeader[:]) == "HTTP/"): // Conn is set for the first record
		err = errNoTLS
	}
	x.Err = redact.Error(err, x.handler.Secrets()...)
}

func (x *exchange) receive(parent, attempt context.Context, resp *http.Response) {
	c, status := x.client, resp.StatusCode
	buf, _ := c.buffers.Get().(*bytes.Buffer)
	if buf == nil {
		buf = new(bytes.Buffer)
	}
	defer func() {
		buf.Reset()
		if buf.Cap() <= maxPooled {
			c.buffers.Put(buf)
		}
	}()
	x.last.status, x.last.header = status, resp.Header
	readErr := x.read(buf, resp.Body)
	if readErr != nil && status < http.StatusMultipleChoices {
		x.last.cut, x.last.uncertain = !errors.Is(readErr, errTooLarge), x.request.Writes
		x.fail(parent, attempt, fmt.Errorf("%w: %w", ErrUnreadable, readErr))
		return
	}

	answer := Response{Status: status, Header: resp.Header, Cut: readErr != nil, Repeat: x.Uncertain}
	if !answer.Cut {
		answer.Body = buf.Bytes()
	}
	if status >= http.StatusBadRequest {
		answer.RetryAfter = retryAfter(resp.Header, answer.Body, c.Now())
	}
	if x.Err = x.handler.Handle(answer); x.Err == nil {
		return
	}

	x.last.retryAfter = answer.RetryAfter
	if rejection, ok := errors.AsType[*Rejection](x.Err); ok {
		x.Uncertain, x.request.Body = false, rejection.Retry
		return
	}
	unreadable := errors.Is(x.Err, ErrUnreadable)
	// Without a Content-Length, only the JSON shows that a body was cut, perhaps before its first byte.
	endsEarly := errors.Is(x.Err, io.ErrUnexpectedEOF) || status == http.StatusOK && answer.IsEmpty()
	x.last.cut = answer.Cut || unreadable && endsEarly
	x.last.uncertain = x.request.Writes && (unreadable || passing(status) || status >= http.StatusInternalServerError)
	if status == http.StatusProxyAuthRequired {
		x.Err = fmt.Errorf("%w: %w", &proxyError{x.last.proxy, status}, x.Err)
	}
}

func (x *exchange) read(buf *bytes.Buffer, body io.ReadCloser) error {
	if body == nil {
		return nil
	}
	defer body.Close()
	x.limited = io.LimitedReader{R: body, N: maxResponse + 1}
	if _, err := buf.ReadFrom(&x.limited); err != nil {
		return err
	}
	if buf.Len() > maxResponse {
		return errTooLarge
	}
	return nil
}
