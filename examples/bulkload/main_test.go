package main

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/terrascale-go/terrascale/examples/internal/demotest"
)

func TestOutput(t *testing.T) {
	assert.Equal(t, `started the embedded server
 20%
 40%
 60%
 80%
100%
5000 written, 0 failed, 0 unknown, 0 not sent
`, demotest.Output(t, main))
}

func TestCleansUp(t *testing.T) { demotest.CleansUp(t, main) }
