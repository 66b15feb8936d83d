package scenarios_test

import (
	"context"
	"crypto/tls"
	"encoding/binary"
	"io"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

// The frame types, flags and error codes of HTTP/2 that the server below uses.
const (
	frameData, frameHeaders, frameReset, frameSettings, frameGoAway = 0, 1, 3, 4, 7
	flagEndStream, flagEndHeaders                                   = 1, 4
	codeProtocolError, codeRefusedStream                            = 1, 7
	status204                                                       = 0x89 // in HPACK's static table
)

func frame(kind, flags byte, stream uint32, payload ...byte) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{0, 0, byte(len(payload)), kind, flags}, stream), payload...)
}

func reset(code byte) func(uint32) []byte {
	return func(stream uint32) []byte { return frame(frameReset, 0, stream, 0, 0, 0, code) }
}

func goAway(uint32) []byte { return frame(frameGoAway, 0, 0, make([]byte, 8)...) }

// http2Server answers its first request with a given frame and the others with a 204, and counts them.
func http2Server(t *testing.T, first func(stream uint32) []byte) (*httptest.Server, *atomic.Int32) {
	t.Helper()
	requests, server := new(atomic.Int32), httptest.NewUnstartedServer(nil)
	server.EnableHTTP2 = true
	server.Config.TLSNextProto = map[string]func(*http.Server, *tls.Conn, http.Handler){"h2": func(_ *http.Server, conn *tls.Conn, _ http.Handler) {
		_, _ = io.CopyN(io.Discard, conn, int64(len("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n")))
		_, _ = conn.Write(frame(frameSettings, 0, 0))
		for head := make([]byte, 9); kit.Second(io.ReadFull(conn, head)) == nil; {
			_, _ = io.CopyN(io.Discard, conn, int64(binary.BigEndian.Uint32(head)>>8))
			switch stream := binary.BigEndian.Uint32(head[5:]); {
			case head[3] != frameData && head[3] != frameHeaders, head[4]&flagEndStream == 0:
			case requests.Add(1) == 1:
				_, _ = conn.Write(first(stream))
			default:
				_, _ = conn.Write(frame(frameHeaders, flagEndStream|flagEndHeaders, stream, status204))
			}
		}
	}}
	server.StartTLS()
	t.Cleanup(func() { server.CloseClientConnections(); server.Close() })
	return server, requests
}

// overHTTP2 returns a client of an http2Server, with a transport wrapped as for tracing.
func overHTTP2(t *testing.T, first func(stream uint32) []byte, opts ...terrascale.Option) (*terrascale.ManagementClient, *atomic.Int32) {
	t.Helper()
	server, requests := http2Server(t, first)
	mc := kit.NewClient(t, append(opts, terrascale.WithBaseURL(server.URL), kit.QuickRetries(),
		terrascale.WithHTTPClient(&http.Client{Transport: transportFunc(server.Client().Transport.RoundTrip)}))...)
	mc.SetAccessToken("token")
	return mc, requests
}

func unsafeRequests() []terrascale.Request {
	return []terrascale.Request{
		{Method: "POST", Route: "/x", Body: object{"n": 1}}, {Method: "POST", Route: "/x"}, {Method: "DELETE", Route: "/x"}, {Method: "GET", Route: "/x"},
	}
}

func TestAResetStreamIsNoProofThatAWriteNeverArrived(t *testing.T) {
	for _, code := range []byte{codeRefusedStream, codeProtocolError} {
		for _, req := range unsafeRequests() {
			mc, requests := overHTTP2(t, reset(code))
			err := mc.Do(t.Context(), req, nil)
			require.ErrorIs(t, err, terrascale.ErrOutcomeUnknown, "%s after code %d", req.Method, code)
			assert.NotRegexp(t, "GetBody|canceled", err.Error())
			require.NoError(t, mc.Do(t.Context(), req, nil))
			assert.EqualValues(t, 2, requests.Load(), "one for each call")
		}
	}
}

func TestAWriteThatAGoAwayTurnedAwayIsResentInTheOpen(t *testing.T) {
	for _, req := range []terrascale.Request{{Method: "POST", Route: "/x", Body: object{"n": 1}}, {Method: "DELETE", Route: "/x"}} {
		var attempts []int
		mc, requests := overHTTP2(t, goAway, kit.Observing(func(a terrascale.Attempt, _ terrascale.AttemptResult) { attempts = append(attempts, a.Number) }))
		require.NoError(t, mc.Do(t.Context(), req, nil))
		assert.EqualValues(t, 2, requests.Load())
		assert.Equal(t, []int{1, 2}, attempts)
	}
}

// net/http gives no reason for replaying a request that has a Content-Length of 0.
func TestAGoAwayCantBeToldFromAResetForAPostWithNoBody(t *testing.T) {
	mc, requests := overHTTP2(t, goAway)
	require.ErrorIs(t, mc.Do(t.Context(), terrascale.Request{Method: "POST", Route: "/x"}, nil), terrascale.ErrOutcomeUnknown)
	assert.EqualValues(t, 1, requests.Load())
}

func TestAWriteIsNotReplayedThroughATransportThatIgnoresCancellation(t *testing.T) {
	server, requests := http2Server(t, reset(codeRefusedStream))
	detached := transportFunc(func(r *http.Request) (*http.Response, error) {
		return server.Client().Transport.RoundTrip(r.WithContext(context.WithoutCancel(r.Context())))
	})
	mc := kit.NewClient(t, terrascale.WithBaseURL(server.URL), terrascale.WithHTTPClient(&http.Client{Transport: detached}))
	require.ErrorIs(t, mc.Do(t.Context(), terrascale.Request{Method: "POST", Route: "/x", Public: true}, nil), terrascale.ErrOutcomeUnknown)
	assert.EqualValues(t, 1, requests.Load())
}

func TestAnUnsafeGetIsNotReplayedOverHTTP1(t *testing.T) {
	w := kit.OnLoopback(t)
	mc := w.LoggedIn(kit.QuickRetries())
	for i := range 20 {
		require.NoError(t, kit.Together(2, func(int) error { return kit.Second(mc.Plans.List(t.Context())) })) // which leaves used connections
		w.Fail(kit.RouteMe, 1, kit.Fault{Applied: true, Drop: true})
		require.ErrorIs(t, mc.Do(t.Context(), terrascale.Request{Method: "GET", Route: "/api/v1/users/me"}, nil), terrascale.ErrOutcomeUnknown)
		require.Equal(t, i+1, w.Count(kit.RouteMe))
	}
}
