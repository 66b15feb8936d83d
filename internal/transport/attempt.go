package transport

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"sync/atomic"
	"time"
)

const (
	maxResponse = 64 << 20
	// Larger buffers are dropped, or one big reply would pin its memory.
	maxPooled = 2 << 20
)

var errTooLarge = errors.New("the body is larger than the limit of 64 MiB")

// RoundTrip makes one attempt, through to decoding, and records how it went.
func (x *exchange) RoundTrip(req *http.Request) (*http.Response, error) {
	c, parent := x.client, req.Context()
	x.retryable, x.retryAfter, x.waiting = false, 0, false
	if err := x.admit(parent); err != nil {
		if x.Err != nil {
			err = fmt.Errorf("%w while waiting to retry after: %w", err, x.Err)
		}
		x.Err = err
		return nil, err
	}
	x.Attempts++

	timeout := c.Timeout
	if c.HTTP.Timeout > 0 {
		timeout = min(timeout, c.HTTP.Timeout)
	}
	ctx, cancel := context.WithTimeout(parent, timeout)
	defer cancel()
	var watch *connWatch
	if x.request.Writes {
		watch = new(connWatch)
		ctx = watch.attach(ctx)
	}

	resp, err := x.send(req.WithContext(ctx))
	if err != nil {
		x.fail(parent, ctx, err, watch != nil && !watch.neverLeft(err))
		return nil, x.Err
	}
	x.receive(parent, ctx, resp)
	x.response = *resp
	x.response.Body, x.response.ContentLength = http.NoBody, 0
	return &x.response, nil
}

func (x *exchange) admit(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if limit := x.client.Limit; limit != nil {
		if err := limit(ctx); err != nil {
			return fmt.Errorf("rate limiter: %w", err)
		}
	}
	if x.request.Paced {
		return x.client.pacer.wait(ctx)
	}
	return nil
}

func (x *exchange) send(req *http.Request) (*http.Response, error) {
	if body := x.request.Body; body != nil {
		// GetBody lets net/http move to a new connection when nothing was written.
		req.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }
		req.Body, req.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
	}
	req.Header = x.request.Header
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
	resp, err := next.RoundTrip(req)
	switch {
	case err == nil && resp == nil:
		return nil, errors.New("the HTTP transport returned no response")
	case err == nil && jar != nil:
		jar.SetCookies(req.URL, resp.Cookies())
	}
	return resp, err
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
	x.Err = x.handler.Conceal(err)
	x.Uncertain = x.Uncertain || uncertain
	x.retryable = parent.Err() == nil && (x.request.Resend || !uncertain) && !badCertificate && !errors.Is(err, errTooLarge)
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
	unreadable := errors.Is(x.Err, ErrUnreadable)
	x.Uncertain = x.Uncertain || x.request.Writes && (unreadable || status >= http.StatusInternalServerError)
	switch status {
	case http.StatusTooManyRequests:
		x.retryable = true
		if x.request.Paced {
			c.pacer.learn(resp.Header, time.Now())
		}
	case http.StatusInternalServerError, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		x.retryable = x.request.Resend
	default:
		// Without a Content-Length, only the JSON shows that a body was cut.
		x.retryable = x.request.Resend && unreadable && errors.Is(x.Err, io.ErrUnexpectedEOF)
	}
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

// connWatch gathers proof that a request never left.
type connWatch struct {
	sought, got atomic.Bool
}

func (w *connWatch) attach(ctx context.Context) context.Context {
	return httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		GetConn: func(string) { w.sought.Store(true) },
		GotConn: func(httptrace.GotConnInfo) { w.got.Store(true) },
	})
}

// neverLeft falls back on the error for transports that report no trace.
func (w *connWatch) neverLeft(err error) bool {
	if w.got.Load() {
		return false
	}
	op, isOp := errors.AsType[*net.OpError](err)
	_, isDNS := errors.AsType[*net.DNSError](err)
	return w.sought.Load() || isDNS || isOp && op.Op == "dial"
}
