package terrascale_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func TestAWrongClockDoesNoHarm(t *testing.T) {
	eachInBubble(t, map[string]time.Duration{"ahead": 400 * time.Hour, "behind": -400 * time.Hour}, func(t *testing.T, w *world, skew time.Duration) {
		mc := w.loggedIn(terrascale.WithClock(func() time.Time { return w.Now().Add(skew) }))
		require.NoError(t, call(t.Context(), mc))
		assert.Zero(t, w.count(routeRefresh))
		time.Sleep(time.Hour)
		require.NoError(t, call(t.Context(), mc))
		assert.Equal(t, 1, w.count(routeRefresh))
		assert.Equal(t, 2, w.count(routeMe), "no expired token was sent")
	})
}

func TestASuspendedMachineRefreshesOnWaking(t *testing.T) {
	w := onLoopback(t)
	mc := w.loggedIn(terrascale.WithClock(time.Now))
	assert.NotContains(t, tokenOf(t, mc).ExpiresAt.String(), "m=", "a monotonic reading stands still during a suspend")

	mc = w.loggedIn()
	w.Advance(9 * time.Hour) // no timer sees this
	require.NoError(t, call(t.Context(), mc))
	assert.Equal(t, 1, w.count(routeMe))
}

func TestRefreshReplyWithNoRefreshTokenKeepsTheOldOne(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		mc := w.loggedIn()
		old := tokenOf(t, mc)
		w.inject(routeRefresh, 1, fault{Status: 200, Body: `{"accessToken":"next"}`})
		time.Sleep(time.Hour)
		assert.Equal(t, terrascale.Token{AccessToken: "next", RefreshToken: old.RefreshToken, ExpiresAt: w.Now().Add(time.Hour)}, tokenOf(t, mc))
	})
}

func TestStaleTokenIsRefreshedInTheBackground(t *testing.T) {
	type life struct{ total, fresh time.Duration }
	eachInBubble(t, map[string]life{
		"last five minutes": {time.Hour, 55 * time.Minute},
		"half a short life": {4 * time.Minute, 2 * time.Minute},
	}, func(t *testing.T, w *world, c life) {
		w.SetTokenLifetime(c.total)
		mc := w.loggedIn()
		old := tokenOf(t, mc)
		time.Sleep(c.fresh - time.Second)
		require.NoError(t, call(t.Context(), mc))
		synctest.Wait()
		assert.Zero(t, w.count(routeRefresh))

		time.Sleep(time.Second)
		w.inject(routeRefresh, 1, fault{Delay: 200 * time.Millisecond})
		start := time.Now()
		require.NoError(t, together(100, func(int) error { return call(t.Context(), mc) }))
		assert.Zero(t, time.Since(start), "no call waits for the refresh")
		assert.Equal(t, old, tokenOf(t, mc))

		time.Sleep(time.Second)
		assert.NotEqual(t, old, tokenOf(t, mc))
		assert.Equal(t, 1, w.count(routeRefresh))
	})
}

func TestFailedBackgroundRefreshCoolsDown(t *testing.T) {
	eachInBubble(t, map[string]int{"passing fault": 503, "rejection": 401}, func(t *testing.T, w *world, status int) {
		mc := w.loggedIn(noRetries())
		w.inject(routeRefresh, 1, fault{Status: status})
		time.Sleep(55 * time.Minute)
		for range 29 {
			require.NoError(t, call(t.Context(), mc))
			time.Sleep(time.Second)
		}
		assert.Equal(t, 1, w.count(routeRefresh))

		time.Sleep(time.Second)
		require.NoError(t, call(t.Context(), mc), "the token is good until it expires")
		synctest.Wait()
		assert.Equal(t, map[int]int{503: 2, 401: 1}[status], w.count(routeRefresh))
	})
}

func TestAThousandCallersShareOneRefresh(t *testing.T) {
	eachInBubble(t, map[string]func(*world){
		"expired": func(*world) { time.Sleep(time.Hour) },
		"refused": (*world).RevokeAccessTokens,
	}, func(t *testing.T, w *world, spoil func(*world)) {
		mc := w.loggedIn()
		spoil(w)
		w.inject(routeRefresh, 1, fault{Delay: time.Second})
		require.NoError(t, together(1000, func(int) error { return call(t.Context(), mc) }))
		assert.Equal(t, 1, w.count(routeRefresh))
	})
}

func TestAWaiterLeavesAndTheRefreshGoesOn(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		mc := w.loggedIn()
		time.Sleep(time.Hour)
		w.inject(routeRefresh, 1, fault{Applied: true, Delay: 10 * time.Second})
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		start := time.Now()
		require.ErrorIs(t, call(ctx, mc), context.DeadlineExceeded)
		assert.Equal(t, time.Second, time.Since(start))

		require.NoError(t, call(t.Context(), mc))
		assert.Equal(t, 1, w.count(routeRefresh))
	})
}

func TestTheRefreshHasItsOwnDeadline(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		mc := w.loggedIn(terrascale.WithRetry(terrascale.RetryPolicy{MaxRetries: 1000}))
		time.Sleep(time.Hour)
		w.inject(routeRefresh, 2, fault{Delay: time.Hour})
		start := time.Now()
		err := call(t.Context(), mc)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.NotErrorIs(t, err, terrascale.ErrSessionExpired)
		assert.Equal(t, time.Minute, time.Since(start))
		require.NoError(t, call(t.Context(), mc))
	})
}

func TestCloseWaitsForARefreshInFlight(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		store := newMemoryStore()
		mc := w.loggedIn(store.option())
		old := tokenOf(t, mc)
		time.Sleep(56 * time.Minute)
		w.inject(routeRefresh, 1, fault{Applied: true, Delay: 20 * time.Second})
		require.NoError(t, call(t.Context(), mc))

		require.NoError(t, mc.Close())
		assert.NotEqual(t, old, store.stored().Token)
		require.NoError(t, mc.Close())
	})
}

func TestAClosedClientSendsNothing(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		ctx, mc := t.Context(), w.loggedIn()
		require.NoError(t, mc.Close())
		for _, err := range []error{
			call(ctx, mc), mc.KeepAlive(ctx), second(mc.Token(ctx)), second(mc.Plans.List(ctx)),
			second(mc.Auth.LoginWithPassword(ctx, credentials(w.Account))),
			second(mc.Auth.VerifyMFA(ctx, terrascale.MFAVerifyRequest{})),
			second(mc.Auth.CreateMFAChallenge(ctx, terrascale.CreateMFAChallengeRequest{FactorID: "f"})),
			second(mc.Auth.RefreshToken(ctx, terrascale.RefreshTokenRequest{})),
			second(mc.Auth.RefreshToken(ctx, terrascale.RefreshTokenRequest{RefreshToken: "rt_other"})),
		} {
			require.ErrorIs(t, err, terrascale.ErrClosed)
		}
		assert.Len(t, w.Requests(), 1)
	})
}

func TestPassingFaultsDontEndTheSession(t *testing.T) {
	eachInBubble(t, map[string]fault{
		"503":             {Status: 503},
		"429":             {Status: 429},
		"404":             {Status: 404},
		"HTML 403":        {Status: 403, Body: "<html>blocked</html>"},
		"HTML 200":        {Status: 200, Body: "<html>sign in</html>"},
		"cut 401":         {Status: 401, Truncate: true},
		"200 of no token": {Status: 200, Body: "{}"},
		"dropped":         {Drop: true},
	}, func(t *testing.T, w *world, f fault) {
		mc := w.loggedIn(noRetries())
		time.Sleep(time.Hour)
		w.inject(routeRefresh, 1, f)
		err := call(t.Context(), mc)
		require.ErrorContains(t, err, "Auth.RefreshToken")
		require.NotErrorIs(t, err, terrascale.ErrSessionExpired)
		require.NotErrorIs(t, err, terrascale.ErrNotFound, "it isn't the user who is missing")
		require.NoError(t, call(t.Context(), mc), "an expired token has no cool-down")
	})
}

func TestARefreshIsRetriedPromptly(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		mc := w.loggedIn()
		time.Sleep(time.Hour)
		w.inject(routeRefresh, 1, fault{Drop: true})
		w.inject(routeRefresh, 1, fault{Status: 502})
		start := time.Now()
		require.NoError(t, call(t.Context(), mc))
		assert.LessOrEqual(t, time.Since(start), 1500*time.Millisecond)
	})
}

func TestARejectedRefreshEndsTheSession(t *testing.T) {
	eachInBubble(t, map[string]fault{
		"400": {Status: 400}, "403": {Status: 403}, "empty 401": {Status: 401, Body: " "},
	}, func(t *testing.T, w *world, f fault) {
		mc := w.loggedIn()
		time.Sleep(time.Hour)
		w.inject(routeRefresh, 1, f)
		for range 3 {
			require.ErrorIs(t, call(t.Context(), mc), terrascale.ErrSessionExpired)
		}
		assert.Equal(t, 1, w.count(routeRefresh, routeMe))
		logIn(t, mc, w.Account)
		require.NoError(t, call(t.Context(), mc))
	})
}

func TestA401CausesOneRefreshAndOneReplay(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		mc := w.loggedIn()
		w.inject(routeMe, always, fault{Status: 401})
		err := call(t.Context(), mc)
		require.ErrorIs(t, err, terrascale.ErrUnauthorized)
		require.NotErrorIs(t, err, terrascale.ErrSessionExpired)
		assert.Equal(t, 2, w.count(routeMe))
		assert.Equal(t, 1, w.count(routeRefresh))
	})
}

func TestALate401CausesNoSecondRefresh(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		mc := w.loggedIn()
		w.RevokeAccessTokens()
		w.inject(routeMe, 1, fault{Applied: true, Delay: 5 * time.Second})
		slow := later(func() error { return call(t.Context(), mc) })
		require.NoError(t, call(t.Context(), mc))
		require.NoError(t, <-slow)
		assert.Equal(t, 1, w.count(routeRefresh))
	})
}

// choice is something that the user does to the session. It returns the
// organization that calls should then act in, or "" for none.
type choice func(*testing.T, *world, *terrascale.ManagementClient) string

func choices() map[string]choice {
	return map[string]choice{
		"logout": func(t *testing.T, _ *world, mc *terrascale.ManagementClient) string {
			require.NoError(t, mc.Logout(t.Context()))
			return ""
		},
		"login": func(t *testing.T, w *world, mc *terrascale.ManagementClient) string {
			return logIn(t, mc, w.addUser(terrascaletest.User{})).PersonalOrgID
		},
		"switch": func(t *testing.T, w *world, mc *terrascale.ManagementClient) string {
			team := w.addOrganization()
			switchTo(t, mc, team)
			return team
		},
	}
}

func TestALateRefreshChangesNothing(t *testing.T) {
	eachInBubble(t, choices(), func(t *testing.T, w *world, choose choice) {
		store := newMemoryStore()
		mc := w.loggedIn(store.option())
		time.Sleep(56 * time.Minute)
		w.inject(routeRefresh, 1, fault{Applied: true, Delay: 10 * time.Second})
		require.NoError(t, call(t.Context(), mc))
		synctest.Wait()

		want := choose(t, w, mc)
		time.Sleep(2 * time.Hour)
		assert.Equal(t, want, store.stored().OrganizationID)
		if want == "" {
			require.ErrorIs(t, call(t.Context(), mc), terrascale.ErrNotLoggedIn)
		} else {
			assert.Equal(t, want, organizationOf(t, mc))
		}
	})
}

func TestARequestIsNeverReplayedAsSomeoneElse(t *testing.T) {
	eachInBubble(t, choices(), func(t *testing.T, w *world, choose choice) {
		mc := w.loggedIn()
		w.inject(routeCreateKey, 1, fault{Status: 401, Delay: 5 * time.Second})
		slow := later(func() error { return second(mc.APIKeys.Create(t.Context(), keyRequest())) })
		want := terrascale.ErrSessionMismatch
		if choose(t, w, mc) == "" {
			want = terrascale.ErrNotLoggedIn
		}
		require.ErrorIs(t, <-slow, want)
		assert.Equal(t, 1, w.count(routeCreateKey))
	})
}

func TestASlowLoginGivesWayToALaterLogout(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		mc := w.client()
		w.inject(routeLogin, 1, fault{Delay: time.Second})
		slow := later(func() error { return second(mc.Auth.LoginWithPassword(t.Context(), credentials(w.Account))) })
		require.NoError(t, mc.Logout(t.Context()))
		require.ErrorIs(t, <-slow, terrascale.ErrSessionMismatch)
		require.ErrorIs(t, call(t.Context(), mc), terrascale.ErrNotLoggedIn)
	})
}

func TestKeepAliveKeepsAnIdleSession(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		mc := w.loggedIn()
		ctx, cancel := context.WithCancel(t.Context())
		done := later(func() error { return mc.KeepAlive(ctx) })
		w.inject(routeRefresh, 100, fault{Status: 503})
		time.Sleep(8 * 24 * time.Hour)
		cancel()
		require.ErrorIs(t, <-done, context.Canceled)
		require.NoError(t, call(t.Context(), mc))
		assert.InDelta(t, 8*24*60/55, w.count(routeRefresh)-100, 5)
	})
}

func TestKeepAliveEndsWithTheSessionOrTheClient(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		mc := w.loggedIn()
		done := later(func() error { return mc.KeepAlive(t.Context()) })
		require.NoError(t, mc.Close())
		require.ErrorIs(t, <-done, terrascale.ErrClosed)

		mc = w.loggedIn()
		w.RevokeSessions()
		require.ErrorIs(t, mc.KeepAlive(t.Context()), terrascale.ErrSessionExpired)
	})
}
