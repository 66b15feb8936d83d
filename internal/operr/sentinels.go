package operr

import (
	"errors"
	"fmt"
)

// The root package exports these, and documents them.
var (
	ErrNotFound        = errors.New("not found")
	ErrConflict        = errors.New("conflict")
	ErrOutcomeUnknown  = errors.New("outcome unknown")
	ErrInvalidArgument = errors.New("invalid argument")
	ErrClosed          = errors.New("client is closed")
)

// Invalid formats an error that matches ErrInvalidArgument.
func Invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrInvalidArgument, fmt.Errorf(format, args...))
}

// WrapTokenError wraps the error that kept a call from getting a token. The result no longer
// matches ErrNotFound, ErrConflict or ErrOutcomeUnknown, which a caller would take for the
// call's own result: a 404 from a refresh doesn't mean that an item is missing.
func WrapTokenError(err error) error {
	if err == nil {
		return nil
	}
	return &tokenError{err}
}

type tokenError struct{ cause error }

func (e *tokenError) Error() string      { return e.cause.Error() }
func (e *tokenError) As(target any) bool { return errors.As(e.cause, target) }
func (e *tokenError) Is(target error) bool {
	isHidden := target == ErrNotFound || target == ErrConflict || target == ErrOutcomeUnknown
	return !isHidden && errors.Is(e.cause, target)
}
