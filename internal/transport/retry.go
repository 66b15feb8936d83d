package transport

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"time"

	"github.com/hashicorp/go-retryablehttp"

	"github.com/terrascale-go/terrascale/internal/backoff"
	"github.com/terrascale-go/terrascale/internal/operr"
)

// exchange is one request across its attempts. go-retryablehttp counts them, waits
// and rewinds the body, and the methods in this file are its hooks.
type exchange struct {
	client  *Client
	request Request
	handler Handler

	outcome Outcome
	last    attempt

	// These are fields and not local variables, so that they need no allocations of their own.
	loop          retryablehttp.Client
	loopRequest   retryablehttp.Request
	loopClient    http.Client
	blankResponse http.Response
	limited       io.LimitedReader
}

// noResponse is the status of an attempt that got no response.
const noResponse = 0

// attempt is what the policy needs to know of the latest attempt, besides its error.
type attempt struct {
	status       int
	header       http.Header
	retryAfter   time.Duration
	truncated    bool   // The response's body stopped early.
	maybeApplied bool   // The attempt may have taken effect.
	proxy        string // This is the host of a proxy that asked for credentials.
}

// Send makes attempts until the handler accepts a response or no further
// attempt is safe, useful or allowed.
func (c *Client) Send(ctx context.Context, req Request, handler Handler) Outcome {
	x := &exchange{client: c, request: req, handler: handler}
	// The library closes idle connections after a failure, so it gets the exchange
	// for a transport and never sees the real one. It has no logger, which would print URLs.
	x.loopClient.Transport = x
	x.loop = retryablehttp.Client{
		HTTPClient:   &x.loopClient,
		RetryMax:     c.MaxRetries,
		RetryWaitMin: c.Backoff.Base,
		RetryWaitMax: c.Backoff.Max,
		CheckRetry:   x.checkRetry,
		Backoff:      x.backoff,
		PrepareRetry: x.waitToSend,
		ErrorHandler: retryablehttp.PassthroughErrorHandler,
	}
	template := http.Request{Method: req.Method, URL: req.URL, Header: http.Header{}}
	x.loopRequest.Request = template.WithContext(ctx)
	if req.Body != nil {
		_ = x.loopRequest.SetBody(retryablehttp.ReaderFunc(x.body)) // It fails only if x.body does.
	}

	err := x.waitToSend(x.loopRequest.Request) // The library calls this only before a retry.
	if err == nil {
		_, err = x.loop.Do(&x.loopRequest) //nolint:bodyclose // the attempt has read and closed the real one
	}
	switch {
	case errors.Is(err, errAttemptFailed): // x.outcome.Err has the cause already.
	case err != nil && x.outcome.Err != nil:
		x.outcome.Err = fmt.Errorf("%w while waiting to retry after: %w", operr.WithCause(ctx, err), x.outcome.Err)
	default:
		x.outcome.Err = err
	}
	if errors.Is(err, errAttemptFailed) && x.wasFaultTransient() {
		x.outcome.Err = transientError{x.outcome.Err}
	}
	return x.outcome
}

// wasFaultTransient tells whether the cause of the last attempt's failure may pass.
func (x *exchange) wasFaultTransient() bool {
	if x.last.status == noResponse {
		return !isPermanent(x.outcome.Err)
	}
	return x.last.status == http.StatusTooManyRequests || isTransient(x.last.status) || x.last.truncated
}

type transientError struct{ error }

func (e transientError) Unwrap() error { return e.error }

// IsTransient tells whether err comes from a request that may succeed if it is sent later.
func IsTransient(err error) bool { return errors.As(err, new(transientError)) }

// errAttemptFailed tells the loop that an attempt failed. Send never returns it.
var errAttemptFailed = errors.New("the last attempt failed")

// body returns the request's body. The loop calls it before each attempt, so
// it picks up a body that a Rejection has replaced.
func (x *exchange) body() (io.Reader, error) { return bytes.NewReader(x.request.Body), nil }

// waitToSend waits until an attempt may start.
func (x *exchange) waitToSend(req *http.Request) error {
	ctx := req.Context()
	if err := operr.ContextErr(ctx); err != nil {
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

// checkRetry decides whether a failed attempt is tried again. The loop only ever sees a blank
// response, so the attempt's real result is in x.outcome and x.last.
func (x *exchange) checkRetry(ctx context.Context, _ *http.Response, loopErr error) (bool, error) {
	if x.outcome.Err == nil {
		return false, loopErr
	}
	status := x.last.status
	isCanceled := ctx.Err() != nil && errors.Is(x.outcome.Err, ctx.Err())
	rejection, isRejected := errors.AsType[*Rejection](x.outcome.Err)
	var resend bool
	switch {
	case isCanceled:
		resend = false
	case x.isDelayTooLong(ctx):
		resend = false // The caller hears of the delay at once, and decides.
	case isRejected:
		resend = rejection.RetryBody != nil
	case status == noResponse:
		isSafe := x.request.Idempotent || !x.last.maybeApplied
		resend = isSafe && !isPermanent(x.outcome.Err)
	case status == http.StatusTooManyRequests:
		resend = true
	case status == http.StatusProxyAuthRequired:
		resend = false
	case isTransient(status), x.last.truncated:
		resend = x.request.Idempotent
	}
	return resend, errAttemptFailed
}

// isDelayTooLong tells whether the server asked for a longer wait than
// the retry settings or the context's deadline allow.
func (x *exchange) isDelayTooLong(ctx context.Context) bool {
	delay := x.last.retryAfter
	if delay > x.client.Backoff.Max {
		return true
	}
	deadline, hasDeadline := ctx.Deadline()
	if delay == 0 || !hasDeadline {
		return false
	}
	maxJitter := x.client.Backoff.Base / 2
	return delay+maxJitter >= time.Until(deadline)
}

// backoff is the delay before the next attempt. retries is how many there have been.
func (x *exchange) backoff(base, limit time.Duration, retries int, _ *http.Response) time.Duration {
	wait := backoff.Policy{Base: base, Max: limit}.Delay(retries)
	if x.last.retryAfter > 0 {
		wait = x.last.retryAfter + backoff.Jitter(base/2)
	}
	x.client.Logger.LogAttrs(x.loopRequest.Context(), slog.LevelInfo, "terrascale: retrying",
		slog.String("operation", x.request.Operation),
		slog.String("route", x.request.Method+" "+x.request.Route),
		slog.Int("attempt", retries+1),
		slog.Duration("wait", wait),
		slog.String("cause", x.outcome.Err.Error()))
	return wait
}

// firstCDNStatus is the first of the statuses by which CDNs say that they can't reach the origin.
const firstCDNStatus = 520

// isTransient tells whether a status is a fault that may be gone in a moment.
func isTransient(status int) bool {
	switch status {
	case http.StatusRequestTimeout, http.StatusInternalServerError, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		return true
	}
	return status >= firstCDNStatus
}

// isPermanent tells whether another attempt would meet the same network error.
func isPermanent(err error) bool {
	_, badCertificate := errors.AsType[*tls.CertificateVerificationError](err)
	return badCertificate || errors.Is(err, http.ErrSchemeMismatch) || refusedByProxy(err)
}
