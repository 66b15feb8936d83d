package terrascale_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
)

func TestInTheForegroundNothingRunsOnceACallHasReturned(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		store := newMemoryStore()
		mc := w.loggedIn(store.option(), terrascale.WithForegroundRefresh(), noRetries())
		old := store.stored()
		time.Sleep(56 * time.Minute)
		w.inject(routeRefresh, 1, fault{Status: 503})
		require.NoError(t, call(t.Context(), mc), "the stale token still works")

		time.Sleep(time.Minute)
		w.inject(routeRefresh, 1, fault{Applied: true, Delay: 10 * time.Second})
		require.NoError(t, together(10, func(int) error {
			defer func() { assert.NotEqual(t, old, store.stored()) }()
			return call(t.Context(), mc)
		}))
		assert.Equal(t, 2, w.count(routeRefresh))

		old = store.stored()
		store.set(func() { store.saveErr = errDiskFull })
		time.Sleep(time.Hour)
		token := tokenOf(t, mc)
		store.set(func() { store.saveErr = nil })
		time.Sleep(10 * time.Minute)
		assert.Equal(t, old, store.stored(), "no timer saves")
		require.NoError(t, call(t.Context(), mc))
		assert.Equal(t, token, store.stored().Token, "the next call does")

		ctx := t.Context()
		assert.Zero(t, testing.AllocsPerRun(10, func() { _, _ = mc.Token(ctx) }))
	})
}

func TestInTheForegroundRefreshTokenLeavesNoRefreshRunning(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		store := newMemoryStore()
		mc := w.loggedIn(store.option(), terrascale.WithForegroundRefresh())
		spent := terrascale.RefreshTokenRequest{RefreshToken: store.stored().Token.RefreshToken}
		stale, err := mc.Auth.RefreshToken(t.Context(), spent)
		require.NoError(t, err)

		time.Sleep(56 * time.Minute)
		w.inject(routeRefresh, 1, fault{Applied: true, Delay: 10 * time.Second})
		got, err := mc.Auth.RefreshToken(t.Context(), spent)
		require.NoError(t, err)
		assert.NotEqual(t, stale, got, "the refresh that was due has ended")
		assert.Equal(t, got, store.stored().Token)
		assert.Equal(t, 2, w.count(routeRefresh))
	})
}
