package transport

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"time"

	"github.com/hashicorp/go-retryablehttp"

	"github.com/terrascale-go/terrascale/internal/backoff"
)

// exchange is the state of one request across its attempts. It is the retry
// loop's RoundTripper, which also keeps the loop from reaching the real one to
// close its connections.
type exchange struct {
	client  *Client
	request Request
	handler Handler

	Outcome
	retryable  bool
	retryAfter time.Duration
	wait       time.Duration
	waiting    bool
	proxy      string // its host, once it has asked for credentials

	// These are fields so that one allocation holds them all.
	loop     retryablehttp.Client
	front    http.Client
	outgoing retryablehttp.Request
	response http.Response
}

// Send makes attempts until the handler accepts a response or no further
// attempt is safe, useful or allowed.
func (c *Client) Send(ctx context.Context, req Request, handler Handler) Outcome {
	x := &exchange{client: c, request: req, handler: handler}
	x.front = http.Client{Transport: x, CheckRedirect: refuseRedirect}
	x.loop.HTTPClient = &x.front
	x.loop.RetryMax = c.MaxRetries
	x.loop.CheckRetry = x.checkRetry
	x.loop.Backoff = x.backoff
	x.loop.ErrorHandler = dropError
	// Each attempt adds the header, which http.Client would copy for redirects.
	x.outgoing.Request = (&http.Request{Method: req.Method, URL: req.URL, Header: http.Header{}}).WithContext(ctx)

	// The attempts have recorded the outcome and closed the bodies. The loop's
	// own errors quote the URL, so they go no further.
	_, _ = x.loop.Do(&x.outgoing) //nolint:bodyclose // see above
	if x.waiting {
		x.Err = fmt.Errorf("%w while waiting to retry after: %w", ctx.Err(), x.Err)
	}
	return x.Outcome
}

func refuseRedirect(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }

func dropError(*http.Response, error, int) (*http.Response, error) {
	return nil, errors.New("the exchange holds the error")
}

func (x *exchange) checkRetry(ctx context.Context, _ *http.Response, _ error) (bool, error) {
	c := x.client
	if !x.retryable || x.Attempts > c.MaxRetries {
		return false, nil
	}
	x.wait = c.Backoff.Delay(x.Attempts - 1)
	if x.retryAfter > 0 {
		x.wait = x.retryAfter + backoff.Jitter(c.Backoff.Base/2)
		deadline, bounded := ctx.Deadline()
		if x.retryAfter > c.Backoff.Max || bounded && x.wait >= time.Until(deadline) {
			return false, nil
		}
	}
	x.waiting = true
	c.Logger.LogAttrs(ctx, slog.LevelInfo, "terrascale: retrying",
		slog.String("operation", x.request.Operation),
		slog.String("route", x.request.Method+" "+x.request.Route),
		slog.Int("attempt", x.Attempts),
		slog.Duration("wait", x.wait),
		slog.String("cause", x.Err.Error()))
	return true, nil
}

func (x *exchange) backoff(_, _ time.Duration, _ int, _ *http.Response) time.Duration { return x.wait }
