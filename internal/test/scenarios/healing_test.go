package scenarios_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func refreshNow(t *testing.T, mc *terrascale.ManagementClient) terrascale.Token {
	t.Helper()
	token, err := mc.Auth.RefreshToken(t.Context(), terrascale.RefreshTokenRequest{})
	require.NoError(t, err)
	return token
}

func putBack(store *kit.MemoryStore, session terrascale.Session) {
	store.Set(func() { store.Session = session })
}

// requireAlive has a new client with no password refresh the stored session.
func requireAlive(t *testing.T, w *kit.World, store *kit.MemoryStore) {
	t.Helper()
	refreshNow(t, w.Client(store.Option()))
}

func TestAReaderRepairsAStoreThatLostASave(t *testing.T) {
	kit.EachInBubble(t, map[string]time.Duration{"same clocks": 0, "the writer's is slow": -3 * time.Hour}, func(t *testing.T, w *kit.World, skew time.Duration) {
		store := kit.NewMemoryStore()
		w.LoggedIn(store.Option())
		old := store.Stored()
		refreshNow(t, w.Client(store.Option(), terrascale.WithClock(func() time.Time { return time.Now().Add(skew) })))
		reader := w.Client(store.Option(), terrascale.WithClock(func() time.Time { return time.Now().Add(skew) }))
		require.NoError(t, kit.Call(t.Context(), reader))

		putBack(store, old)
		time.Sleep(time.Hour)
		newcomer := w.Client(store.Option())
		require.ErrorIs(t, kit.Call(t.Context(), newcomer), terrascale.ErrSessionExpired)
		require.NoError(t, kit.Call(t.Context(), reader))
		require.NoError(t, kit.Call(t.Context(), newcomer))
		assert.Equal(t, 1, w.Count(kit.RouteLogin))
	})
}

func TestCloseSavesAgainWhatTheStoreLost(t *testing.T) {
	kit.EachInBubble(t, map[string]func(*testing.T, *kit.World, *kit.MemoryStore, *terrascale.ManagementClient){
		"a refresh": func(t *testing.T, _ *kit.World, _ *kit.MemoryStore, mc *terrascale.ManagementClient) {
			refreshNow(t, mc)
		},
		"a switch": func(t *testing.T, w *kit.World, _ *kit.MemoryStore, mc *terrascale.ManagementClient) {
			kit.SwitchTo(t, mc, w.NewOrganization())
		},
		"a login": func(t *testing.T, w *kit.World, _ *kit.MemoryStore, mc *terrascale.ManagementClient) {
			kit.LogIn(t, mc, w.NewUser(terrascaletest.User{}))
		},
		"also saves that it never saw": func(t *testing.T, w *kit.World, store *kit.MemoryStore, mc *terrascale.ManagementClient) {
			refreshNow(t, w.Client(store.Option()))
			refreshNow(t, mc)
		},
	}, func(t *testing.T, w *kit.World, write func(*testing.T, *kit.World, *kit.MemoryStore, *terrascale.ManagementClient)) {
		store := kit.NewMemoryStore()
		w.LoggedIn(store.Option())
		old, mc := store.Stored(), w.Client(store.Option())
		write(t, w, store, mc)
		want := store.Stored()
		putBack(store, old)
		require.NoError(t, mc.Close())
		assert.Equal(t, []string{want.UserID, want.OrganizationID}, []string{store.Stored().UserID, store.Stored().OrganizationID})
		requireAlive(t, w, store)
	})
}

func TestCloseReportsALostSaveThatItCantRepeat(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		mc := w.LoggedIn(store.Option())
		old := store.Stored()
		refreshNow(t, mc)
		store.Set(func() { store.Session, store.SaveErr = old, errDiskFull })
		require.ErrorIs(t, mc.Close(), errDiskFull)
	})
}

func TestATokenFileThatComesBackIsUsedAgain(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		path := filepath.Join(t.TempDir(), "token.json")
		mc := w.LoggedIn(kit.InFile(path))
		time.Sleep(time.Hour)
		require.NoError(t, os.Rename(path, path+".away"))
		require.ErrorIs(t, kit.Call(t.Context(), mc), terrascale.ErrNotLoggedIn)
		require.NoError(t, os.Rename(path+".away", path))
		require.NoError(t, kit.Call(t.Context(), mc))
	})
}

func TestRefreshTokenSpendsNothingWhileTheStoreCantBeRead(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		errDown, store := errors.New("store is down"), kit.NewMemoryStore()
		req := terrascale.RefreshTokenRequest{RefreshToken: kit.TokenOf(t, w.LoggedIn(store.Option())).RefreshToken}
		mc := w.Client(store.Option())
		store.Set(func() { store.LoadErr = errDown })
		require.ErrorIs(t, kit.Second(mc.Auth.RefreshToken(t.Context(), req)), errDown)
		assert.Zero(t, w.Count(kit.RouteRefresh))

		store.Set(func() { store.LoadErr = nil })
		elsewhere := w.Client(store.Option(), terrascale.WithOrganization("org_other"))
		require.NoError(t, kit.Second(elsewhere.Auth.RefreshToken(t.Context(), req)))
		assert.Equal(t, w.Account.UserID, store.Stored().UserID, "the stored session keeps its user, whoever refreshes it")
	})
}

func TestASwitchWithNoRefreshTokenKeepsTheReplicasNewOne(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		mc := w.LoggedIn(store.Option())
		live := refreshNow(t, w.Client(store.Option()))
		w.Fail(kit.RouteSwitch, 1, kit.Fault{Status: 200, Body: `{"accessToken":"switched"}`})
		kit.SwitchTo(t, mc, "org_team")
		assert.Equal(t, []string{"switched", live.RefreshToken}, []string{store.Stored().Token.AccessToken, store.Stored().Token.RefreshToken})
	})
}

func TestCloseReportsALoginThatALogoutOvertook(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		previous := w.LoggedIn(store.Option())
		store.Set(func() { store.SaveErr = errDiskFull })
		mc := w.LoggedIn(store.Option())
		store.Set(func() { store.SaveErr = nil })
		require.NoError(t, previous.Logout(t.Context()))
		time.Sleep(time.Hour)
		require.ErrorContains(t, mc.Close(), "logged out before this login")
		assert.Zero(t, store.Stored())
	})
}

func TestAClientThatHasSeenALogoutStopsAtOnce(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		mc := w.LoggedIn(store.Option())
		require.NoError(t, w.Client(store.Option()).Logout(t.Context()))
		time.Sleep(55 * time.Minute)
		require.NoError(t, kit.Call(t.Context(), mc), "this call sets off the look at the store")
		synctest.Wait()
		require.ErrorIs(t, kit.Call(t.Context(), mc), terrascale.ErrNotLoggedIn)
	})
}

func TestAPauseThatTheServerAsksForIsKept(t *testing.T) {
	type scene struct {
		route string
		age   time.Duration
	}
	kit.EachInBubble(t, map[string]scene{
		"an expired token": {kit.RouteRefresh, time.Hour}, "an early refresh": {kit.RouteRefresh, 55 * time.Minute}, "a view": {kit.RouteSwitch, time.Hour},
	}, func(t *testing.T, w *kit.World, s scene) {
		var logs kit.LogBuffer
		mc := w.LoggedIn(logs.Option())
		if s.route == kit.RouteSwitch {
			mc = kit.ViewIn(t, mc, w.NewOrganization())
		}
		time.Sleep(s.age)
		w.Fail(s.route, 1, kit.Fault{Status: 429, RetryAfter: 2 * time.Minute})
		for range 100 {
			if err := kit.Call(t.Context(), mc); s.age == time.Hour {
				require.ErrorIs(t, err, terrascale.ErrRateLimited)
			}
			time.Sleep(time.Second)
		}
		assert.Equal(t, 1, w.Count(s.route))
		if s.age < time.Hour {
			assert.Equal(t, 1, strings.Count(logs.String(), "session not renewed"), "no early refresh even begins")
		}
		time.Sleep(20 * time.Second)
		require.NoError(t, kit.Call(t.Context(), mc))
		synctest.Wait()
		assert.Equal(t, 2, w.Count(s.route))
	})
}

func TestALostOrganizationIsNoDeadEnd(t *testing.T) {
	type exit func(t *testing.T, w *kit.World, store *kit.MemoryStore, stuck *terrascale.ManagementClient) *terrascale.ManagementClient
	kit.EachInBubble(t, map[string]exit{
		"a switch": func(t *testing.T, w *kit.World, _ *kit.MemoryStore, mc *terrascale.ManagementClient) *terrascale.ManagementClient {
			kit.SwitchTo(t, mc, w.Account.OrganizationID)
			return mc
		},
		"a switch after a restart": func(t *testing.T, w *kit.World, store *kit.MemoryStore, _ *terrascale.ManagementClient) *terrascale.ManagementClient {
			kit.SwitchTo(t, w.Client(kit.Unattended(w.Account), store.Option()), w.Account.OrganizationID)
			return w.Client(store.Option())
		},
		"a view": func(t *testing.T, w *kit.World, _ *kit.MemoryStore, mc *terrascale.ManagementClient) *terrascale.ManagementClient {
			return kit.ViewIn(t, mc, w.Account.OrganizationID)
		},
		"the option": func(_ *testing.T, w *kit.World, store *kit.MemoryStore, _ *terrascale.ManagementClient) *terrascale.ManagementClient {
			return w.Client(kit.Unattended(w.Account), store.Option(), terrascale.WithOrganization(w.Account.OrganizationID))
		},
	}, func(t *testing.T, w *kit.World, leave exit) {
		store, team := kit.NewMemoryStore(), w.NewOrganization()
		mc := w.Client(kit.Unattended(w.Account), store.Option())
		kit.SwitchTo(t, mc, team)
		require.NoError(t, mc.Organizations.Delete(t.Context(), team))
		err := kit.Call(t.Context(), mc)
		require.ErrorIs(t, err, terrascale.ErrSessionExpired)
		require.ErrorContains(t, err, "SwitchOrganization")
		require.NoError(t, kit.Second(mc.Organizations.List(t.Context())))

		free := leave(t, w, store, mc)
		for range 3 {
			assert.Equal(t, w.Account.OrganizationID, kit.OrganizationOf(t, free))
			time.Sleep(time.Hour)
		}
	})
}

func TestCloseDoesntWaitForALoginThatWaitsForTheLock(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		unlock, err := store.Lock(t.Context())
		require.NoError(t, err)
		defer unlock()
		mc := w.Client(store.Option())
		login := kit.Later(func() error { return kit.Second(mc.Auth.LoginWithPassword(t.Context(), kit.Credentials(w.Account))) })
		start := time.Now()
		require.ErrorContains(t, mc.Close(), "not saved")
		assert.Equal(t, 31*time.Second, time.Since(start), "a second for the login, and 30 for the last try at saving it")
		require.NoError(t, <-login)
	})
}

func TestAViewsSlowEarlySwitchHoldsNoCallUp(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		view := kit.ViewIn(t, w.LoggedIn(), w.NewOrganization())
		old := kit.TokenOf(t, view)
		time.Sleep(56 * time.Minute)
		w.Fail(kit.RouteSwitch, 1, kit.Fault{Applied: true, Delay: 20 * time.Second})
		start := time.Now()
		require.NoError(t, kit.Together(10, func(int) error { return kit.Call(t.Context(), view) }))
		assert.Zero(t, time.Since(start))
		time.Sleep(time.Minute)
		assert.NotEqual(t, old, kit.TokenOf(t, view))
		assert.Equal(t, 2, w.Count(kit.RouteSwitch))
	})
}

// quotingStore fails as a driver might, with all or the start of its command in the error.
type quotingStore struct {
	*kit.MemoryStore
	length int
}

func (s quotingStore) Save(_ context.Context, session terrascale.Session) error {
	return fmt.Errorf("%w: SET %.*s", errDiskFull, s.length, session.Token.RefreshToken+" "+session.Token.AccessToken)
}

func TestAStoresErrorShowsNoToken(t *testing.T) {
	kit.EachInBubble(t, map[string]int{"whole": 1000, "cut short": 20}, func(t *testing.T, w *kit.World, length int) {
		var logs kit.LogBuffer
		mc := w.LoggedIn(terrascale.WithTokenStore(quotingStore{kit.NewMemoryStore(), length}), logs.Option())
		token, err := kit.TokenOf(t, mc), mc.Close()
		require.ErrorIs(t, err, errDiskFull)
		for _, secret := range []string{token.RefreshToken[:16], token.AccessToken[:16]} {
			assert.NotContains(t, logs.String()+err.Error(), secret)
		}
	})
}

func TestAReaderRepairsAStoreThatLostASwitch(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store, team := kit.NewMemoryStore(), w.NewOrganization()
		writer := w.LoggedIn(store.Option())
		old := store.Stored()
		kit.SwitchTo(t, writer, team)
		reader := w.Client(store.Option())
		require.NoError(t, kit.Call(t.Context(), reader))
		putBack(store, old)
		time.Sleep(time.Hour)
		assert.Equal(t, team, kit.OrganizationOf(t, reader))
		assert.Equal(t, team, store.Stored().OrganizationID)
	})
}

func TestCloseLeavesAnotherUsersSessionAloneWhateverItsDate(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		mc, slow := w.LoggedIn(store.Option()), w.Client(store.Option(), terrascale.WithClock(func() time.Time { return time.Now().Add(-time.Minute) }))
		require.NoError(t, slow.Logout(t.Context()))
		kit.LogIn(t, slow, w.NewUser(terrascaletest.User{}))
		others := store.Stored()
		require.NoError(t, mc.Close())
		assert.Equal(t, others, store.Stored())
	})
}

func TestAClientWhoseLoginHasEndedReturnsToALiveEarlierOne(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		mc := w.LoggedIn(store.Option())
		old := store.Stored()
		kit.LogIn(t, mc, w.Account)
		w.Fail(kit.RouteRefresh, 1, kit.Fault{Status: 401})
		time.Sleep(time.Hour)
		require.ErrorIs(t, kit.Call(t.Context(), mc), terrascale.ErrSessionExpired)
		putBack(store, old)
		require.NoError(t, kit.Call(t.Context(), mc))
	})
}
