package scenarios_test

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"path"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func ordersSpec() terrascale.APIKeySpec {
	return terrascale.APIKeySpec{
		Name: "orders", Scopes: []terrascale.Scope{terrascale.ScopeDatabaseRead, terrascale.ScopeDatabaseWrite},
		Lifetime: 30 * day, RenewBefore: 15 * day, Grace: time.Hour,
	}
}

// secretStore holds the published key.
type secretStore struct {
	key atomic.Pointer[terrascale.CreatedAPIKey]
}

func (s *secretStore) id() string { return cmp.Or(s.key.Load(), new(terrascale.CreatedAPIKey)).KeyID }

func (s *secretStore) secret(context.Context) (string, error) { return s.key.Load().APIKey, nil }

func (s *secretStore) publish(_ context.Context, key terrascale.CreatedAPIKey) error {
	s.key.Store(&key)
	return nil
}

func (s *secretStore) ensure(t *testing.T, mc *terrascale.ManagementClient, spec terrascale.APIKeySpec) string {
	t.Helper()
	key, err := mc.APIKeys.Ensure(t.Context(), spec, s.id(), s.publish)
	require.NoError(t, err)
	require.Equal(t, s.id(), key.KeyID)
	return key.KeyID
}

func activeKeys(t *testing.T, mc *terrascale.ManagementClient, name string) (ids []string) {
	t.Helper()
	for _, key := range kit.Collect(t, mc.APIKeys.All(t.Context())) {
		if key.Name == name && key.State(time.Now()) == terrascale.APIKeyStateActive {
			ids = append(ids, key.KeyID)
		}
	}
	return ids
}

func TestEnsureReplacesAKeyOnlyForAReason(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		var store secretStore
		mc, spec := w.Client(kit.Unattended(w.Account)), ordersSpec()
		for range 30 {
			kit.CreateKey(t, mc, kit.KeyRequest())
		}
		id, before := store.ensure(t, mc, spec), w.Count()
		slices.Reverse(spec.Scopes)
		assert.Equal(t, id, store.ensure(t, mc, spec))
		assert.Equal(t, before+1, w.Count(), "one list")

		for reason, change := range map[string]func(){
			"due":     func() { time.Sleep(15 * day) },
			"expired": func() { time.Sleep(40 * day) },
			"revoked": func() { require.NoError(t, mc.APIKeys.Revoke(t.Context(), store.id())) },
			"missing": func() { store.key.Store(&terrascale.CreatedAPIKey{KeyID: "key_gone"}) },
			"scopes":  func() { spec.Scopes = spec.Scopes[:1] },
		} {
			old := store.id()
			change()
			assert.NotEqual(t, old, store.ensure(t, mc, spec), reason)
		}
		time.Sleep(2 * time.Hour)
		assert.Equal(t, []string{store.ensure(t, mc, spec)}, activeKeys(t, mc, "orders"))
		assert.Len(t, activeKeys(t, mc, "ci"), 30)
	})
}

func TestEnsureRevokesOnlyWhenBothKeysArePastTheGrace(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		var store secretStore
		mc, spec := w.Client(kit.Unattended(w.Account)), ordersSpec()
		stray := func() string {
			return kit.CreateKey(t, mc, terrascale.CreateAPIKeyRequest{Name: spec.Name, Scopes: spec.Scopes}).KeyID
		}
		old := stray()
		time.Sleep(day)
		published := store.ensure(t, mc, spec)
		time.Sleep(50 * time.Minute)
		young := stray()
		store.ensure(t, mc, spec)
		assert.Equal(t, []string{old, published, young}, activeKeys(t, mc, spec.Name))
		time.Sleep(20 * time.Minute)
		store.ensure(t, mc, spec)
		assert.Equal(t, []string{published, young}, activeKeys(t, mc, spec.Name))
	})
}

func TestAPublishThatKeepsFailingPilesNoKeysUp(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		var store secretStore
		mc := w.Client(kit.Unattended(w.Account))
		published := store.ensure(t, mc, ordersSpec())
		time.Sleep(16 * day)
		for range 10 {
			key, err := mc.APIKeys.Ensure(t.Context(), ordersSpec(), published, func(_ context.Context, key terrascale.CreatedAPIKey) error {
				return fmt.Errorf("%w: %s", errDiskFull, key.APIKey)
			})
			require.ErrorIs(t, err, errDiskFull)
			assert.NotContains(t, err.Error(), "ts_")
			assert.Equal(t, published, key.KeyID)
			time.Sleep(2 * time.Hour)
		}
		assert.Len(t, activeKeys(t, mc, "orders"), 2)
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
		spec := ordersSpec()
		spoil(&spec)
		_, err := w.Client().APIKeys.Ensure(t.Context(), spec, "", new(secretStore).publish)
		require.ErrorIs(t, err, terrascale.ErrInvalidArgument)
		require.ErrorContains(t, err, "invalid argument: "+path.Base(t.Name()))
	})
}

func TestEnsureKeepsAReaderWorkingThroughAYearOfKills(t *testing.T) {
	t.Parallel()
	for seed := range uint64(3) {
		kit.InBubble(t, func(t *testing.T, w *kit.World) {
			var store secretStore
			var mu sync.Mutex
			random := rand.New(rand.NewPCG(seed, 0))
			roll := func(n int) int {
				mu.Lock()
				defer mu.Unlock()
				return random.IntN(n)
			}
			callers := []*terrascale.ManagementClient{w.Client(kit.Unattended(w.Account)), w.Client(kit.Unattended(w.Account))}
			store.ensure(t, callers[0], ordersSpec())
			reader := w.Database("", terrascale.WithAPIKeyFrom(store.secret))
			w.InjectFunc(func(r terrascaletest.Request) kit.Fault {
				if r.Route != kit.RouteCreateKey && r.Route != kit.RouteRevokeKey {
					return kit.Fault{}
				}
				return kit.Fault{Applied: true, Drop: roll(4) == 0, Delay: time.Duration(roll(2000)) * time.Millisecond}
			})
			for range 365 * 2 {
				_ = kit.Together(2, func(i int) error { // a call may fail, and the next makes up for it
					time.Sleep(time.Duration(roll(3000)) * time.Millisecond)
					return kit.Second(callers[i].APIKeys.Ensure(t.Context(), ordersSpec(), store.id(), func(ctx context.Context, key terrascale.CreatedAPIKey) error {
						kill := roll(3)
						if kill != 0 {
							_ = store.publish(ctx, key)
						}
						if kill != 2 {
							runtime.Goexit() // before or after publishing
						}
						return nil
					}))
				})
				require.NoError(t, kit.Read(t.Context(), reader))
				time.Sleep(12 * time.Hour)
			}
			w.InjectFunc(func(terrascaletest.Request) kit.Fault { return kit.Fault{} })
			store.ensure(t, callers[0], ordersSpec())
			time.Sleep(2 * time.Hour)
			assert.Equal(t, []string{store.ensure(t, callers[0], ordersSpec())}, activeKeys(t, callers[0], "orders"))
			assert.Greater(t, w.Count(kit.RouteCreateKey), 30, "kills and races have made spare keys")
		})
	}
}
