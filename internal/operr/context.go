package operr

import (
	"context"
	"errors"
	"fmt"
)

// ContextErr is like ctx.Err, but its error also matches the context's cause.
func ContextErr(ctx context.Context) error { return WithCause(ctx, ctx.Err()) }

// WithCause makes an error that was caused by the end of ctx match both the context's
// error and its cause. It returns any other error as it is.
func WithCause(ctx context.Context, err error) error {
	if err == nil || ctx.Err() == nil {
		return err
	}
	cause := context.Cause(ctx)
	matchesErr := errors.Is(err, ctx.Err())
	matchesCause := errors.Is(err, cause)
	switch {
	case matchesErr == matchesCause: // It has both already, or has nothing to do with ctx.
		return err
	case matchesCause:
		return fmt.Errorf("%w: %w", ctx.Err(), err)
	default:
		return fmt.Errorf("%w: %w", err, cause)
	}
}
