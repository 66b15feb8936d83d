package scenarios_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

// rejectOnce answers the next refresh as a gateway might, and leaves its token unspent.
func rejectOnce(w *kit.World) {
	w.Fail(kit.RouteRefresh, 1, kit.Fault{Status: 403, Body: `{"message":"Forbidden"}`})
}

func withAndWithoutAStore() map[string][]terrascale.Option {
	return map[string][]terrascale.Option{"in memory": nil, "in a store": {kit.NewMemoryStore().Option()}}
}

func TestAStrayRejectionCostsNoOtherClientItsLogin(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		unlucky, replica := w.LoggedIn(store.Option()), w.Client(store.Option())
		require.NoError(t, kit.Call(t.Context(), replica))
		before := store.Stored()
		time.Sleep(time.Hour)
		rejectOnce(w)
		require.ErrorIs(t, kit.Call(t.Context(), unlucky), terrascale.ErrSessionExpired)
		assert.Equal(t, before, store.Stored())

		require.NoError(t, kit.Call(t.Context(), replica))
		require.NoError(t, kit.Call(t.Context(), unlucky), "the pause doesn't keep it from the store")
		require.NoError(t, unlucky.Close())
		time.Sleep(24 * time.Hour)
		require.NoError(t, kit.Call(t.Context(), w.Client(store.Option())))
	})
}

func TestARejectionIsAPauseOfAMinute(t *testing.T) {
	kit.EachInBubble(t, withAndWithoutAStore(), func(t *testing.T, w *kit.World, opts []terrascale.Option) {
		mc := w.LoggedIn(opts...)
		for round := 1; round <= 2; round++ { // A refresh that works starts the doubling afresh.
			time.Sleep(time.Hour)
			rejectOnce(w)
			for range 60 {
				require.ErrorIs(t, kit.Call(t.Context(), mc), terrascale.ErrSessionExpired)
				time.Sleep(time.Second)
			}
			require.NoError(t, kit.Call(t.Context(), mc))
			assert.Equal(t, 2*round, w.Count(kit.RouteRefresh))
		}
	})
}

func TestADeadSessionThatIsCalledAllDaySendsFewRefreshes(t *testing.T) {
	kit.EachInBubble(t, withAndWithoutAStore(), func(t *testing.T, w *kit.World, opts []terrascale.Option) {
		mc := w.LoggedIn(opts...)
		w.RevokeSessions()
		for range 24 * 60 {
			require.ErrorIs(t, kit.Call(t.Context(), mc), terrascale.ErrSessionExpired)
			time.Sleep(time.Minute)
		}
		assert.Equal(t, 6+23, w.Count(kit.RouteRefresh), "six as the pause doubles, and then one an hour")
	})
}

func TestARecordWithARejectionMarkOpensWithItsTrueDate(t *testing.T) {
	want := kit.Version1Session()
	for fixture, opts := range map[string][]terrascale.Option{
		"token-marked-v1.json":           nil,
		"token-marked-encrypted-v1.json": {terrascale.WithTokenEncryption([]byte(kit.FixtureKey))},
	} {
		path := kit.TokenFile(t, kit.ReadFile(t, "../../../testdata/"+fixture))
		opts = append(opts, kit.InFile(path), terrascale.WithBaseURL(kit.MockURL), terrascale.WithClock(func() time.Time { return want.IssuedAt }))
		got, err := kit.NewClient(t, opts...).Session(t.Context())
		require.NoError(t, err, fixture)
		assert.Equal(t, want, got, fixture)
	}
}

func TestARecordWithARejectionMarkIsRefreshed(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		w.LoggedIn(store.Option())
		store.Set(func() { store.Session.IssuedAt = store.Session.IssuedAt.Add(-73_000 * 24 * time.Hour) })
		time.Sleep(time.Hour)
		require.NoError(t, kit.Call(t.Context(), w.Client(store.Option())))
		assert.Equal(t, w.Now().UTC(), store.Stored().IssuedAt)
	})
}

func TestOnlyALostOrganizationGivesWayToAnother(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		mc := w.LoggedIn(store.Option())
		kit.SwitchTo(t, mc, w.NewOrganization())
		time.Sleep(time.Hour)
		rejectOnce(w)
		require.ErrorIs(t, kit.Call(t.Context(), mc), terrascale.ErrSessionExpired)

		elsewhere := w.Client(kit.Unattended(w.Account), store.Option(), terrascale.WithOrganization(w.Account.OrganizationID))
		require.ErrorIs(t, kit.Call(t.Context(), elsewhere), terrascale.ErrSessionMismatch)
		requireAlive(t, w, store)
	})
}
