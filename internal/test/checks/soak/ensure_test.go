package soak

import (
	"context"
	"math/rand/v2"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func TestEnsureKeepsAReaderWorkingThroughAYearOfKills(t *testing.T) {
	t.Parallel()
	for seed := range uint64(3) {
		kit.InBubble(t, func(t *testing.T, w *kit.World) {
			var store kit.SecretStore
			var mu sync.Mutex
			random := rand.New(rand.NewPCG(seed, 0))
			roll := func(n int) int {
				mu.Lock()
				defer mu.Unlock()
				return random.IntN(n)
			}
			callers := []*terrascale.ManagementClient{w.Client(kit.Unattended(w.Account)), w.Client(kit.Unattended(w.Account))}
			store.Ensure(t, callers[0], kit.OrdersSpec())
			reader := w.Database("", terrascale.WithAPIKeyFrom(store.Secret))
			w.InjectFunc(func(r terrascaletest.Request) kit.Fault {
				if r.Route != kit.RouteCreateKey && r.Route != kit.RouteRevokeKey {
					return kit.Fault{}
				}
				return kit.Fault{Applied: true, Drop: roll(4) == 0, Delay: time.Duration(roll(2000)) * time.Millisecond}
			})
			for range 365 * 2 {
				_ = kit.Together(2, func(i int) error { // a call may fail, and the next makes up for it
					time.Sleep(time.Duration(roll(3000)) * time.Millisecond)
					return kit.Second(callers[i].APIKeys.Ensure(t.Context(), kit.OrdersSpec(), store.ID(), func(ctx context.Context, key terrascale.CreatedAPIKey) error {
						kill := roll(3)
						if kill != 0 {
							_ = store.Publish(ctx, key)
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
			store.Ensure(t, callers[0], kit.OrdersSpec())
			time.Sleep(2 * time.Hour)
			assert.Equal(t, []string{store.Ensure(t, callers[0], kit.OrdersSpec())}, kit.ActiveKeys(t, callers[0], "orders"))
			assert.Greater(t, w.Count(kit.RouteCreateKey), 30, "kills and races have made spare keys")
		})
	}
}
