package scenarios_test

import (
	"context"
	"crypto/tls"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

// origin is an HTTP/1 server that counts the complete requests for /write.
type origin struct {
	*httptest.Server
	transport *http.Transport
	latest    atomic.Pointer[net.TCPConn] // the server's end of the newest connection
	applied   atomic.Int32
	loseReply atomic.Bool // to the next write
}

// onEachScheme runs test with TLS and without. net/http can rewind a write only without.
func onEachScheme(t *testing.T, test func(*testing.T, *origin)) {
	t.Helper()
	for scheme, start := range map[string]func(*httptest.Server){"http": (*httptest.Server).Start, "https": (*httptest.Server).StartTLS} {
		t.Run(scheme, func(t *testing.T) {
			o := new(origin)
			o.Server = httptest.NewUnstartedServer(o)
			o.Config.ErrorLog = slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)
			o.Config.ConnState = func(conn net.Conn, state http.ConnState) {
				if state == http.StateNew {
					o.latest.Store(beneathTLS(conn).(*net.TCPConn))
				}
			}
			start(o.Server)
			defer o.Close()
			o.transport = o.Client().Transport.(*http.Transport)
			test(t, o)
		})
	}
}

func beneathTLS(conn net.Conn) net.Conn {
	if encrypted, ok := conn.(*tls.Conn); ok {
		return encrypted.NetConn()
	}
	return conn
}

func (o *origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	_, err := io.Copy(io.Discard, r.Body)
	if err == nil && r.URL.Path == "/write" {
		o.applied.Add(1)
		if o.loseReply.Swap(false) {
			o.reset()
		}
	}
	w.WriteHeader(http.StatusNoContent)
}

func (o *origin) reset() {
	conn := o.latest.Load()
	_ = conn.SetLinger(0)
	_ = conn.Close()
}

// warmClient returns a client that has one idle connection, and that reaches the server through next.
func (o *origin) warmClient(t *testing.T, next http.RoundTripper, retries terrascale.Option) *terrascale.ManagementClient {
	t.Helper()
	mc := kit.NewClient(t, terrascale.WithBaseURL(o.URL), terrascale.WithHTTPClient(&http.Client{Transport: next}), retries)
	mc.SetAccessToken("token")
	require.NoError(t, mc.Do(t.Context(), terrascale.Request{Method: "GET", Route: "/read", Effect: terrascale.EffectRead}, nil))
	return mc
}

// writesOfEachShape has a body that leaves with the headers, one that follows them, and none.
func writesOfEachShape() map[string]terrascale.Request {
	return map[string]terrascale.Request{
		"small body": {Method: "POST", Route: "/write", Body: object{"n": 1}},
		"large body": {Method: "POST", Route: "/write", Body: strings.Repeat("x", 40_000)},
		"POST":       {Method: "POST", Route: "/write"},
		"DELETE":     {Method: "DELETE", Route: "/write"},
		"GET":        {Method: "GET", Route: "/write"},
	}
}

// hookedConn asks a function before each write whether to fail it.
type hookedConn struct {
	net.Conn
	beforeWrite func(conn net.Conn, size int) error
}

func (c hookedConn) Write(p []byte) (int, error) {
	if err := c.beforeWrite(c.Conn, len(p)); err != nil {
		return 0, err
	}
	return c.Conn.Write(p)
}

func (o *origin) hookWrites(beforeWrite func(conn net.Conn, size int) error) {
	o.transport.DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, address)
		return hookedConn{conn, beforeWrite}, err
	}
}

func TestAResetIdleConnectionCostsAWriteNothing(t *testing.T) {
	onEachScheme(t, func(t *testing.T, o *origin) {
		resetAndWait := func(clientsEnd net.Conn) {
			o.reset()
			_, _ = clientsEnd.Read(make([]byte, 1))
		}
		var resetAtWrite atomic.Bool
		o.hookWrites(func(conn net.Conn, _ int) error {
			if resetAtWrite.Swap(false) {
				resetAndWait(conn)
			}
			return nil
		})
		resetAtCheckout := httptrace.WithClientTrace(t.Context(), &httptrace.ClientTrace{GotConn: func(info httptrace.GotConnInfo) {
			if info.Reused {
				resetAndWait(beneathTLS(info.Conn))
			}
		}})
		mc := o.warmClient(t, transportFunc(o.transport.RoundTrip), kit.NoRetries())
		for name, req := range writesOfEachShape() {
			require.NoError(t, mc.Do(resetAtCheckout, req, nil), name)
			require.EqualValues(t, 1, o.applied.Swap(0), name)

			resetAtWrite.Store(true)
			require.NoError(t, mc.Do(t.Context(), req, nil), name)
			require.EqualValues(t, 1, o.applied.Swap(0), name)
		}
	})
}

func TestAResetAfterTheLastByteIsAnUnknownOutcome(t *testing.T) {
	onEachScheme(t, func(t *testing.T, o *origin) {
		// With this header net/http would replay any method.
		withKey := transportFunc(func(r *http.Request) (*http.Response, error) {
			r = r.Clone(context.WithoutCancel(r.Context()))
			r.Header.Set("Idempotency-Key", "k")
			return o.transport.RoundTrip(r)
		})
		for _, next := range []http.RoundTripper{o.transport, withKey} {
			for name, req := range writesOfEachShape() {
				o.transport.CloseIdleConnections()
				mc := o.warmClient(t, next, kit.QuickRetries())
				o.loseReply.Store(true)
				require.ErrorIs(t, mc.Do(t.Context(), req, nil), terrascale.ErrOutcomeUnknown, name)
				require.EqualValues(t, 1, o.applied.Swap(0), name)
			}
		}
	})
}

var errBrokenPipe = &net.OpError{Op: "write", Net: "tcp", Err: syscall.EPIPE}

func TestAWriteThatWasCutShortIsResent(t *testing.T) {
	onEachScheme(t, func(t *testing.T, o *origin) {
		var allowance atomic.Int64 // the bytes until one write fails
		allowance.Store(kit.Always)
		o.hookWrites(func(_ net.Conn, size int) error {
			if allowance.Add(-int64(size)) >= 0 {
				return nil
			}
			allowance.Store(kit.Always)
			return errBrokenPipe
		})
		mc := o.warmClient(t, o.transport, kit.QuickRetries())
		for _, sent := range []int64{5000, 39_000} {
			allowance.Store(sent)
			require.NoError(t, mc.Do(t.Context(), writesOfEachShape()["large body"], nil))
			assert.EqualValues(t, 1, o.applied.Swap(0))
			assert.Greater(t, allowance.Load(), sent, "a write has failed")
		}
	})
}

func TestAFailedWriteIsNoProofWhereTheRequestMayBeWhole(t *testing.T) {
	for name, c := range map[string]struct {
		fields []string
		then   func(*httptrace.ClientTrace)
	}{
		"HTTP/2":              {[]string{":authority"}, func(*httptrace.ClientTrace) {}},
		"chunked":             {[]string{"Host", "Transfer-Encoding"}, func(*httptrace.ClientTrace) {}},
		"answered":            {[]string{"Host"}, func(trace *httptrace.ClientTrace) { trace.GotFirstResponseByte() }},
		"a second connection": {[]string{"Host"}, func(trace *httptrace.ClientTrace) { trace.GetConn("") }},
	} {
		sent := 0
		mc := kit.Mocked(t, func(r *http.Request) (*http.Response, error) {
			sent++
			trace := httptrace.ContextClientTrace(r.Context())
			trace.GotConn(httptrace.GotConnInfo{Reused: true})
			for _, field := range c.fields {
				trace.WroteHeaderField(field, nil)
			}
			trace.WroteHeaders()
			c.then(trace)
			return nil, errBrokenPipe
		}, kit.QuickRetries())
		require.ErrorIs(t, mc.Do(t.Context(), writesOfEachShape()["small body"], nil), terrascale.ErrOutcomeUnknown, name)
		assert.Equal(t, 1, sent, name)
	}
}

func TestAnUnsafeRequestWithNoBodyStatesItsLength(t *testing.T) {
	for _, http2 := range []bool{false, true} {
		server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			assert.Equal(t, http2, r.ProtoMajor == 2)
			assert.Equal(t, []string{"0"}, r.Header["Content-Length"], "%s over %s", r.Method, r.Proto)
			assert.Empty(t, r.TransferEncoding)
			w.WriteHeader(http.StatusNoContent)
		}))
		server.EnableHTTP2 = http2
		server.StartTLS()
		mc := kit.NewClient(t, terrascale.WithBaseURL(server.URL), terrascale.WithHTTPClient(server.Client()))
		for _, method := range []string{"POST", "PUT", "PATCH"} {
			require.NoError(t, mc.Do(t.Context(), terrascale.Request{Method: method, Route: "/x", Public: true}, nil))
		}
		server.Close()
	}
}
