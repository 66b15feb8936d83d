package terrascale

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/terrascale-go/terrascale/internal/transport"
)

// Attempt is one HTTP request that is about to be sent.
type Attempt struct {
	// Operation is a name such as "Items.Get", and Route a template such as
	// "/api/v1/plans/{planId}". With Method, they are fit for a metric's labels.
	Operation, Method, Route string
	// Number is 1 for a call's first attempt, and counts its retries.
	Number int
	// Header is empty. What the observer puts in it is added to the request, as
	// for trace propagation.
	Header http.Header
}

// AttemptResult is how an [Attempt] ended.
type AttemptResult struct {
	// StatusCode is 0 and Header is nil if there was no response. Header leaves
	// out cookies and whatever else holds a URL, a key or a secret.
	StatusCode int
	Header     http.Header
	// Duration includes reading the response, but no wait before the attempt.
	Duration time.Duration
	// Err is nil if the response was the call's result. It can be tested with
	// errors.Is, and with errors.As for an [*APIError].
	Err error
}

// WithObserver calls observe before each attempt at a request, refreshes and
// logins included. The attempt runs under the context that observe returns, and
// afterwards done is called, unless it is nil. Both may be called concurrently,
// and neither sees an item key, a URL or a secret.
//
// Each observer that is given is called. A view has its parent's and its own.
func WithObserver(observe func(ctx context.Context, attempt Attempt) (_ context.Context, done func(AttemptResult))) Option {
	return option("WithObserver", forAll, observe != nil, "the function is nil", func(c *config) {
		c.client.Observers = append(slices.Clip(c.client.Observers), func(ctx context.Context, a transport.Attempt) (context.Context, func(transport.Result)) {
			ctx, done := observe(ctx, Attempt(a))
			if done == nil {
				return ctx, nil
			}
			return ctx, func(r transport.Result) { done(AttemptResult(r)) }
		})
	})
}
