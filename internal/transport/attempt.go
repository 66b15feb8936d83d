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
)

var errTooLarge = errors.New("the body is larger than the limit of 64 MiB")

// attempt makes one attempt, through to decoding, and records how it went.
func (x *exchange) attempt(parent context.Context) {
	c := x.client
	x.retryable, x.retryAfter, x.status, x.header = false, 0, 0, nil
	x.Attempts++

	timeout := c.Timeout
	if c.HTTP.Timeout > 0 {
		timeout = min(timeout, c.HTTP.Timeout)
	}
	sent := time.Now()
	ctx, cancel := context.WithDeadline(parent, sent.Add(timeout))
	defer cancel()
	var watch *delivery
	if x.request.Writes {
		watch = &delivery{hasBody: x.request.Body != nil}
		ctx = watch.attach(ctx)
	}

	resp, err := x.send(ctx, watch) //nolint:bodyclose // receive closes it
	if err != nil {
		x.fail(parent, ctx, err, watch != nil && !watch.neverArrived(err))
		return
	}
	if x.status, x.header = resp.StatusCode, resp.Header; x.request.Paced {
		c.pacer.observe(resp.StatusCode, resp.Header, sent)
	}
	x.receive(parent, ctx, resp)
}

// send goes straight to the client's transport, so no redirect is followed and no
// error quotes the URL.
func (x *exchange) send(ctx context.Context, watch *delivery) (*http.Response, error) {
	req := (&http.Request{Method: x.request.Method, URL: x.request.URL, Header: x.request.Header}).WithContext(ctx)
	if body := x.request.Body; body != nil {
		// GetBody lets net/http move to a new connection when the request never arrived.
		req.GetBody = func() (io.ReadCloser, error) {
			if watch != nil {
				watch.rewound.Store(true)
			}
			return io.NopCloser(bytes.NewReader(body)), nil
		}
		req.Body, req.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
	}
	next, jar := x.client.HTTP.Transport, x.client.HTTP.Jar
	if next == nil {
		next = http.DefaultTransport
	}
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
		x.proxy = proxyHost(next, req)
	}
	return resp, nil
}

// fail records an attempt that brought no complete response.
func (x *exchange) fail(parent, attempt context.Context, err error, uncertain bool) {
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err
	}
	switch ended := attempt.Err(); {
	case parent.Err() != nil && !errors.Is(err, parent.Err()):
		err = fmt.Errorf("%w: %w", parent.Err(), err)
	case parent.Err() == nil && ended != nil:
		err = fmt.Errorf("no answer within the attempt's timeout: %w", ended)
	}
	_, badCertificate := errors.AsType[*tls.CertificateVerificationError](err)
	x.Err = redact.Error(err, x.handler.Secrets()...)
	x.Uncertain = x.Uncertain || uncertain
	x.retryable = parent.Err() == nil && (x.request.Resend || !uncertain) &&
		!badCertificate && !refusedByProxy(err) && !errors.Is(err, errTooLarge)
}

func (x *exchange) receive(parent, attempt context.Context, resp *http.Response) {
	c, status := x.client, resp.StatusCode
	buf, _ := c.buffers.Get().(*bytes.Buffer)
	if buf == nil {
		buf = new(bytes.Buffer)
	}
	defer func() {
		if buf.Reset(); buf.Cap() <= maxPooled {
			c.buffers.Put(buf)
		}
	}()
	readErr := read(buf, resp.Body)
	if readErr != nil && status < http.StatusMultipleChoices {
		x.fail(parent, attempt, fmt.Errorf("%w: %w", ErrUnreadable, readErr), x.request.Writes)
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

	x.retryAfter = answer.RetryAfter
	if rejection, ok := errors.AsType[*Rejection](x.Err); ok {
		x.Uncertain, x.retryable, x.request.Body = false, rejection.Retry != nil, rejection.Retry
		return
	}
	unreadable := errors.Is(x.Err, ErrUnreadable)
	x.Uncertain = x.Uncertain || x.request.Writes && (unreadable || passing(status) || status >= http.StatusInternalServerError)
	switch {
	case status == http.StatusTooManyRequests:
		x.retryable = true
	case status == http.StatusProxyAuthRequired:
		x.Err = fmt.Errorf("%w: %w", &proxyError{x.proxy, status}, x.Err)
	case passing(status), answer.Cut:
		x.retryable = x.request.Resend
	default:
		// Without a Content-Length, only the JSON shows that a body was cut.
		x.retryable = x.request.Resend && unreadable && errors.Is(x.Err, io.ErrUnexpectedEOF)
	}
}

// passing tells whether a status is a fault that may be gone in a moment.
func passing(status int) bool {
	switch status {
	case http.StatusRequestTimeout, http.StatusInternalServerError, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return true
	}
	return status >= 520 // how CDNs say that they can't reach the origin
}

func read(buf *bytes.Buffer, body io.ReadCloser) error {
	if body == nil {
		return nil
	}
	defer body.Close()
	if _, err := buf.ReadFrom(io.LimitReader(body, maxResponse+1)); err != nil {
		return err
	}
	if buf.Len() > maxResponse {
		return errTooLarge
	}
	return nil
}
