package proxy

import (
	"crypto/tls"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/checks/rig"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

// HAProxy passes an HTTP/2 body of unknown length on in chunks, which Kestrel refuses with a 415.
func TestBehindHAProxyAPostWithNoBodyIsNotChunked(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		assert.Empty(t, r.TransferEncoding, r.Method)
		assert.Equal(t, "0", r.Header.Get("Content-Length"), r.Method)
		w.WriteHeader(http.StatusNoContent)
	}))
	defer server.Close()
	haproxy, roots := rig.HAProxy(t, server.Listener.Addr().String())
	client := terrascale.NewHTTPClient()
	client.Transport.(*http.Transport).TLSClientConfig = &tls.Config{RootCAs: roots}
	defer client.CloseIdleConnections()
	mc := kit.NewClient(t, terrascale.WithBaseURL("https://"+haproxy.Addr), terrascale.WithHTTPClient(client))
	for _, method := range []string{http.MethodPost, http.MethodPut, http.MethodPatch} {
		require.NoError(t, mc.Do(t.Context(), terrascale.Request{Method: method, Route: "/x", Public: true}, nil))
	}
}
