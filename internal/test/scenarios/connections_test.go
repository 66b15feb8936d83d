package scenarios_test

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

func TestAProxysRefusalIsNamedAndNotRetried(t *testing.T) {
	for _, c := range []struct {
		base     string
		status   int
		client   *http.Client
		attempts int
	}{
		{"https://127.0.0.1:1", 407, terrascale.NewHTTPClient(), 1},
		{"https://127.0.0.1:1", 401, terrascale.NewHTTPClient(), 1},
		{"https://127.0.0.1:1", 401, &http.Client{Transport: &http.Transport{}}, 1},
		{"http://127.0.0.1:1", 407, terrascale.NewHTTPClient(), 1},
		{"https://127.0.0.1:1", 503, terrascale.NewHTTPClient(), 3},
	} {
		var attempts atomic.Int32
		proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			attempts.Add(1)
			w.WriteHeader(c.status)
		}))
		host := proxy.Listener.Addr().String()
		c.client.Transport.(*http.Transport).Proxy = http.ProxyURL(&url.URL{Scheme: "http", Host: host, User: url.UserPassword("u", "hunter2")})
		mc := kit.NewClient(t, terrascale.WithBaseURL(c.base), terrascale.WithHTTPClient(c.client), kit.QuickRetries())
		mc.SetAccessToken("token")

		err := kit.Second(mc.APIKeys.Create(t.Context(), kit.KeyRequest()))
		proxy.Close()
		require.ErrorContains(t, err, "the proxy "+host)
		require.NotErrorIs(t, err, terrascale.ErrOutcomeUnknown)
		require.NotErrorIs(t, err, terrascale.ErrUnauthorized)
		assert.NotContains(t, err.Error(), "hunter2")
		assert.EqualValues(t, c.attempts, attempts.Load())
	}
}

type transportFunc func(*http.Request) (*http.Response, error)

func (f transportFunc) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func TestATransportsOwnRetryIsNoProofThatAWriteNeverArrived(t *testing.T) {
	w := kit.OnLoopback(t)
	next := w.HTTPClient().Transport
	mc := w.LoggedIn(kit.QuickRetries(), terrascale.WithHTTPClient(&http.Client{Transport: transportFunc(func(r *http.Request) (*http.Response, error) {
		if resp, err := next.RoundTrip(r); err == nil {
			return resp, nil
		}
		w.Close()
		r = r.Clone(r.Context())
		r.Body, _ = r.GetBody()
		return next.RoundTrip(r)
	})}))
	w.Fail(kit.RouteCreateKey, 1, kit.Fault{Applied: true, Drop: true})
	require.ErrorIs(t, kit.Second(mc.APIKeys.Create(t.Context(), kit.KeyRequest())), terrascale.ErrOutcomeUnknown)
}

func TestNewHTTPClientPingsAndIsNotShared(t *testing.T) {
	first, other := terrascale.NewHTTPClient().Transport.(*http.Transport), terrascale.NewHTTPClient().Transport
	assert.NotSame(t, first, other)
	assert.True(t, first.ForceAttemptHTTP2, "or a private CA would turn HTTP/2 off")
	assert.Positive(t, first.HTTP2.SendPingTimeout)
}
