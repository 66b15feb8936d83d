package terrascale_test

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

var errDiskFull = errors.New("disk full")

func TestReplicasShareOneLoginAndEachRefresh(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		store := newMemoryStore()
		replicas := make([]*terrascale.ManagementClient, 5)
		for i := range replicas {
			replicas[i] = w.client(unattended(w.Account), store.option())
		}
		for hour := range 4 {
			require.NoError(t, together(50, func(i int) error { return call(t.Context(), replicas[i%5]) }))
			assert.Equal(t, 1, w.count(routeLogin))
			assert.Equal(t, hour, w.count(routeRefresh))
			time.Sleep(time.Hour)
		}

		w.RevokeSessions()
		require.NoError(t, together(50, func(i int) error { return call(t.Context(), replicas[i%5]) }))
		assert.Equal(t, 2, w.count(routeLogin))
	})
}

func TestAPairIsSavedBeforeItIsUsed(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		store := newMemoryStore()
		store.beforeSave = func(terrascale.Session) { time.Sleep(time.Second) }
		w.InjectFunc(func(r terrascaletest.Request) fault {
			if r.Route == routeMe {
				assert.Equal(t, store.stored().Token.AccessToken, r.Bearer)
			}
			return fault{}
		})
		mc := w.client(unattended(w.Account), store.option())
		for _, pause := range []time.Duration{0, 56 * time.Minute, 2 * time.Hour} {
			time.Sleep(pause)
			for range 10 {
				require.NoError(t, call(t.Context(), mc))
				time.Sleep(300 * time.Millisecond)
			}
		}
		assert.Equal(t, 2, w.count(routeRefresh))
	})
}

func TestAFailedSaveIsReportedAndTriedAgain(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		var logs logBuffer
		var reports atomic.Int32
		store := newMemoryStore()
		mc := w.loggedIn(store.option(), logs.option(), terrascale.WithSaveErrorHandler(func(err error) {
			if errors.Is(err, errDiskFull) {
				reports.Add(1)
			}
		}))
		old := store.stored()
		store.set(func() { store.saveErr = errDiskFull })

		for range 20 { // the stored pair is long spent, and must not come back
			time.Sleep(time.Hour)
			require.NoError(t, call(t.Context(), mc))
		}
		assert.Equal(t, 20, w.count(routeRefresh))
		assert.Equal(t, old, store.stored())
		assert.Positive(t, reports.Load())
		assert.Contains(t, logs.String(), "session not saved")

		store.set(func() { store.saveErr = nil })
		time.Sleep(61 * time.Second)
		assert.Equal(t, tokenOf(t, mc), store.stored().Token)
		require.NoError(t, mc.Close())
	})
}

func TestCloseTriesToSaveAndReportsAFailure(t *testing.T) {
	eachInBubble(t, map[string]error{"still failing": errDiskFull, "recovered": nil}, func(t *testing.T, w *world, atClose error) {
		store := newMemoryStore()
		store.saveErr = errDiskFull
		mc := w.loggedIn(store.option())
		token := tokenOf(t, mc)
		store.set(func() { store.saveErr = atClose })
		require.ErrorIs(t, mc.Close(), atClose)
		assert.Equal(t, atClose == nil, store.stored().Token == token)
	})
}

func TestAnUnsavedPairDoesntOverwriteAReplicasNewerLogin(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		store := newMemoryStore()
		mc := w.loggedIn(store.option())
		store.set(func() { store.saveErr = errDiskFull })
		time.Sleep(time.Hour)
		require.NoError(t, call(t.Context(), mc))

		store.set(func() { store.saveErr = nil })
		newer := tokenOf(t, w.loggedIn(store.option()))
		require.NoError(t, mc.Close())
		assert.Equal(t, newer, store.stored().Token)
	})
}

func TestASharedTokenIsntSpentWithoutTheStore(t *testing.T) {
	eachInBubble(t, map[string]func(*memoryStore, error){
		"lock": func(s *memoryStore, err error) { s.lockErr = err },
		"load": func(s *memoryStore, err error) { s.loadErr = err },
	}, func(t *testing.T, w *world, fail func(*memoryStore, error)) {
		errDown, store := errors.New("store is down"), newMemoryStore()
		mc := w.loggedIn(store.option())
		store.set(func() { fail(store, errDown) })
		time.Sleep(time.Hour)
		require.ErrorIs(t, call(t.Context(), mc), errDown)
		assert.Zero(t, w.count(routeRefresh))

		store.set(func() { fail(store, nil) })
		require.NoError(t, call(t.Context(), mc))
	})
}

func TestFirstCallRefreshesAStaleStoredTokenInTheForeground(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		store := newMemoryStore()
		old := tokenOf(t, w.loggedIn(store.option()))
		time.Sleep(56 * time.Minute)
		w.inject(routeRefresh, 1, fault{Applied: true, Delay: time.Second})
		require.NoError(t, call(t.Context(), w.client(store.option())))
		assert.NotEqual(t, old, store.stored().Token, "the program may exit now")
	})
}

func TestFirstCallGoesOnWithAStaleTokenIfTheRefreshFails(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		store := newMemoryStore()
		w.loggedIn(store.option())
		time.Sleep(56 * time.Minute)
		w.inject(routeRefresh, always, fault{Status: 503})
		require.NoError(t, call(t.Context(), w.client(store.option())))
	})
}

func TestAnotherStoredSessionIsNeitherSentNorAdopted(t *testing.T) {
	eachInBubble(t, map[string]func(*world) terrascale.Option{
		"endpoint":     func(w *world) terrascale.Option { return terrascale.WithBaseURL(w.URL + "/staging") },
		"user":         func(w *world) terrascale.Option { return unattended(w.addUser(terrascaletest.User{})) },
		"organization": func(w *world) terrascale.Option { return terrascale.WithOrganization(w.addOrganization()) },
	}, func(t *testing.T, w *world, differ func(*world) terrascale.Option) {
		store := newMemoryStore()
		w.loggedIn(store.option())
		before := store.stored()
		err := call(t.Context(), w.client(store.option(), differ(w)))
		require.ErrorIs(t, err, terrascale.ErrSessionMismatch)
		assert.Contains(t, err.Error(), "is for the "+t.Name()[len("TestAnotherStoredSessionIsNeitherSentNorAdopted/"):])
		assert.Len(t, w.Requests(), 1)
		assert.Equal(t, before, store.stored())
	})
}

func TestARunningClientDoesntFollowAReplicasChoice(t *testing.T) {
	eachInBubble(t, choices(), func(t *testing.T, w *world, choose choice) {
		store := newMemoryStore()
		mc, replica := w.loggedIn(store.option()), w.client(store.option())
		want := terrascale.ErrSessionMismatch
		if choose(t, w, replica) == "" {
			want = terrascale.ErrNotLoggedIn
		}
		stored := store.stored()
		time.Sleep(time.Hour)
		require.ErrorIs(t, call(t.Context(), mc), want)
		require.NoError(t, mc.Close())
		assert.Equal(t, stored, store.stored())
		assert.Zero(t, w.count(routeRefresh, routeMe))
	})
}

func TestManualRefreshOfAStoredTokenKeepsItsUser(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		store := newMemoryStore()
		old := tokenOf(t, w.loggedIn(store.option()))
		next, err := w.client(store.option()).Auth.RefreshToken(t.Context(), terrascale.RefreshTokenRequest{RefreshToken: old.RefreshToken})
		require.NoError(t, err)
		assert.NotEqual(t, old, next)
		assert.Equal(t, next, store.stored().Token)
		assert.Equal(t, w.Account.UserID, store.stored().UserID)
	})
}

func TestLogoutClearsTheStoreAndStopsAutomaticLogin(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		store := newMemoryStore()
		mc := w.client(unattended(w.Account), store.option())
		require.NoError(t, call(t.Context(), mc))
		require.NoError(t, mc.Logout(t.Context()))
		assert.Zero(t, store.stored())
		require.ErrorIs(t, call(t.Context(), mc), terrascale.ErrNotLoggedIn)
		assert.Equal(t, 1, w.count(routeLogin))

		logIn(t, mc, w.Account)
		w.RevokeSessions()
		require.NoError(t, call(t.Context(), mc))
		assert.Equal(t, 3, w.count(routeLogin))

		store.set(func() { store.saveErr = errDiskFull })
		require.ErrorIs(t, mc.Logout(t.Context()), errDiskFull)
		require.ErrorIs(t, call(t.Context(), mc), terrascale.ErrNotLoggedIn)
	})
}

func TestTheLockIsWaitedForUnderTheContext(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		store := newMemoryStore()
		unlock, err := store.Lock(t.Context())
		require.NoError(t, err)
		defer unlock()
		mc := w.client(store.option())
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		require.ErrorIs(t, call(ctx, mc), context.DeadlineExceeded)

		start := time.Now()
		require.NoError(t, mc.Close())
		assert.Equal(t, time.Second, time.Since(start), "Close doesn't wait long where nothing can be lost")
		synctest.Wait()
	})
}
