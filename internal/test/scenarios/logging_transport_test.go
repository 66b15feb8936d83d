package scenarios_test

import (
	"bytes"
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

// requestLoggers are ways to log a request that call the hooks of its trace.
func requestLoggers() map[string]func(*http.Request) error {
	write := func(r *http.Request) error {
		logged := r.Clone(r.Context())
		if r.Body != nil {
			body, _ := io.ReadAll(r.Body)
			r.Body, logged.Body = io.NopCloser(bytes.NewReader(body)), io.NopCloser(bytes.NewReader(body))
		}
		return logged.Write(io.Discard)
	}
	dump := func(r *http.Request) error { return kit.Second(httputil.DumpRequestOut(r, true)) }
	return map[string]func(*http.Request) error{"Write": write, "DumpRequestOut": dump}
}

func logging(log func(*http.Request) error, next http.RoundTripper) http.RoundTripper {
	return transportFunc(func(r *http.Request) (*http.Response, error) {
		if err := log(r); err != nil {
			return nil, err
		}
		return next.RoundTrip(r)
	})
}

// checkWrittenOnce sends each shape of write, and then loses the reply to another.
func (o *origin) checkWrittenOnce(t *testing.T, next http.RoundTripper) {
	t.Helper()
	mc := o.warmClient(t, next, kit.QuickRetries())
	for name, req := range writesOfEachShape() {
		require.NoError(t, mc.Do(t.Context(), req, nil), name)
		require.EqualValues(t, 1, o.applied.Swap(0), name)

		o.loseReply.Store(true)
		require.ErrorIs(t, mc.Do(t.Context(), req, nil), terrascale.ErrOutcomeUnknown, name)
		require.EqualValues(t, 1, o.applied.Swap(0), name)
	}
}

func TestAWriteThatTheTransportLogsIsSentOnce(t *testing.T) {
	onEachScheme(t, func(t *testing.T, o *origin) {
		for _, log := range requestLoggers() {
			o.checkWrittenOnce(t, logging(log, o.transport))
		}
	})
}

func TestAWriteThroughADialersTunnelIsSentOnce(t *testing.T) {
	onEachScheme(t, func(t *testing.T, o *origin) {
		o.transport.DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
			connect := &http.Request{Method: http.MethodConnect, URL: &url.URL{Opaque: address}, Host: address}
			if err := connect.WithContext(ctx).Write(io.Discard); err != nil {
				return nil, err
			}
			return new(net.Dialer).DialContext(ctx, network, address)
		}
		o.checkWrittenOnce(t, o.transport)
	})
}

func TestALoggedWriteToAClosedPortIsRetried(t *testing.T) {
	closed := &http.Transport{DialContext: func(context.Context, string, string) (net.Conn, error) {
		return nil, &net.OpError{Op: "dial", Err: syscall.ECONNREFUSED}
	}}
	for name, log := range requestLoggers() {
		err := kit.Mocked(t, logging(log, closed).RoundTrip, kit.QuickRetries()).Do(t.Context(), writesOfEachShape()["small body"], nil)
		require.ErrorIs(t, err, syscall.ECONNREFUSED, name)
		require.NotErrorIs(t, err, terrascale.ErrOutcomeUnknown, name)
		assert.ErrorContains(t, err, "after 3 attempts", name)
	}
}
