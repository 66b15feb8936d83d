package operr

import (
	"context"
	"errors"
	"fmt"
)

// ContextErr is nil while ctx lasts. After that it matches both the context's error
// and its cause.
func ContextErr(ctx context.Context) error { return WithCause(ctx, ctx.Err()) }

// WithCause makes an error that comes of ctx's end match both the context's
// error and its cause. It returns any other as it is.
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
