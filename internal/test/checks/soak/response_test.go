package soak

import (
	"bytes"
	"compress/gzip"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

func TestResponsesStopAt64MiBAfterDecompression(t *testing.T) {
	t.Parallel()
	var member bytes.Buffer // gzip members may follow one another
	zip := gzip.NewWriter(&member)
	_, _ = zip.Write(make([]byte, 1<<20))
	require.NoError(t, zip.Close())
	var requests atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		requests.Add(1)
		w.Header().Set("Content-Encoding", "gzip")
		_, _ = w.Write(bytes.Repeat(member.Bytes(), 1000))
	}))
	defer server.Close()
	require.ErrorContains(t, kit.Second(kit.NewClient(t, terrascale.WithBaseURL(server.URL)).Plans.List(t.Context())), "64 MiB")
	assert.EqualValues(t, 1, requests.Load())
}
