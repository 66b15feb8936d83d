package scenarios_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

func clockOffBy(skew time.Duration) terrascale.Option {
	return terrascale.WithClock(func() time.Time { return time.Now().Add(skew) })
}

func requireEarlyRefresh(t *testing.T, w *kit.World, mc *terrascale.ManagementClient) {
	t.Helper()
	old := kit.TokenOf(t, mc)
	time.Sleep(56 * time.Minute)
	require.NoError(t, kit.Call(t.Context(), mc))
	synctest.Wait()
	require.NotEqual(t, old, kit.TokenOf(t, mc), "after %d refreshes", w.Count(kit.RouteRefresh))
}

func TestALoginAfterAFastClockHasItsTrueDate(t *testing.T) {
	type logIn func(*kit.World, *kit.MemoryStore) *terrascale.ManagementClient
	kit.EachInBubble(t, map[string]logIn{
		"explicit": func(w *kit.World, store *kit.MemoryStore) *terrascale.ManagementClient {
			return w.LoggedIn(store.Option())
		},
		"automatic": func(w *kit.World, store *kit.MemoryStore) *terrascale.ManagementClient {
			w.RevokeSessions()
			return w.Client(store.Option(), kit.Unattended(w.Account))
		},
	}, func(t *testing.T, w *kit.World, again logIn) {
		store := kit.NewMemoryStore()
		w.LoggedIn(store.Option(), clockOffBy(9*time.Hour))
		mc := again(w, store)
		require.NoError(t, kit.Call(t.Context(), mc))
		assert.Equal(t, time.Now().UTC(), store.Stored().IssuedAt)
		requireEarlyRefresh(t, w, mc)
	})
}

func TestALoginFromAFastClockIsStillRefreshedEarly(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		w.LoggedIn(store.Option(), clockOffBy(9*time.Hour))
		writer := w.Client(store.Option())
		refreshNow(t, writer)
		requireEarlyRefresh(t, w, writer)
		requireEarlyRefresh(t, w, w.Client(store.Option()))
	})
}

func TestALoggedOutSessionStaysOutWhenTheNextLoginIsRejected(t *testing.T) {
	kit.EachInBubble(t, map[string]time.Duration{"same clocks": 0, "a slow clock": -9 * time.Hour}, func(t *testing.T, w *kit.World, skew time.Duration) {
		store := kit.NewMemoryStore()
		witness, user := w.LoggedIn(store.Option()), w.Client(store.Option(), clockOffBy(skew))
		require.NoError(t, user.Logout(t.Context()))
		time.Sleep(time.Hour)
		require.ErrorIs(t, kit.Call(t.Context(), witness), terrascale.ErrNotLoggedIn)

		kit.LogIn(t, user, w.Account)
		second := store.Stored()
		time.Sleep(time.Hour)
		w.Fail(kit.RouteRefresh, 2, kit.Fault{Status: 401})
		require.ErrorIs(t, kit.Call(t.Context(), user), terrascale.ErrSessionExpired)
		require.ErrorIs(t, kit.Call(t.Context(), witness), terrascale.ErrSessionExpired)
		require.NoError(t, witness.Close())
		assert.Equal(t, second, store.Stored())
	})
}

func TestALoginThatIsCopiedInStays(t *testing.T) {
	kit.EachInBubble(t, map[string]bool{"at Close": false, "at the next refresh": true}, func(t *testing.T, w *kit.World, goesOn bool) {
		store, elsewhere := kit.NewMemoryStore(), kit.NewMemoryStore()
		job := w.LoggedIn(store.Option())
		time.Sleep(50 * time.Minute)
		w.LoggedIn(elsewhere.Option())
		time.Sleep(10 * time.Minute)
		require.NoError(t, kit.Call(t.Context(), job))
		putBack(store, elsewhere.Stored())
		if goesOn {
			time.Sleep(time.Hour)
			require.NoError(t, kit.Call(t.Context(), job))
		}
		require.NoError(t, job.Close())
		assert.Equal(t, elsewhere.Stored().LoggedInAt, store.Stored().LoggedInAt)
		requireAlive(t, w, store)
	})
}

// coarseStore keeps dates only to its precision.
type coarseStore struct {
	*kit.MemoryStore
	precision time.Duration
}

func (s coarseStore) Save(ctx context.Context, session terrascale.Session) error {
	for _, date := range []*time.Time{&session.IssuedAt, &session.LoggedInAt, &session.Token.ExpiresAt} {
		*date = date.Round(s.precision)
	}
	return s.MemoryStore.Save(ctx, session)
}

func TestABareRefreshTokenWorksInAStoreThatRoundsDates(t *testing.T) {
	kit.EachInBubble(t, map[string]time.Duration{"microseconds": time.Microsecond, "milliseconds": time.Millisecond}, func(t *testing.T, w *kit.World, precision time.Duration) {
		time.Sleep(123_456_789 * time.Nanosecond)
		store := terrascale.WithTokenStore(coarseStore{kit.NewMemoryStore(), precision})
		first, second := w.Client(store), w.Client(store)
		bare := terrascale.RefreshTokenRequest{RefreshToken: kit.TokenOf(t, w.LoggedIn()).RefreshToken}
		require.NoError(t, kit.Second(first.Auth.RefreshToken(t.Context(), bare)))
		for _, mc := range []*terrascale.ManagementClient{second, first, second, first} {
			time.Sleep(time.Hour)
			require.NoError(t, kit.Call(t.Context(), mc))
		}
		require.NoError(t, first.Close())
	})
}

func TestASessionOfAnUnknownUserCanSwitch(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store, team := kit.NewMemoryStore(), w.NewOrganization()
		mc := w.Client(store.Option())
		bare := terrascale.RefreshTokenRequest{RefreshToken: kit.TokenOf(t, w.LoggedIn()).RefreshToken}
		require.NoError(t, kit.Second(mc.Auth.RefreshToken(t.Context(), bare)))
		kit.SwitchTo(t, mc, team)
		require.NoError(t, mc.Close())
		assert.Equal(t, team, store.Stored().OrganizationID)
	})
}

func TestASwitchOverALaterLoginIsntUndoneByAFastClock(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store, team := kit.NewMemoryStore(), w.NewOrganization()
		mc := w.LoggedIn(store.Option())
		fast := w.Client(store.Option(), clockOffBy(9*time.Hour))
		refreshNow(t, fast)
		time.Sleep(time.Minute)
		w.LoggedIn(store.Option())
		time.Sleep(time.Minute)
		kit.SwitchTo(t, mc, team)
		require.NoError(t, fast.Close())
		assert.Equal(t, team, store.Stored().OrganizationID)
	})
}

func TestCloseRepairsTheStoreWhileTheServiceIsDown(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		mc := w.LoggedIn(store.Option())
		old := store.Stored()
		refreshNow(t, mc)
		want := store.Stored()
		putBack(store, old)
		w.Fail(kit.RouteRefresh, kit.Always, kit.Fault{Status: 503})
		require.NoError(t, mc.Close())
		assert.Equal(t, want, store.Stored())
	})
}

func TestAReaderOfALaterLoginGoesBackWithTheStore(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		reader := w.LoggedIn(store.Option())
		first := store.Stored()
		time.Sleep(30 * time.Minute)
		w.LoggedIn(store.Option())
		time.Sleep(30 * time.Minute)
		require.Equal(t, store.Stored().Token, kit.TokenOf(t, reader))

		putBack(store, first)
		time.Sleep(time.Hour)
		require.NoError(t, kit.Call(t.Context(), reader))
		assert.Equal(t, first.LoggedInAt, store.Stored().LoggedInAt)
	})
}

func TestAClientDoesNotGoBackToTokensThatItSpentBeforeALaterLogin(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		job := w.LoggedIn(store.Option())
		backup := store.Stored()
		time.Sleep(time.Hour)
		require.NoError(t, kit.Call(t.Context(), job))
		w.LoggedIn(store.Option())
		later := store.Stored()
		time.Sleep(time.Hour)
		require.NoError(t, kit.Call(t.Context(), job))

		putBack(store, backup)
		time.Sleep(time.Hour)
		require.NoError(t, kit.Call(t.Context(), job))
		assert.Equal(t, later.LoggedInAt, store.Stored().LoggedInAt)
	})
}
