// Package guard turns a panic in the user's code into an error, so that it
// reaches a caller instead of killing the process from one of our goroutines.
package guard

import (
	"errors"
	"fmt"
)

// ErrPanic is matched by the error for a panic.
var ErrPanic = errors.New("a function given to the SDK panicked")

// ErrExited is for a function that ended its goroutine, as t.Fatal does.
var ErrExited = fmt.Errorf("%w or ended its goroutine", ErrPanic)

// Call returns f's error, or else one for its panic.
func Call(f func() error) (err error) {
	defer func() {
		switch value := recover().(type) {
		case nil:
		case error:
			err = fmt.Errorf("%w: %w", ErrPanic, value)
		default:
			err = fmt.Errorf("%w: %v", ErrPanic, value)
		}
	}()
	return f()
}

// Get is Call for a function with a result.
func Get[T any](f func() (T, error)) (value T, err error) {
	err = Call(func() (err error) {
		value, err = f()
		return err
	})
	return value, err
}
