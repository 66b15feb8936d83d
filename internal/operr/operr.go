// Package operr holds what the errors of all operations share: their prefix,
// the sentinels, a context's cause, and the error for a callback's panic.
package operr

import "strings"

const prefix = "terrascale: "

// Wrap names the operation in err. It returns nil for nil.
func Wrap(operation string, err error) error {
	if err == nil {
		return nil
	}
	return &operationError{operation, err}
}

type operationError struct {
	operation string
	cause     error
}

// Error names the package once, however deep operations nest.
func (e *operationError) Error() string {
	cause := strings.ReplaceAll(e.cause.Error(), prefix, "")
	if strings.HasPrefix(cause, e.operation+" (") {
		return prefix + cause
	}
	return prefix + e.operation + ": " + cause
}

func (e *operationError) Unwrap() error { return e.cause }
