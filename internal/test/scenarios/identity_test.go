package scenarios_test

import (
	"context"
	"errors"
	"iter"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/internal/session"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

// lastError runs change after the first value of seq, and returns the error that ends it.
func lastError[T any](seq iter.Seq2[T, error], change func()) (last error) {
	once := sync.OnceFunc(change)
	for _, last = range seq {
		once()
	}
	return last
}

func TestACallOfSeveralRequestsKeepsItsIdentity(t *testing.T) {
	type call func(t *testing.T, w *kit.World, mc *terrascale.ManagementClient, change func()) error
	items := func(t *testing.T, w *kit.World, mc *terrascale.ManagementClient) database.Collection[object] {
		db, err := database.Open(mc, w.DatabaseID)
		require.NoError(t, err)
		return database.Items[object](db)
	}
	keys := func(t *testing.T, _ *kit.World, mc *terrascale.ManagementClient, change func()) error {
		for range 21 {
			kit.CreateKey(t, mc, kit.KeyRequest())
		}
		return lastError(mc.APIKeys.All(t.Context()), change)
	}
	kit.EachInBubble(t, map[string]call{
		"keys": keys,
		"keys through a token source": func(t *testing.T, w *kit.World, mc *terrascale.ManagementClient, change func()) error {
			return keys(t, w, w.Client(terrascale.WithTokenSource(mc)), change)
		},
		"a scan": func(t *testing.T, w *kit.World, mc *terrascale.ManagementClient, change func()) error {
			for _, pk := range []string{"a", "b"} {
				require.NoError(t, kit.Second(items(t, w, mc).Put(t.Context(), database.Key{PK: pk}, object{})))
			}
			return lastError(items(t, w, mc).Scan(t.Context(), database.Scan{PageSize: 1}), change)
		},
		"a bulk write": func(t *testing.T, w *kit.World, mc *terrascale.ManagementClient, change func()) error {
			return kit.Second(items(t, w, mc).PutAll(t.Context(), func(yield func(database.Key, object) bool) {
				yield(database.Key{PK: "a"}, object{})
				time.Sleep(time.Second)
				change()
				yield(database.Key{PK: "b"}, object{})
			}))
		},
		"a wait": func(t *testing.T, w *kit.World, mc *terrascale.ManagementClient, change func()) error {
			require.NoError(t, w.SetDatabaseStatus(w.DatabaseID, terrascale.DatabaseStatusMaintenance))
			waiting := kit.Later(func() error { return kit.Second(mc.Databases.WaitUntilActive(t.Context(), w.DatabaseID)) })
			change()
			return <-waiting
		},
		"a key's renewal": func(t *testing.T, w *kit.World, mc *terrascale.ManagementClient, change func()) error {
			w.Fail(kit.RouteListKeys, 1, kit.Fault{Delay: time.Second})
			listing := kit.Later(func() error {
				return kit.Second(mc.APIKeys.Ensure(t.Context(), kit.OrdersSpec(), "", new(kit.SecretStore).Publish))
			})
			change()
			return <-listing
		},
		"a key's rotation": func(t *testing.T, _ *kit.World, mc *terrascale.ManagementClient, change func()) error {
			old := kit.CreateKey(t, mc, kit.KeyRequest())
			return kit.Second(mc.APIKeys.Rotate(t.Context(), old.KeyID, func(context.Context, terrascale.CreatedAPIKey) error {
				change()
				return nil
			}))
		},
	}, func(t *testing.T, w *kit.World, run call) {
		mc := w.LoggedIn()
		require.ErrorIs(t, run(t, w, mc, func() { kit.SwitchTo(t, mc, w.NewOrganization()) }), terrascale.ErrSessionMismatch)
	})
}

func TestALoopGoesOnThroughARefreshOrANewKey(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc, db := w.LoggedIn(), w.Database(w.APIKey)
		for i := range 21 {
			kit.CreateKey(t, mc, kit.KeyRequest())
			require.NoError(t, kit.Second(database.Items[object](db).Put(t.Context(), database.Key{PK: strconv.Itoa(i)}, object{})))
		}
		require.NoError(t, lastError(mc.APIKeys.All(t.Context()), func() { time.Sleep(time.Hour) }))
		require.NoError(t, lastError(database.Items[object](db).Scan(t.Context(), database.Scan{PageSize: 5}), func() {
			require.NoError(t, db.SetAPIKey(kit.CreateKey(t, mc, kit.KeyRequest()).APIKey))
		}))
	})
}

func TestWhatIsClosedDoesNothing(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		mc, db := w.LoggedIn(store.Option()), w.Database(w.APIKey)
		view, token := kit.ViewIn(t, mc, w.Account.OrganizationID), kit.TokenOf(t, mc)
		require.NoError(t, view.Close())
		view.SetAccessToken("other")
		require.ErrorIs(t, view.Logout(t.Context()), terrascale.ErrClosed)
		assert.Equal(t, token, kit.TokenOf(t, mc))

		require.NoError(t, errors.Join(mc.Close(), db.Close()))
		for _, err := range []error{mc.Logout(t.Context()), kit.Second(mc.With()), kit.Second(db.With()), db.SetAPIKey("key")} {
			require.ErrorIs(t, err, terrascale.ErrClosed)
		}
		assert.Equal(t, token, store.Stored().Token)
	})
}

// queuedStore lets a test choose the order in which waiters get the lock.
type queuedStore struct {
	*kit.MemoryStore
	delays chan time.Duration
}

func (s queuedStore) Lock(ctx context.Context) (func(), error) {
	select {
	case delay := <-s.delays:
		time.Sleep(delay)
	default:
	}
	return s.MemoryStore.Lock(context.WithoutCancel(ctx)) // as if the lock were granted just as ctx ended
}

func slowFirstLock() queuedStore {
	store := queuedStore{kit.NewMemoryStore(), make(chan time.Duration, 1)}
	store.delays <- time.Second
	return store
}

func TestASlowLogoutSparesALaterLogin(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := slowFirstLock()
		mc := w.Client(terrascale.WithTokenStore(store))
		logout := kit.Later(func() error { return mc.Logout(t.Context()) })
		kit.LogIn(t, mc, w.Account)
		require.NoError(t, <-logout)
		assert.Equal(t, kit.TokenOf(t, mc), store.Stored().Token)
	})
}

func TestACanceledLoginIsntSavedAfterALogout(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := slowFirstLock()
		mc := w.Client(terrascale.WithTokenStore(store))
		login := kit.Later(func() error { return kit.Second(mc.Auth.LoginWithPassword(t.Context(), kit.Credentials(w.Account))) })
		require.NoError(t, mc.Logout(t.Context()))
		require.ErrorIs(t, <-login, terrascale.ErrSessionMismatch)
		assert.Zero(t, store.Stored())
	})
}

func TestASwitchSparesAnotherUsersSession(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		mc := w.LoggedIn(store.Option())
		kit.LogIn(t, w.Client(store.Option()), w.NewUser(terrascaletest.User{}))
		others := store.Stored()
		kit.SwitchTo(t, mc, w.NewOrganization())
		require.ErrorIs(t, mc.Close(), terrascale.ErrSessionMismatch)
		assert.Equal(t, others, store.Stored())
	})
}

func TestAStoreOutageCostsNoLoginWhileTheTokenLasts(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		mc := w.LoggedIn(store.Option(), kit.Unattended(w.Account))
		store.Set(func() { store.LockErr = session.ErrUnavailable }) // as package tokenstore reports an outage
		time.Sleep(55 * time.Minute)
		for minute := 55; minute <= 60; minute++ {
			assert.Equal(t, 1, w.Count(kit.RouteLogin))
			require.NoError(t, kit.Call(t.Context(), mc))
			time.Sleep(time.Minute)
		}
		assert.Equal(t, 2, w.Count(kit.RouteLogin), "once it has expired")
	})
}
