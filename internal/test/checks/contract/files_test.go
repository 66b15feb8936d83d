// Package contract checks the SDK and the embedded server against the vendor's
// own files, which it reads from TERRASCALE_CONTRACT_DIR.
package contract

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

// operation is an entry of examples.json.
type operation struct {
	Method    string
	Path      string
	Request   json.RawMessage
	Responses []response
}

type response struct {
	Status int // 0 where the vendor gives none
	Body   json.RawMessage
}

func (o operation) route() string { return o.Method + " " + o.Path }

func contractFile(t *testing.T, name string) string {
	t.Helper()
	dir := os.Getenv("TERRASCALE_CONTRACT_DIR")
	if dir == "" {
		t.Skip("TERRASCALE_CONTRACT_DIR is unset; it names the folder with the vendor's examples.json and openapi.yaml")
	}
	return filepath.Join(dir, name)
}

func documented(t *testing.T) []operation {
	t.Helper()
	data, err := os.ReadFile(contractFile(t, "examples.json"))
	require.NoError(t, err)
	var operations []operation
	require.NoError(t, json.Unmarshal(data, &operations))
	require.NotEmpty(t, operations)
	return operations
}

// tree decodes JSON with its numbers intact. No input is null.
func tree(t *testing.T, data []byte) any {
	t.Helper()
	var value any
	if len(data) > 0 {
		dec := json.NewDecoder(bytes.NewReader(data))
		dec.UseNumber()
		require.NoError(t, dec.Decode(&value))
	}
	return value
}
