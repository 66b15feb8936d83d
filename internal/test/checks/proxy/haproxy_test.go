package proxy

import (
	"crypto/tls"
	"net/http"
	"strings"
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

func TestBehindHAProxyAWriteWithALostReplyIsAppliedOnce(t *testing.T) {
	for name, major := range map[string]int{"HTTP/1.1": 1, "HTTP/2": 2} {
		t.Run(name, func(t *testing.T) {
			ctx := t.Context()
			server, err := terrascaletest.Start()
			require.NoError(t, err)
			defer server.Close()
			seed := server.Seed()
			haproxy, roots := rig.HAProxy(t, strings.TrimPrefix(server.URL, "http://"))
			transport := terrascale.NewHTTPClient().Transport.(*http.Transport)
			transport.TLSClientConfig, transport.ForceAttemptHTTP2, transport.HTTP2 = &tls.Config{RootCAs: roots}, major == 2, nil
			defer transport.CloseIdleConnections()
			db, err := database.New(seed.APIKey, seed.DatabaseID, terrascale.WithBaseURL("https://"+haproxy.Addr),
				terrascale.WithRetry(terrascale.RetryPolicy{MaxRetries: 3, BaseDelay: time.Millisecond}),
				terrascale.WithHTTPClient(&http.Client{Transport: transportFunc(func(r *http.Request) (*http.Response, error) {
					resp, err := transport.RoundTrip(r)
					if err == nil {
						assert.Equal(t, major, resp.ProtoMajor)
					}
					return resp, err
				})}))
			require.NoError(t, err)
			entities := database.Entities[value](db, seed.RepositoryID)
			// HAProxy passes a drop on as a refusal only if it has used the connection before.
			loseNextReply := func() {
				kit.Collect(t, entities.All(ctx))
				require.NoError(t, server.Inject("", 1, terrascaletest.Fault{Applied: true, Drop: true}))
			}

			for range 2 {
				loseNextReply()
				_, err = entities.Create(ctx, value{"once"})
				require.ErrorIs(t, err, terrascale.ErrOutcomeUnknown)
			}
			all := kit.Collect(t, entities.All(ctx))
			require.Len(t, all, 2)

			loseNextReply()
			require.NoError(t, entities.Delete(ctx, all[0].ID), "a resend that finds nothing has succeeded")

			const route = "/api/v1/repositories/{repositoryId}/{entityId}"
			before := len(server.Requests("DELETE " + route))
			loseNextReply()
			err = db.Do(ctx, terrascale.Request{Method: http.MethodDelete, Route: route, Args: []string{seed.RepositoryID, all[1].ID}}, nil)
			require.ErrorIs(t, err, terrascale.ErrOutcomeUnknown, "with no body too")
			assert.Len(t, server.Requests("DELETE "+route), before+1)
		})
	}
}
