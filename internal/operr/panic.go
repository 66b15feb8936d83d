package operr

import (
	"errors"
	"fmt"
)

// ErrPanic is matched by the error for a panic.
var ErrPanic = errors.New("a function given to the SDK panicked")

// ErrExited is the error for a function that ended its goroutine, as t.Fatal does.
var ErrExited = fmt.Errorf("%w or ended its goroutine", ErrPanic)

// Guard returns f's error, or else one for its panic. A panic in the user's code
// then reaches a caller, instead of killing the process from one of our goroutines.
func Guard(f func() error) (err error) {
	defer func() {
		value := recover()
		if value != nil {
			err = panicError(value)
		}
	}()
	return f()
}

// panicError returns the error for a panic. It wraps a value that is itself an error.
func panicError(value any) error {
	if cause, ok := value.(error); ok {
		return fmt.Errorf("%w: %w", ErrPanic, cause)
	}
	return fmt.Errorf("%w: %v", ErrPanic, value)
}

// GuardValue is Guard for a function with a result.
func GuardValue[T any](f func() (T, error)) (value T, err error) {
	err = Guard(func() (err error) {
		value, err = f()
		return err
	})
	return value, err
}
