package kit

import (
	"cmp"
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
)

// OrdersSpec returns the manual's spec for an API key.
func OrdersSpec() terrascale.APIKeySpec {
	const day = 24 * time.Hour
	return terrascale.APIKeySpec{
		Name: "orders", Scopes: []terrascale.Scope{terrascale.ScopeDatabaseRead, terrascale.ScopeDatabaseWrite},
		Lifetime: 30 * day, RenewBefore: 15 * day, Grace: time.Hour,
	}
}

// SecretStore holds the published key.
type SecretStore struct {
	Key atomic.Pointer[terrascale.CreatedAPIKey]
}

// ID returns the published key's ID, or "" if there is none.
func (s *SecretStore) ID() string { return cmp.Or(s.Key.Load(), new(terrascale.CreatedAPIKey)).KeyID }

// Secret returns the published key's secret.
func (s *SecretStore) Secret(context.Context) (string, error) { return s.Key.Load().APIKey, nil }

// Publish stores key.
func (s *SecretStore) Publish(_ context.Context, key terrascale.CreatedAPIKey) error {
	s.Key.Store(&key)
	return nil
}

// Ensure calls APIKeys.Ensure, checks that the key it returns is the published one, and returns its ID.
func (s *SecretStore) Ensure(t *testing.T, mc *terrascale.ManagementClient, spec terrascale.APIKeySpec) string {
	t.Helper()
	key, err := mc.APIKeys.Ensure(t.Context(), spec, s.ID(), s.Publish)
	require.NoError(t, err)
	require.Equal(t, s.ID(), key.KeyID)
	return key.KeyID
}

// ActiveKeys returns the IDs of the active keys with a name.
func ActiveKeys(t *testing.T, mc *terrascale.ManagementClient, name string) (ids []string) {
	t.Helper()
	for _, key := range Collect(t, mc.APIKeys.All(t.Context())) {
		if key.Name == name && key.State(time.Now()) == terrascale.APIKeyStateActive {
			ids = append(ids, key.KeyID)
		}
	}
	return ids
}
