package scenarios_test

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

// deadLogin returns another login of the seeded user, whose refresh token is spent.
func deadLogin(t *testing.T, w *kit.World) terrascale.Session {
	t.Helper()
	time.Sleep(time.Second)
	elsewhere := kit.NewMemoryStore()
	mc := w.LoggedIn(elsewhere.Option())
	backup := elsewhere.Stored()
	refreshNow(t, mc)
	time.Sleep(time.Second)
	return backup
}

func callAfter(t *testing.T, wait time.Duration, mc *terrascale.ManagementClient) error {
	t.Helper()
	time.Sleep(wait)
	return kit.Call(t.Context(), mc)
}

func TestAJobKeepsItsLoginWhenTheOneThatItAdoptsIsDead(t *testing.T) {
	kit.EachInBubble(t, map[string]bool{"a backup of an earlier login": true, "a later login's lost reply": false}, func(t *testing.T, w *kit.World, isBackup bool) {
		backup, store := deadLogin(t, w), kit.NewMemoryStore()
		w.LoggedIn(store.Option())
		var saveErrors atomic.Int32
		job := w.Client(store.Option(), terrascale.WithSaveErrorHandler(func(error) { saveErrors.Add(1) }))
		require.NoError(t, callAfter(t, 30*time.Minute, job))
		if isBackup {
			putBack(store, backup)
		} else {
			w.LoggedIn(store.Option())
			require.NoError(t, callAfter(t, 40*time.Minute, job), "it adopts the login, and uses its access token")
			w.Fail(kit.RouteRefresh, 1, kit.Fault{Applied: true, Drop: true})
		}
		rejected := store.Stored()
		for range 5 {
			require.NoError(t, callAfter(t, time.Hour, job))
		}
		assert.Equal(t, rejected, store.Stored())
		assert.EqualValues(t, 5, saveErrors.Load())
		require.ErrorContains(t, job.Close(), "the session is not saved: the store holds another login")
	})
}

// jobBesideADeadLogin returns a job and its own session, which a dead login has replaced in the store.
func jobBesideADeadLogin(t *testing.T, w *kit.World, opts ...terrascale.Option) (*terrascale.ManagementClient, *kit.MemoryStore, terrascale.Session) {
	t.Helper()
	store := kit.NewMemoryStore()
	w.LoggedIn(store.Option())
	job, own := w.Client(append(opts, store.Option())...), store.Stored()
	require.NoError(t, kit.Call(t.Context(), job))
	time.Sleep(30 * time.Minute)
	putBack(store, deadLogin(t, w))
	return job, store, own
}

func TestAJobOnItsDisplacedLoginReturnsToTheStore(t *testing.T) {
	kit.EachInBubble(t, map[string]bool{"somebody logs in": true, "its own login is put back": false}, func(t *testing.T, w *kit.World, logsIn bool) {
		job, store, own := jobBesideADeadLogin(t, w)
		require.NoError(t, callAfter(t, 2*time.Hour, job))
		if putBack(store, own); logsIn {
			w.LoggedIn(store.Option())
		}
		require.NoError(t, callAfter(t, 2*time.Hour, job))
		require.NoError(t, job.Close())
		requireAlive(t, w, store)
	})
}

func TestAStrayRejectionOfTheAdoptedLoginDoesntCostIt(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		job, store, _ := jobBesideADeadLogin(t, w)
		w.LoggedIn(store.Option())
		adopted := store.Stored().LoggedInAt
		w.Fail(kit.RouteRefresh, 1, kit.Fault{Status: 401})
		require.NoError(t, callAfter(t, 2*time.Hour, job))
		require.NoError(t, callAfter(t, 2*time.Hour, job))
		require.NoError(t, job.Close())
		assert.Equal(t, adopted, store.Stored().LoggedInAt)
		requireAlive(t, w, store)
	})
}

func TestAnOutageDoesntCostTheDisplacedLogin(t *testing.T) {
	kit.EachInBubble(t, map[string]bool{"the dead login stays": false, "its own is put back": true}, func(t *testing.T, w *kit.World, isPutBack bool) {
		job, store, own := jobBesideADeadLogin(t, w, kit.NoRetries())
		w.Fail(kit.RouteRefresh, 1, kit.Fault{})
		w.Fail(kit.RouteRefresh, 1, kit.Fault{Status: 503})
		require.ErrorContains(t, callAfter(t, 2*time.Hour, job), "503")
		if isPutBack {
			putBack(store, own)
		}
		require.NoError(t, kit.Call(t.Context(), job))
		assert.Equal(t, isPutBack, job.Close() == nil)
	})
}

func TestASecondAdoptionKeepsTheLoginThatWorked(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		job, store, _ := jobBesideADeadLogin(t, w)
		require.NoError(t, callAfter(t, 40*time.Minute, job), "the dead login's access token still works")
		putBack(store, deadLogin(t, w))
		require.NoError(t, callAfter(t, 2*time.Hour, job))
	})
}

func TestADeadDisplacedLoginIsTriedOnce(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		job, _, own := jobBesideADeadLogin(t, w)
		require.NoError(t, kit.Second(w.Client().Auth.RefreshToken(t.Context(), terrascale.RefreshTokenRequest{RefreshToken: own.Token.RefreshToken})))
		before := w.Count(kit.RouteRefresh)
		for range 3 {
			require.ErrorIs(t, callAfter(t, 2*time.Hour, job), terrascale.ErrSessionExpired)
		}
		assert.Equal(t, 3+1, w.Count(kit.RouteRefresh)-before)
	})
}

func TestAJobWithAPasswordLogsInRatherThanReturnToItsDisplacedLogin(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		job, store, _ := jobBesideADeadLogin(t, w, kit.Unattended(w.Account))
		require.NoError(t, callAfter(t, 2*time.Hour, job))
		require.NoError(t, job.Close())
		requireAlive(t, w, store)
	})
}

func TestADisplacedLoginIsForgotten(t *testing.T) {
	type event func(*testing.T, *kit.World, *kit.MemoryStore, *terrascale.ManagementClient)
	kit.EachInBubble(t, map[string]event{
		"by a refresh of the adopted one": func(t *testing.T, _ *kit.World, _ *kit.MemoryStore, job *terrascale.ManagementClient) {
			refreshNow(t, job)
		},
		"by another client's refresh": func(t *testing.T, w *kit.World, store *kit.MemoryStore, _ *terrascale.ManagementClient) {
			requireAlive(t, w, store)
		},
		"by an explicit login": func(t *testing.T, w *kit.World, _ *kit.MemoryStore, job *terrascale.ManagementClient) {
			kit.LogIn(t, job, w.Account)
		},
		"by a logout": func(t *testing.T, w *kit.World, store *kit.MemoryStore, job *terrascale.ManagementClient) {
			require.NoError(t, w.Client(store.Option()).Logout(t.Context()))
			require.ErrorIs(t, callAfter(t, 2*time.Hour, job), terrascale.ErrNotLoggedIn)
			w.LoggedIn(store.Option())
		},
	}, func(t *testing.T, w *kit.World, happen event) {
		job, store, _ := jobBesideADeadLogin(t, w)
		w.LoggedIn(store.Option())
		require.NoError(t, callAfter(t, 40*time.Minute, job))
		happen(t, w, store, job)
		w.Fail(kit.RouteRefresh, 1, kit.Fault{Applied: true, Drop: true})
		require.ErrorIs(t, callAfter(t, 2*time.Hour, job), terrascale.ErrSessionExpired)
	})
}
