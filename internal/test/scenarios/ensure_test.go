package scenarios_test

import (
	"context"
	"fmt"
	"path"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

const day = 24 * time.Hour

func TestEnsureReplacesAKeyOnlyForAReason(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		var store kit.SecretStore
		mc, spec := w.Client(kit.Unattended(w.Account)), kit.OrdersSpec()
		for range 30 {
			kit.CreateKey(t, mc, kit.KeyRequest())
		}
		id, before := store.Ensure(t, mc, spec), w.Count()
		slices.Reverse(spec.Scopes)
		assert.Equal(t, id, store.Ensure(t, mc, spec))
		assert.Equal(t, before+1, w.Count(), "one list")

		for reason, change := range map[string]func(){
			"due":     func() { time.Sleep(15 * day) },
			"expired": func() { time.Sleep(40 * day) },
			"revoked": func() { require.NoError(t, mc.APIKeys.Revoke(t.Context(), store.ID())) },
			"missing": func() { store.Key.Store(&terrascale.CreatedAPIKey{KeyID: "key_gone"}) },
			"scopes":  func() { spec.Scopes = spec.Scopes[:1] },
		} {
			old := store.ID()
			change()
			assert.NotEqual(t, old, store.Ensure(t, mc, spec), reason)
		}
		time.Sleep(2 * time.Hour)
		assert.Equal(t, []string{store.Ensure(t, mc, spec)}, kit.ActiveKeys(t, mc, "orders"))
		assert.Len(t, kit.ActiveKeys(t, mc, "ci"), 30)
	})
}

func TestEnsureRevokesOnlyWhenBothKeysArePastTheGrace(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		var store kit.SecretStore
		mc, spec := w.Client(kit.Unattended(w.Account)), kit.OrdersSpec()
		stray := func() string {
			return kit.CreateKey(t, mc, terrascale.CreateAPIKeyRequest{Name: spec.Name, Scopes: spec.Scopes}).KeyID
		}
		old := stray()
		time.Sleep(day)
		published := store.Ensure(t, mc, spec)
		time.Sleep(50 * time.Minute)
		young := stray()
		store.Ensure(t, mc, spec)
		assert.Equal(t, []string{old, published, young}, kit.ActiveKeys(t, mc, spec.Name))
		time.Sleep(20 * time.Minute)
		store.Ensure(t, mc, spec)
		assert.Equal(t, []string{published, young}, kit.ActiveKeys(t, mc, spec.Name))
	})
}

func TestAPublishThatKeepsFailingPilesNoKeysUp(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		var store kit.SecretStore
		mc := w.Client(kit.Unattended(w.Account))
		published := store.Ensure(t, mc, kit.OrdersSpec())
		time.Sleep(16 * day)
		for range 10 {
			key, err := mc.APIKeys.Ensure(t.Context(), kit.OrdersSpec(), published, func(_ context.Context, key terrascale.CreatedAPIKey) error {
				return fmt.Errorf("%w: %s", errDiskFull, key.APIKey)
			})
			require.ErrorIs(t, err, errDiskFull)
			assert.NotContains(t, err.Error(), "ts_")
			assert.Equal(t, published, key.KeyID)
			time.Sleep(2 * time.Hour)
		}
		assert.Len(t, kit.ActiveKeys(t, mc, "orders"), 5)
	})
}

func TestEnsureRefusesASpecThatCantWork(t *testing.T) {
	kit.EachInBubble(t, map[string]func(*terrascale.APIKeySpec){
		"Name":        func(s *terrascale.APIKeySpec) { s.Name = "" },
		"Scopes":      func(s *terrascale.APIKeySpec) { s.Scopes = nil },
		"Lifetime":    func(s *terrascale.APIKeySpec) { s.Lifetime = 0 },
		"RenewBefore": func(s *terrascale.APIKeySpec) { s.RenewBefore = s.Lifetime },
		"Grace":       func(s *terrascale.APIKeySpec) { s.Grace = 15 * day },
	}, func(t *testing.T, w *kit.World, spoil func(*terrascale.APIKeySpec)) {
		spec := kit.OrdersSpec()
		spoil(&spec)
		_, err := w.Client().APIKeys.Ensure(t.Context(), spec, "", new(kit.SecretStore).Publish)
		require.ErrorIs(t, err, terrascale.ErrInvalidArgument)
		require.ErrorContains(t, err, "invalid argument: "+path.Base(t.Name()))
	})
}
