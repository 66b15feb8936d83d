package scenarios_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

func TestInTheForegroundNothingRunsOnceACallHasReturned(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		mc := w.LoggedIn(store.Option(), terrascale.WithForegroundRefresh(), kit.NoRetries())
		old := store.Stored()
		time.Sleep(56 * time.Minute)
		w.Fail(kit.RouteRefresh, 1, kit.Fault{Status: 503})
		require.NoError(t, kit.Call(t.Context(), mc), "the stale token still works")

		time.Sleep(time.Minute)
		w.Fail(kit.RouteRefresh, 1, kit.Fault{Applied: true, Delay: 10 * time.Second})
		require.NoError(t, kit.Together(10, func(int) error {
			defer func() { assert.NotEqual(t, old, store.Stored()) }()
			return kit.Call(t.Context(), mc)
		}))
		assert.Equal(t, 2, w.Count(kit.RouteRefresh))

		old = store.Stored()
		store.Set(func() { store.SaveErr = errDiskFull })
		time.Sleep(time.Hour)
		token := kit.TokenOf(t, mc)
		store.Set(func() { store.SaveErr = nil })
		time.Sleep(10 * time.Minute)
		assert.Equal(t, old, store.Stored(), "no timer saves")
		require.NoError(t, kit.Call(t.Context(), mc))
		assert.Equal(t, token, store.Stored().Token, "the next call does")

		ctx := t.Context()
		assert.Zero(t, testing.AllocsPerRun(10, func() { _, _ = mc.Token(ctx) }))
	})
}

func TestInTheForegroundRefreshTokenLeavesNoRefreshRunning(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		mc := w.LoggedIn(store.Option(), terrascale.WithForegroundRefresh())
		spent := terrascale.RefreshTokenRequest{RefreshToken: store.Stored().Token.RefreshToken}
		stale, err := mc.Auth.RefreshToken(t.Context(), spent)
		require.NoError(t, err)

		time.Sleep(56 * time.Minute)
		w.Fail(kit.RouteRefresh, 1, kit.Fault{Applied: true, Delay: 10 * time.Second})
		got, err := mc.Auth.RefreshToken(t.Context(), spent)
		require.NoError(t, err)
		assert.NotEqual(t, stale, got, "the refresh that was due has ended")
		assert.Equal(t, got, store.Stored().Token)
		assert.Equal(t, 2, w.Count(kit.RouteRefresh))
	})
}
