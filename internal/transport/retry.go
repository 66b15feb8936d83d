package transport

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"time"

	"github.com/terrascale-go/terrascale/internal/backoff"
)

// exchange is the state of one request across its attempts.
type exchange struct {
	client  *Client
	request Request
	handler Handler

	Outcome
	retryable  bool
	retryAfter time.Duration
	status     int // of the last attempt's response, or 0
	header     http.Header
	proxy      string // its host, once it has asked for credentials
}

// Send makes attempts until the handler accepts a response or no further
// attempt is safe, useful or allowed.
func (c *Client) Send(ctx context.Context, req Request, handler Handler) Outcome {
	x := exchange{client: c, request: req, handler: handler}
	for wait := time.Duration(0); ; {
		if err := x.admit(ctx, wait); err != nil {
			if x.Err != nil {
				err = fmt.Errorf("%w while waiting to retry after: %w", err, x.Err)
			}
			x.Err = err
			return x.Outcome
		}
		x.observe(ctx, c.Observers)
		var again bool
		if wait, again = x.nextWait(ctx); !again {
			return x.Outcome
		}
	}
}

// admit waits until the next attempt may start.
func (x *exchange) admit(ctx context.Context, wait time.Duration) error {
	if err := backoff.Sleep(ctx, wait); err != nil {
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

func (x *exchange) nextWait(ctx context.Context) (wait time.Duration, again bool) {
	c := x.client
	if !x.retryable || x.Attempts > c.MaxRetries {
		return 0, false
	}
	wait = c.Backoff.Delay(x.Attempts - 1)
	if x.retryAfter > 0 {
		wait = x.retryAfter + backoff.Jitter(c.Backoff.Base/2)
		deadline, bounded := ctx.Deadline()
		if x.retryAfter > c.Backoff.Max || bounded && wait >= time.Until(deadline) {
			return 0, false
		}
	}
	c.Logger.LogAttrs(ctx, slog.LevelInfo, "terrascale: retrying",
		slog.String("operation", x.request.Operation),
		slog.String("route", x.request.Method+" "+x.request.Route),
		slog.Int("attempt", x.Attempts),
		slog.Duration("wait", wait),
		slog.String("cause", x.Err.Error()))
	return wait, true
}
