package terrascale_test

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

func TestAWrongClockDoesNoHarm(t *testing.T) {
	kit.EachInBubble(t, map[string]time.Duration{"ahead": 400 * time.Hour, "behind": -400 * time.Hour}, func(t *testing.T, w *kit.World, skew time.Duration) {
		mc := w.LoggedIn(terrascale.WithClock(func() time.Time { return w.Now().Add(skew) }))
		require.NoError(t, kit.Call(t.Context(), mc))
		assert.Zero(t, w.Count(kit.RouteRefresh))
		time.Sleep(time.Hour)
		require.NoError(t, kit.Call(t.Context(), mc))
		assert.Equal(t, 1, w.Count(kit.RouteRefresh))
		assert.Equal(t, 2, w.Count(kit.RouteMe), "no expired token was sent")
	})
}

func TestASuspendedMachineRefreshesOnWaking(t *testing.T) {
	w := kit.OnLoopback(t)
	mc := w.LoggedIn(terrascale.WithClock(time.Now))
	assert.NotContains(t, kit.TokenOf(t, mc).ExpiresAt.String(), "m=", "a monotonic reading stands still during a suspend")

	mc = w.LoggedIn()
	w.Advance(9 * time.Hour) // no timer sees this
	require.NoError(t, kit.Call(t.Context(), mc))
	assert.Equal(t, 1, w.Count(kit.RouteMe))
}

func TestRefreshReplyWithNoRefreshTokenKeepsTheOldOne(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc := w.LoggedIn()
		old := kit.TokenOf(t, mc)
		w.Fail(kit.RouteRefresh, 1, kit.Fault{Status: 200, Body: `{"accessToken":"next"}`})
		time.Sleep(time.Hour)
		assert.Equal(t, terrascale.Token{AccessToken: "next", RefreshToken: old.RefreshToken, ExpiresAt: w.Now().Add(time.Hour)}, kit.TokenOf(t, mc))
	})
}

func TestStaleTokenIsRefreshedInTheBackground(t *testing.T) {
	type life struct{ total, fresh time.Duration }
	kit.EachInBubble(t, map[string]life{
		"last five minutes": {time.Hour, 55 * time.Minute},
		"half a short life": {4 * time.Minute, 2 * time.Minute},
	}, func(t *testing.T, w *kit.World, c life) {
		w.SetTokenLifetime(c.total)
		mc := w.LoggedIn()
		old := kit.TokenOf(t, mc)
		time.Sleep(c.fresh - time.Second)
		require.NoError(t, kit.Call(t.Context(), mc))
		synctest.Wait()
		assert.Zero(t, w.Count(kit.RouteRefresh))

		time.Sleep(time.Second)
		w.Fail(kit.RouteRefresh, 1, kit.Fault{Delay: 200 * time.Millisecond})
		start := time.Now()
		require.NoError(t, kit.Together(100, func(int) error { return kit.Call(t.Context(), mc) }))
		assert.Zero(t, time.Since(start), "no call waits for the refresh")
		assert.Equal(t, old, kit.TokenOf(t, mc))

		time.Sleep(time.Second)
		assert.NotEqual(t, old, kit.TokenOf(t, mc))
		assert.Equal(t, 1, w.Count(kit.RouteRefresh))
	})
}

func TestFailedBackgroundRefreshCoolsDown(t *testing.T) {
	kit.EachInBubble(t, map[string]int{"passing fault": 503, "rejection": 401}, func(t *testing.T, w *kit.World, status int) {
		mc := w.LoggedIn(kit.NoRetries())
		w.Fail(kit.RouteRefresh, 1, kit.Fault{Status: status})
		time.Sleep(55 * time.Minute)
		for range 29 {
			require.NoError(t, kit.Call(t.Context(), mc))
			time.Sleep(time.Second)
		}
		assert.Equal(t, 1, w.Count(kit.RouteRefresh))

		time.Sleep(time.Second)
		require.NoError(t, kit.Call(t.Context(), mc), "the token is good until it expires")
		synctest.Wait()
		assert.Equal(t, map[int]int{503: 2, 401: 1}[status], w.Count(kit.RouteRefresh))
	})
}

func TestAThousandCallersShareOneRefresh(t *testing.T) {
	kit.EachInBubble(t, map[string]func(*kit.World){
		"expired": func(*kit.World) { time.Sleep(time.Hour) },
		"refused": (*kit.World).RevokeAccessTokens,
	}, func(t *testing.T, w *kit.World, spoil func(*kit.World)) {
		mc := w.LoggedIn()
		spoil(w)
		w.Fail(kit.RouteRefresh, 1, kit.Fault{Delay: time.Second})
		require.NoError(t, kit.Together(1000, func(int) error { return kit.Call(t.Context(), mc) }))
		assert.Equal(t, 1, w.Count(kit.RouteRefresh))
	})
}

func TestAWaiterLeavesAndTheRefreshGoesOn(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc := w.LoggedIn()
		time.Sleep(time.Hour)
		w.Fail(kit.RouteRefresh, 1, kit.Fault{Applied: true, Delay: 10 * time.Second})
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		start := time.Now()
		require.ErrorIs(t, kit.Call(ctx, mc), context.DeadlineExceeded)
		assert.Equal(t, time.Second, time.Since(start))

		require.NoError(t, kit.Call(t.Context(), mc))
		assert.Equal(t, 1, w.Count(kit.RouteRefresh))
	})
}

func TestTheRefreshHasItsOwnDeadline(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc := w.LoggedIn(terrascale.WithRetry(terrascale.RetryPolicy{MaxRetries: 1000}))
		time.Sleep(time.Hour)
		w.Fail(kit.RouteRefresh, 2, kit.Fault{Delay: time.Hour})
		start := time.Now()
		err := kit.Call(t.Context(), mc)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.NotErrorIs(t, err, terrascale.ErrSessionExpired)
		assert.Equal(t, time.Minute, time.Since(start))
		require.NoError(t, kit.Call(t.Context(), mc))
	})
}

func TestCloseWaitsForARefreshInFlight(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		mc := w.LoggedIn(store.Option())
		old := kit.TokenOf(t, mc)
		time.Sleep(56 * time.Minute)
		w.Fail(kit.RouteRefresh, 1, kit.Fault{Applied: true, Delay: 20 * time.Second})
		require.NoError(t, kit.Call(t.Context(), mc))

		require.NoError(t, mc.Close())
		assert.NotEqual(t, old, store.Stored().Token)
		require.NoError(t, mc.Close())
	})
}

func TestAClosedClientSendsNothing(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		ctx, mc := t.Context(), w.LoggedIn()
		require.NoError(t, mc.Close())
		for _, err := range []error{
			kit.Call(ctx, mc), mc.KeepAlive(ctx), kit.Second(mc.Token(ctx)), kit.Second(mc.Plans.List(ctx)),
			kit.Second(mc.Auth.LoginWithPassword(ctx, kit.Credentials(w.Account))),
			kit.Second(mc.Auth.VerifyMFA(ctx, terrascale.MFAVerifyRequest{})),
			kit.Second(mc.Auth.CreateMFAChallenge(ctx, terrascale.CreateMFAChallengeRequest{FactorID: "f"})),
			kit.Second(mc.Auth.RefreshToken(ctx, terrascale.RefreshTokenRequest{})),
			kit.Second(mc.Auth.RefreshToken(ctx, terrascale.RefreshTokenRequest{RefreshToken: "rt_other"})),
		} {
			require.ErrorIs(t, err, terrascale.ErrClosed)
		}
		assert.Len(t, w.Requests(), 1)
	})
}

func TestPassingFaultsDontEndTheSession(t *testing.T) {
	kit.EachInBubble(t, map[string]kit.Fault{
		"503":             {Status: 503},
		"429":             {Status: 429},
		"404":             {Status: 404},
		"HTML 403":        {Status: 403, Body: "<html>blocked</html>"},
		"HTML 200":        {Status: 200, Body: "<html>sign in</html>"},
		"cut 401":         {Status: 401, Truncate: true},
		"200 of no token": {Status: 200, Body: "{}"},
		"dropped":         {Drop: true},
	}, func(t *testing.T, w *kit.World, f kit.Fault) {
		mc := w.LoggedIn(kit.NoRetries())
		time.Sleep(time.Hour)
		w.Fail(kit.RouteRefresh, 1, f)
		err := kit.Call(t.Context(), mc)
		require.ErrorContains(t, err, "Auth.RefreshToken")
		require.NotErrorIs(t, err, terrascale.ErrSessionExpired)
		require.NotErrorIs(t, err, terrascale.ErrNotFound, "it isn't the user who is missing")
		require.NoError(t, kit.Call(t.Context(), mc), "an expired token has no cool-down")
	})
}

func TestARefreshIsRetriedPromptly(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc := w.LoggedIn()
		time.Sleep(time.Hour)
		w.Fail(kit.RouteRefresh, 1, kit.Fault{Drop: true})
		w.Fail(kit.RouteRefresh, 1, kit.Fault{Status: 502})
		start := time.Now()
		require.NoError(t, kit.Call(t.Context(), mc))
		assert.LessOrEqual(t, time.Since(start), 1500*time.Millisecond)
	})
}

func TestARejectedRefreshEndsTheSession(t *testing.T) {
	kit.EachInBubble(t, map[string]kit.Fault{
		"400": {Status: 400}, "403": {Status: 403}, "empty 401": {Status: 401, Body: " "},
	}, func(t *testing.T, w *kit.World, f kit.Fault) {
		mc := w.LoggedIn()
		time.Sleep(time.Hour)
		w.Fail(kit.RouteRefresh, 1, f)
		for range 3 {
			require.ErrorIs(t, kit.Call(t.Context(), mc), terrascale.ErrSessionExpired)
		}
		assert.Equal(t, 1, w.Count(kit.RouteRefresh, kit.RouteMe))
		kit.LogIn(t, mc, w.Account)
		require.NoError(t, kit.Call(t.Context(), mc))
	})
}

func TestA401CausesOneRefreshAndOneReplay(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc := w.LoggedIn()
		w.Fail(kit.RouteMe, kit.Always, kit.Fault{Status: 401})
		err := kit.Call(t.Context(), mc)
		require.ErrorIs(t, err, terrascale.ErrUnauthorized)
		require.NotErrorIs(t, err, terrascale.ErrSessionExpired)
		assert.Equal(t, 2, w.Count(kit.RouteMe))
		assert.Equal(t, 1, w.Count(kit.RouteRefresh))
	})
}

func TestALate401CausesNoSecondRefresh(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc := w.LoggedIn()
		w.RevokeAccessTokens()
		w.Fail(kit.RouteMe, 1, kit.Fault{Applied: true, Delay: 5 * time.Second})
		slow := kit.Later(func() error { return kit.Call(t.Context(), mc) })
		require.NoError(t, kit.Call(t.Context(), mc))
		require.NoError(t, <-slow)
		assert.Equal(t, 1, w.Count(kit.RouteRefresh))
	})
}

func TestALateRefreshChangesNothing(t *testing.T) {
	kit.EachInBubble(t, kit.Choices(), func(t *testing.T, w *kit.World, choose kit.Choice) {
		store := kit.NewMemoryStore()
		mc := w.LoggedIn(store.Option())
		time.Sleep(56 * time.Minute)
		w.Fail(kit.RouteRefresh, 1, kit.Fault{Applied: true, Delay: 10 * time.Second})
		require.NoError(t, kit.Call(t.Context(), mc))
		synctest.Wait()

		want := choose(t, w, mc)
		time.Sleep(2 * time.Hour)
		assert.Equal(t, want, store.Stored().OrganizationID)
		if want == "" {
			require.ErrorIs(t, kit.Call(t.Context(), mc), terrascale.ErrNotLoggedIn)
		} else {
			assert.Equal(t, want, kit.OrganizationOf(t, mc))
		}
	})
}

func TestARequestIsNeverReplayedAsSomeoneElse(t *testing.T) {
	kit.EachInBubble(t, kit.Choices(), func(t *testing.T, w *kit.World, choose kit.Choice) {
		mc := w.LoggedIn()
		w.Fail(kit.RouteCreateKey, 1, kit.Fault{Status: 401, Delay: 5 * time.Second})
		slow := kit.Later(func() error { return kit.Second(mc.APIKeys.Create(t.Context(), kit.KeyRequest())) })
		want := terrascale.ErrSessionMismatch
		if choose(t, w, mc) == "" {
			want = terrascale.ErrNotLoggedIn
		}
		require.ErrorIs(t, <-slow, want)
		assert.Equal(t, 1, w.Count(kit.RouteCreateKey))
	})
}

func TestASlowLoginGivesWayToALaterLogout(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc := w.Client()
		w.Fail(kit.RouteLogin, 1, kit.Fault{Delay: time.Second})
		slow := kit.Later(func() error { return kit.Second(mc.Auth.LoginWithPassword(t.Context(), kit.Credentials(w.Account))) })
		require.NoError(t, mc.Logout(t.Context()))
		require.ErrorIs(t, <-slow, terrascale.ErrSessionMismatch)
		require.ErrorIs(t, kit.Call(t.Context(), mc), terrascale.ErrNotLoggedIn)
	})
}

func TestKeepAliveKeepsAnIdleSession(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc := w.LoggedIn()
		ctx, cancel := context.WithCancel(t.Context())
		done := kit.Later(func() error { return mc.KeepAlive(ctx) })
		w.Fail(kit.RouteRefresh, 100, kit.Fault{Status: 503})
		time.Sleep(8 * 24 * time.Hour)
		cancel()
		require.ErrorIs(t, <-done, context.Canceled)
		require.NoError(t, kit.Call(t.Context(), mc))
		assert.InDelta(t, 8*24*60/55, w.Count(kit.RouteRefresh)-100, 5)
	})
}

func TestKeepAliveEndsWithTheSessionOrTheClient(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc := w.LoggedIn()
		done := kit.Later(func() error { return mc.KeepAlive(t.Context()) })
		require.NoError(t, mc.Close())
		require.ErrorIs(t, <-done, terrascale.ErrClosed)

		mc = w.LoggedIn()
		w.RevokeSessions()
		require.ErrorIs(t, mc.KeepAlive(t.Context()), terrascale.ErrSessionExpired)
	})
}

// wrapper is a token source around a client, as for metrics.
type wrapper struct{ mc *terrascale.ManagementClient }

func (w wrapper) Token(ctx context.Context) (terrascale.Token, error) { return w.mc.Token(ctx) }
func (w wrapper) Invalidate(token terrascale.Token)                   { w.mc.Invalidate(token) }

func TestInvalidateRenewsTheCurrentTokenOnce(t *testing.T) {
	kit.EachInBubble(t, map[string]string{"a client": kit.RouteRefresh, "a view": kit.RouteSwitch}, func(t *testing.T, w *kit.World, route string) {
		mc := w.LoggedIn()
		if route == kit.RouteSwitch {
			mc = kit.ViewIn(t, mc, w.NewOrganization())
		}
		refused := kit.TokenOf(t, mc)
		before := w.Count(route)
		mc.Invalidate(terrascale.Token{})
		assert.Equal(t, refused, kit.TokenOf(t, mc))
		require.NoError(t, kit.Together(50, func(int) error {
			mc.Invalidate(refused)
			return kit.Second(mc.Token(t.Context()))
		}))
		assert.NotEqual(t, refused, kit.TokenOf(t, mc))
		assert.Equal(t, before+1, w.Count(route))
	})
}

func TestASourceHearsOfA401(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		inner := w.Client(terrascale.WithTokenSource(wrapper{w.LoggedIn()}))
		mc := w.Client(terrascale.WithTokenSource(inner))
		w.RevokeAccessTokens()
		require.NoError(t, kit.Together(20, func(int) error { return kit.Call(t.Context(), mc) }))
		assert.Equal(t, 1, w.Count(kit.RouteRefresh))
	})
}
