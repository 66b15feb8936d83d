package main

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTheGeneratedFilesAreCurrent(t *testing.T) {
	for _, dir := range []string{"../../..", "../../../terrascaletest"} {
		want, err := generate(dir)
		require.NoError(t, err)
		got, err := os.ReadFile(filepath.Join(dir, output))
		require.NoError(t, err)
		assert.Equal(t, string(want), string(got), "run go generate ./...")
	}
}
