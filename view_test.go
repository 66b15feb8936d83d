package terrascale_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func viewIn(t *testing.T, mc *terrascale.ManagementClient, organizationID string) *terrascale.ManagementClient {
	t.Helper()
	view, err := mc.With(terrascale.WithOrganization(organizationID))
	require.NoError(t, err)
	return view
}

func TestAViewHasSettingsOfItsOwnAndClosesAlone(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		ctx, mc := t.Context(), w.loggedIn(noRetries())
		opened, err := database.Open(mc, w.DatabaseID)
		require.NoError(t, err)
		for _, db := range []*database.Client{opened, w.database(w.APIKey, noRetries())} {
			var logs logBuffer
			slow, err := db.With(terrascale.WithTimeout(2*time.Minute), quickRetries(), logs.option())
			require.NoError(t, err)
			w.inject("", 1, fault{Status: 503})
			w.inject("", 2, fault{Delay: 45 * time.Second})
			require.NoError(t, read(ctx, slow))
			require.ErrorContains(t, read(ctx, db), "timeout")
			assert.Contains(t, logs.String(), "retrying")

			require.NoError(t, slow.Close())
			require.ErrorIs(t, read(ctx, slow), terrascale.ErrClosed)
			require.NoError(t, read(ctx, db))
			for _, opt := range []terrascale.Option{nil, terrascale.WithBaseURL(mockURL), unattended(w.Account), terrascale.FromEnv()} {
				require.ErrorIs(t, second(db.With(opt)), terrascale.ErrInvalidArgument)
			}
		}
		require.ErrorIs(t, second(w.database(w.APIKey).With(terrascale.WithOrganization("org"))), terrascale.ErrInvalidArgument)

		view, err := mc.With()
		require.NoError(t, err)
		keeping := later(func() error { return view.KeepAlive(ctx) })
		require.NoError(t, mc.Close())
		require.ErrorIs(t, <-keeping, terrascale.ErrClosed)
		require.ErrorIs(t, call(ctx, view), terrascale.ErrClosed)
	})
}

func TestViewsWorkInSeveralOrganizationsOnOneLogin(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		store, teams := newMemoryStore(), []string{w.addOrganization(), w.addOrganization()}
		mc := w.client(unattended(w.Account), store.option())
		for hour := range 3 {
			require.NoError(t, together(20, func(i int) error {
				assert.Equal(t, teams[i%2], organizationOf(t, viewIn(t, mc, teams[i%2])))
				return nil
			}))
			assert.Equal(t, 2*(hour+1), w.count(routeSwitch))
			time.Sleep(time.Hour)
		}
		assert.Equal(t, 1, w.count(routeLogin))
		assert.Equal(t, w.Account.OrganizationID, store.stored().OrganizationID)

		view := viewIn(t, mc, teams[0])
		w.inject(routeSwitch, 1, fault{Status: 401, Delay: time.Second})
		slow := later(func() error { return call(t.Context(), view) })
		switchTo(t, mc, teams[1])
		require.NoError(t, <-slow)
		w.RevokeAccessTokens()
		assert.Equal(t, teams[0], organizationOf(t, view))
		assert.Equal(t, teams[1], organizationOf(t, mc))
		assert.Empty(t, tokenOf(t, view).RefreshToken)
		_, err := view.Auth.SwitchOrganization(t.Context(), terrascale.SwitchOrganizationRequest{OrganizationID: teams[1]})
		require.ErrorIs(t, err, terrascale.ErrInvalidArgument)
	})
}

func TestAViewNeverOutlivesItsUsersLogin(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		mc := w.loggedIn()
		view := viewIn(t, mc, w.addOrganization())
		require.NoError(t, call(t.Context(), view))
		require.NoError(t, mc.Logout(t.Context()))
		require.ErrorIs(t, call(t.Context(), view), terrascale.ErrNotLoggedIn)
		logIn(t, mc, w.addUser(terrascaletest.User{}))
		require.ErrorIs(t, call(t.Context(), view), terrascale.ErrForbidden)
	})
}

func TestAViewGoesOnWithAStaleTokenIfTheSwitchFails(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		view := viewIn(t, w.loggedIn(noRetries()), w.addOrganization())
		require.NoError(t, call(t.Context(), view))
		w.inject(routeSwitch, always, fault{Status: 404})
		time.Sleep(56 * time.Minute)
		for range 10 {
			require.NoError(t, call(t.Context(), view))
		}
		assert.Equal(t, 2, w.count(routeSwitch))
		time.Sleep(4 * time.Minute)
		err := call(t.Context(), view)
		require.ErrorContains(t, err, "entering the organization")
		require.NotErrorIs(t, err, terrascale.ErrNotFound)
	})
}

func TestSessionTellsWhoAndWhereWithNoRequest(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		require.ErrorIs(t, second(w.client().Session(t.Context())), terrascale.ErrNotLoggedIn)
		mc, team := w.loggedIn(), w.addOrganization()
		for organizationID, mc := range map[string]*terrascale.ManagementClient{w.Account.OrganizationID: mc, team: viewIn(t, mc, team)} {
			token, before := tokenOf(t, mc), w.count()
			session, err := mc.Session(t.Context())
			require.NoError(t, err)
			assert.Equal(t, terrascale.Session{
				Endpoint: w.URL, UserID: w.Account.UserID, Email: w.Account.Email, OrganizationID: organizationID,
				Token: token, IssuedAt: w.Now(), LoggedInAt: w.Now(),
			}, session)
			assert.Equal(t, before, w.count())
		}
	})
}
