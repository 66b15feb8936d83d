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

// HideResult is for the reason why a call got no token. It hides the matches that
// would be taken for the call's own result: a 404 from a refresh is no missing item.
func HideResult(err error) error {
	if err == nil {
		return nil
	}
	return &hiddenResultError{err}
}

type hiddenResultError struct{ cause error }

func (e *hiddenResultError) Error() string      { return e.cause.Error() }
func (e *hiddenResultError) As(target any) bool { return errors.As(e.cause, target) }
func (e *hiddenResultError) Is(target error) bool {
	isHidden := target == ErrNotFound || target == ErrConflict || target == ErrOutcomeUnknown
	return !isHidden && errors.Is(e.cause, target)
}
