package session_test

import (
	"errors"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale/internal/session"
)

func TestFreshThenStaleThenExpiredThenEnded(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		m := w.manager(false)
		require.ErrorIs(t, w.tokenErr(m), session.ErrNotLoggedIn)
		require.NoError(t, w.enter(m, "ada", 0))
		w.delay = time.Second

		time.Sleep(55 * time.Minute)
		assert.Equal(t, "a1", w.token(m).AccessToken, "a stale token is used at once")
		time.Sleep(2 * time.Second)
		assert.Equal(t, "a2", w.token(m).AccessToken)

		time.Sleep(time.Hour)
		assert.Equal(t, "a3", w.token(m).AccessToken, "an expired one is waited for")

		clear(w.live)
		m.Refuse(w.token(m))
		for range 2 {
			require.ErrorIs(t, w.tokenErr(m), session.ErrExpired)
		}
		assert.Equal(t, 3, w.refreshes)
	})
}

func TestAFreshTokenCostsNoAllocation(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		m, ctx := w.loggedIn(), t.Context()
		assert.Zero(t, testing.AllocsPerRun(100, func() { _, _ = m.Token(ctx) }))
	})
}

func TestManagersOnOneStoreShareEachLoginAndRefresh(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		managers := []*session.Manager{w.manager(true), w.manager(true), w.manager(true)}
		for range 3 {
			var callers sync.WaitGroup
			for i := range 30 {
				callers.Go(func() { assert.NoError(t, w.tokenErr(managers[i%3])) })
			}
			callers.Wait()
			time.Sleep(time.Hour)
		}
		assert.Equal(t, []int{1, 2}, []int{w.logins, w.refreshes})
	})
}

func TestAFailedEarlyRefreshCoolsDownAndALateOneDoesNot(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		m := w.loggedIn()
		w.fault = errors.New("down")
		time.Sleep(55 * time.Minute)
		for range 60 {
			w.token(m)
			time.Sleep(time.Second)
		}
		assert.Equal(t, 2, w.refreshes)
		time.Sleep(5 * time.Minute)
		require.ErrorIs(t, w.tokenErr(m), w.fault)
		w.fault = nil
		w.token(m)
	})
}

func TestTheChangeBegunLastWins(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		m, slow := w.loggedIn(), make(chan error, 1)
		w.delay = time.Minute
		time.Sleep(56 * time.Minute)
		w.token(m) // sets a refresh off
		go func() { slow <- w.enter(m, "slow", time.Second) }()
		synctest.Wait()
		require.NoError(t, w.enter(m, "quick", 0))
		require.ErrorIs(t, <-slow, session.ErrMismatch)
		time.Sleep(2 * time.Minute)
		assert.Equal(t, []string{"quick", "quick"}, []string{w.token(m).UserID, w.store.get().UserID})

		require.NoError(t, m.Logout(t.Context()))
		require.ErrorIs(t, w.tokenErr(m), session.ErrNotLoggedIn)
		assert.Zero(t, w.store.get())
	})
}

func TestAnUnsavedPairReachesTheStoreUnlessThatWasCleared(t *testing.T) {
	for _, cleared := range []bool{false, true} {
		inBubble(t, func(t *testing.T, w *world) {
			m := w.loggedIn()
			w.store.failSaves(errors.New("full"))
			time.Sleep(time.Hour)
			want := w.token(m).Session
			if w.store.failSaves(nil); cleared {
				require.NoError(t, w.manager(false).Logout(t.Context()))
				want = session.Session{}
			}
			time.Sleep(time.Minute)
			assert.Equal(t, want, w.store.get())
		})
	}
}

func TestTheEngineKnowsNeitherHTTPNorThePublicAPI(t *testing.T) {
	out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".", "../autologin").Output()
	require.NoError(t, err)
	imports := strings.Fields(string(out))
	require.Contains(t, imports, "context")
	assert.NotContains(t, imports, "net/http")
	assert.NotContains(t, imports, "github.com/terrascale-go/terrascale")
}
