package scenarios_test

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
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

var errDiskFull = errors.New("disk full")

func TestReplicasShareOneLoginAndEachRefresh(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		replicas := make([]*terrascale.ManagementClient, 5)
		for i := range replicas {
			replicas[i] = w.Client(kit.Unattended(w.Account), store.Option())
		}
		for hour := range 4 {
			require.NoError(t, kit.Together(50, func(i int) error { return kit.Call(t.Context(), replicas[i%5]) }))
			assert.Equal(t, 1, w.Count(kit.RouteLogin))
			assert.Equal(t, hour, w.Count(kit.RouteRefresh))
			time.Sleep(time.Hour)
		}

		w.RevokeSessions()
		require.NoError(t, kit.Together(50, func(i int) error { return kit.Call(t.Context(), replicas[i%5]) }))
		assert.Equal(t, 2, w.Count(kit.RouteLogin))
	})
}

func TestAPairIsSavedBeforeItIsUsed(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		store.BeforeSave = func(terrascale.Session) { time.Sleep(time.Second) }
		w.InjectFunc(func(r terrascaletest.Request) kit.Fault {
			if r.Route == kit.RouteMe {
				assert.Equal(t, store.Stored().Token.AccessToken, r.Bearer)
			}
			return kit.Fault{}
		})
		mc := w.Client(kit.Unattended(w.Account), store.Option())
		for _, pause := range []time.Duration{0, 56 * time.Minute, 2 * time.Hour} {
			time.Sleep(pause)
			for range 10 {
				require.NoError(t, kit.Call(t.Context(), mc))
				time.Sleep(300 * time.Millisecond)
			}
		}
		assert.Equal(t, 2, w.Count(kit.RouteRefresh))
	})
}

func TestAFailedSaveIsReportedAndTriedAgain(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		var logs kit.LogBuffer
		var reports atomic.Int32
		store := kit.NewMemoryStore()
		mc := w.LoggedIn(store.Option(), logs.Option(), terrascale.WithSaveErrorHandler(func(err error) {
			if errors.Is(err, errDiskFull) {
				reports.Add(1)
			}
		}))
		old := store.Stored()
		store.Set(func() { store.SaveErr = errDiskFull })

		for range 20 { // the stored pair is long spent, and must not come back
			time.Sleep(time.Hour)
			require.NoError(t, kit.Call(t.Context(), mc))
		}
		assert.Equal(t, 20, w.Count(kit.RouteRefresh))
		assert.Equal(t, old, store.Stored())
		assert.Positive(t, reports.Load())
		assert.Contains(t, logs.String(), "session not saved")

		store.Set(func() { store.SaveErr = nil })
		time.Sleep(61 * time.Second)
		assert.Equal(t, kit.TokenOf(t, mc), store.Stored().Token)
		require.NoError(t, mc.Close())
	})
}

func TestCloseTriesToSaveAndReportsAFailure(t *testing.T) {
	kit.EachInBubble(t, map[string]error{"still failing": errDiskFull, "recovered": nil}, func(t *testing.T, w *kit.World, atClose error) {
		store := kit.NewMemoryStore()
		store.SaveErr = errDiskFull
		mc := w.LoggedIn(store.Option())
		token := kit.TokenOf(t, mc)
		store.Set(func() { store.SaveErr = atClose })
		require.ErrorIs(t, mc.Close(), atClose)
		assert.Equal(t, atClose == nil, store.Stored().Token == token)
	})
}

func TestAnUnsavedPairDoesntOverwriteAReplicasNewerLogin(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		mc := w.LoggedIn(store.Option())
		store.Set(func() { store.SaveErr = errDiskFull })
		time.Sleep(time.Hour)
		require.NoError(t, kit.Call(t.Context(), mc))

		store.Set(func() { store.SaveErr = nil })
		newer := kit.TokenOf(t, w.LoggedIn(store.Option()))
		require.NoError(t, mc.Close())
		assert.Equal(t, newer, store.Stored().Token)
	})
}

func TestASharedTokenIsntSpentWithoutTheStore(t *testing.T) {
	kit.EachInBubble(t, map[string]func(*kit.MemoryStore, error){
		"lock": func(s *kit.MemoryStore, err error) { s.LockErr = err },
		"load": func(s *kit.MemoryStore, err error) { s.LoadErr = err },
	}, func(t *testing.T, w *kit.World, fail func(*kit.MemoryStore, error)) {
		errDown, store := errors.New("store is down"), kit.NewMemoryStore()
		mc := w.LoggedIn(store.Option())
		store.Set(func() { fail(store, errDown) })
		time.Sleep(time.Hour)
		require.ErrorIs(t, kit.Call(t.Context(), mc), errDown)
		assert.Zero(t, w.Count(kit.RouteRefresh))

		store.Set(func() { fail(store, nil) })
		require.NoError(t, kit.Call(t.Context(), mc))
	})
}

func TestFirstCallRefreshesAStaleStoredTokenInTheForeground(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		old := kit.TokenOf(t, w.LoggedIn(store.Option()))
		time.Sleep(56 * time.Minute)
		w.Fail(kit.RouteRefresh, 1, kit.Fault{Applied: true, Delay: time.Second})
		require.NoError(t, kit.Call(t.Context(), w.Client(store.Option())))
		assert.NotEqual(t, old, store.Stored().Token, "the program may exit now")
	})
}

func TestFirstCallGoesOnWithAStaleTokenIfTheRefreshFails(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		w.LoggedIn(store.Option())
		time.Sleep(56 * time.Minute)
		w.Fail(kit.RouteRefresh, kit.Always, kit.Fault{Status: 503})
		require.NoError(t, kit.Call(t.Context(), w.Client(store.Option())))
	})
}

func TestAnotherStoredSessionIsNeitherSentNorAdopted(t *testing.T) {
	kit.EachInBubble(t, map[string]func(*kit.World) terrascale.Option{
		"endpoint":     func(w *kit.World) terrascale.Option { return terrascale.WithBaseURL(w.URL + "/staging") },
		"user":         func(w *kit.World) terrascale.Option { return kit.Unattended(w.NewUser(terrascaletest.User{})) },
		"organization": func(w *kit.World) terrascale.Option { return terrascale.WithOrganization(w.NewOrganization()) },
	}, func(t *testing.T, w *kit.World, differ func(*kit.World) terrascale.Option) {
		store := kit.NewMemoryStore()
		w.LoggedIn(store.Option())
		before := store.Stored()
		err := kit.Call(t.Context(), w.Client(store.Option(), differ(w)))
		require.ErrorIs(t, err, terrascale.ErrSessionMismatch)
		assert.Contains(t, err.Error(), "is for the "+t.Name()[len("TestAnotherStoredSessionIsNeitherSentNorAdopted/"):])
		assert.Len(t, w.Requests(), 1)
		assert.Equal(t, before, store.Stored())
	})
}

func TestARunningClientDoesntFollowAReplicasChoice(t *testing.T) {
	kit.EachInBubble(t, kit.Choices(), func(t *testing.T, w *kit.World, choose kit.Choice) {
		store := kit.NewMemoryStore()
		mc, replica := w.LoggedIn(store.Option()), w.Client(store.Option())
		want := terrascale.ErrSessionMismatch
		if choose(t, w, replica) == "" {
			want = terrascale.ErrNotLoggedIn
		}
		stored := store.Stored()
		time.Sleep(time.Hour)
		require.ErrorIs(t, kit.Call(t.Context(), mc), want)
		require.NoError(t, mc.Close())
		assert.Equal(t, stored, store.Stored())
		assert.Zero(t, w.Count(kit.RouteRefresh, kit.RouteMe))
	})
}

func TestManualRefreshOfAStoredTokenKeepsItsUser(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		old := kit.TokenOf(t, w.LoggedIn(store.Option()))
		next, err := w.Client(store.Option()).Auth.RefreshToken(t.Context(), terrascale.RefreshTokenRequest{RefreshToken: old.RefreshToken})
		require.NoError(t, err)
		assert.NotEqual(t, old, next)
		assert.Equal(t, next, store.Stored().Token)
		assert.Equal(t, w.Account.UserID, store.Stored().UserID)
	})
}

func TestLogoutClearsTheStoreAndStopsAutomaticLogin(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		mc := w.Client(kit.Unattended(w.Account), store.Option())
		require.NoError(t, kit.Call(t.Context(), mc))
		require.NoError(t, mc.Logout(t.Context()))
		assert.Zero(t, store.Stored())
		require.ErrorIs(t, kit.Call(t.Context(), mc), terrascale.ErrNotLoggedIn)
		assert.Equal(t, 1, w.Count(kit.RouteLogin))

		kit.LogIn(t, mc, w.Account)
		w.RevokeSessions()
		require.NoError(t, kit.Call(t.Context(), mc))
		assert.Equal(t, 3, w.Count(kit.RouteLogin))

		store.Set(func() { store.SaveErr = errDiskFull })
		require.ErrorIs(t, mc.Logout(t.Context()), errDiskFull)
		require.ErrorIs(t, kit.Call(t.Context(), mc), terrascale.ErrNotLoggedIn)
	})
}

func TestTheLockIsWaitedForUnderTheContext(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		unlock, err := store.Lock(t.Context())
		require.NoError(t, err)
		defer unlock()
		mc := w.Client(store.Option())
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		require.ErrorIs(t, kit.Call(ctx, mc), context.DeadlineExceeded)

		start := time.Now()
		require.NoError(t, mc.Close())
		assert.Equal(t, time.Second, time.Since(start), "Close doesn't wait long where nothing can be lost")
		synctest.Wait()
	})
}
