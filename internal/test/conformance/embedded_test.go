//go:build !live

package conformance

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func connect(t *testing.T) service {
	t.Helper()
	server, err := terrascaletest.Start()
	require.NoError(t, err)
	t.Cleanup(server.Close)
	server.SetRateLimit(1000)
	account, err := server.AddUser(terrascaletest.User{Factors: []terrascale.MFAFactorType{terrascale.MFAFactorTypeTOTP}})
	require.NoError(t, err)
	t.Cleanup(func() {
		// On a real account, these are what would cost money or be left behind.
		require.Empty(t, server.Requests("POST /api/v1/payment/checkout"))
		for made, removed := range map[string]string{
			"POST /api/v1/organizations":        "DELETE /api/v1/organizations/{organizationId}",
			"POST /api/v1/management/databases": "DELETE /api/v1/management/databases/{databaseId}",
			"POST /api/v1/management/apikeys":   "DELETE /api/v1/management/apikeys/{keyId}",
		} {
			require.Len(t, server.Requests(removed), len(server.Requests(made)), made)
		}
	})
	return service{url: server.URL, account: account, now: server.Now, wait: server.Advance}
}
