// Package testmain is the TestMain that this module's packages share.
package testmain

import (
	"flag"
	"testing"

	"go.uber.org/goleak"
)

// Run runs the tests and fails if a goroutine outlives them. Property tests get
// a fixed seed, which -rapid.seed overrides, and leave no files behind.
func Run(m *testing.M) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.nofailfile": "true"} {
		_ = flag.Set(name, value) // absent in a package with no property test
	}
	goleak.VerifyTestMain(m)
}
