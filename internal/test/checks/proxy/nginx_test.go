// Package proxy checks the SDK behind a real nginx and a real HAProxy, with TLS and HTTP/2.
package proxy

import (
	"context"
	"crypto/tls"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/internal/test/checks/rig"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

const routePut = "PUT /api/v1/databases/{databaseId}/items"

type value struct{ Text string }

// site is the embedded server behind nginx.
type site struct {
	*terrascaletest.Server
	terrascaletest.Fixture
	nginx   *rig.Server
	options []terrascale.Option
	items   database.Collection[value]
	zipped  atomic.Int64
}

type transportFunc func(*http.Request) (*http.Response, error)

func (f transportFunc) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func newSite(t *testing.T, directives string) *site {
	t.Helper()
	server, err := terrascaletest.Start()
	require.NoError(t, err)
	t.Cleanup(server.Close)
	nginx, roots := rig.Nginx(t, directives+"location / { proxy_pass "+server.URL+"; proxy_next_upstream off; }")
	s := &site{Server: server, Fixture: server.Seed(), nginx: nginx}

	client := terrascale.NewHTTPClient()
	transport := client.Transport.(*http.Transport)
	transport.TLSClientConfig = &tls.Config{RootCAs: roots}
	t.Cleanup(transport.CloseIdleConnections)
	client.Transport = transportFunc(func(r *http.Request) (*http.Response, error) {
		resp, err := transport.RoundTrip(r)
		if err == nil && assert.Equal(t, 2, resp.ProtoMajor) && resp.Uncompressed {
			s.zipped.Add(1)
		}
		return resp, err
	})
	s.options = []terrascale.Option{
		terrascale.WithBaseURL("https://" + nginx.Addr), terrascale.WithHTTPClient(client),
		terrascale.WithRetry(terrascale.RetryPolicy{MaxRetries: 20, BaseDelay: 20 * time.Millisecond, MaxDelay: time.Second}),
	}
	db, err := database.New(s.APIKey, s.DatabaseID, s.options...)
	require.NoError(t, err)
	s.items = database.Items[value](db)
	return s
}

func TestNoWriteIsLostDoubledOrNeedlesslyUnknown(t *testing.T) {
	for name, c := range map[string]struct {
		directives string
		disturb    func(*rig.Server)
	}{
		"few requests for each connection": {"keepalive_requests 50;", func(*rig.Server) {}},
		"reloads":                          {"", func(nginx *rig.Server) { nginx.Signal(syscall.SIGHUP) }},
		"graceful restarts":                {"", func(nginx *rig.Server) { nginx.Stop(); nginx.Start() }},
	} {
		t.Run(name, func(t *testing.T) {
			const writers, each, rounds = 32, 110, 5
			s := newSite(t, c.directives)
			var done atomic.Int64
			var running sync.WaitGroup
			milestones := make(chan struct{}, rounds+1)
			for writer := range writers {
				running.Go(func() {
					for i := range each {
						_, err := s.items.Put(t.Context(), database.Key{PK: strconv.Itoa(writer), SK: strconv.Itoa(i)}, value{}, database.IfNotExists)
						assert.NoError(t, err) //nolint:testifylint // this isn't the test's goroutine
						if done.Add(1)%600 == 0 {
							milestones <- struct{}{}
						}
					}
				})
			}
			for range rounds {
				<-milestones
				c.disturb(s.nginx)
			}
			running.Wait()
			assert.Equal(t, writers*each, len(s.Requests(routePut)), "requests that arrived") //nolint:testifylint // Len would print them all
			assert.Len(t, kit.Collect(t, s.items.Scan(t.Context(), database.Scan{})), writers*each)
		})
	}
}

func TestItsErrorPagesAreNotTheServices(t *testing.T) {
	s := newSite(t, `location ~ /items/hidden { return 404; } location ~ /items/denied { return 403; }
		location ~ /apikeys/ { if (-f $document_root/moved) { return 404; } return 502; } root .;`)
	for pk, sentinel := range map[string]error{"hidden": terrascale.ErrNotFound, "denied": terrascale.ErrForbidden} {
		_, err := s.items.Get(t.Context(), database.Key{PK: pk})
		require.ErrorContains(t, err, "other than the service")
		require.NotErrorIs(t, err, sentinel)
		assert.NotContains(t, err.Error(), "scope")
	}
	_, err := s.items.Get(t.Context(), database.Key{PK: "absent"})
	require.ErrorIs(t, err, terrascale.ErrNotFound)

	// The first attempt meets the 502, and every later one the 404.
	attempts := 0
	mc, err := terrascale.NewManagementClient(append(s.options, terrascale.WithRateLimiter(limiterFunc(func() error {
		if attempts++; attempts == 2 {
			return os.WriteFile(filepath.Join(s.nginx.Dir, "moved"), nil, 0o644)
		}
		return nil
	})))...)
	require.NoError(t, err)
	mc.SetAccessToken("token")
	err = mc.APIKeys.Revoke(t.Context(), "key")
	require.ErrorIs(t, err, terrascale.ErrOutcomeUnknown)
	assert.Equal(t, http.StatusNotFound, kit.ErrorAs[*terrascale.APIError](t, err).StatusCode)
}

type limiterFunc func() error

func (f limiterFunc) Wait(context.Context) error { return f() }

func TestCompressedAnswersAndFailuresAreRead(t *testing.T) {
	s := newSite(t, "gzip on; gzip_types application/json; gzip_min_length 1; gzip_proxied any;")
	key, want := database.Key{PK: "p"}, value{strings.Repeat("é", 50_000)}
	_, err := s.items.Get(t.Context(), key)
	require.ErrorIs(t, err, terrascale.ErrNotFound)
	_, err = s.items.Put(t.Context(), key, want)
	require.NoError(t, err)
	item, err := s.items.Get(t.Context(), key)
	require.NoError(t, err)
	assert.Equal(t, want, item.Data)
	assert.EqualValues(t, 3, s.zipped.Load())
}

func TestABulkWriteFitsItselfToTheDefaultBodyLimit(t *testing.T) {
	s := newSite(t, "client_body_buffer_size 1m;")
	report, err := s.items.PutAll(t.Context(), func(yield func(database.Key, value) bool) {
		for i := range 100 {
			if !yield(database.Key{PK: strconv.Itoa(i)}, value{strings.Repeat("x", 100_000)}) {
				return
			}
		}
	})
	require.NoError(t, err)
	assert.Equal(t, 100, report.Written)
}
