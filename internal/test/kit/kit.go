// Package kit holds what the tests of this module's packages share.
package kit

import (
	"flag"
	"iter"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

// Main runs the tests and fails if a goroutine outlives them. Property tests get
// a fixed seed, which -rapid.seed overrides, and leave no files behind.
func Main(m *testing.M) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.nofailfile": "true"} {
		_ = flag.Set(name, value) // absent in a package with no property test
	}
	goleak.VerifyTestMain(m)
}

// Collect returns all that seq yields, and stops the test at an error.
func Collect[T any](t *testing.T, seq iter.Seq2[T, error]) []T {
	t.Helper()
	var values []T
	for value, err := range seq {
		require.NoError(t, err)
		values = append(values, value)
	}
	return values
}

// ErrorAs returns the E in err's tree, and stops the test if there is none.
func ErrorAs[E error](t *testing.T, err error) E {
	t.Helper()
	var target E
	require.ErrorAs(t, err, &target)
	return target
}
