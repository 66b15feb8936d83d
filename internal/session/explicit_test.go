package session_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/session"
)

func TestWhatALoginOrLogoutDoes(t *testing.T) {
	rules{
		"a login that fails changes nothing, whatever it brings": func(t *testing.T, w *world) {
			c := w.ada()
			fetch := func() (session.Grant, *session.Token, error) { return w.grant("bob"), nil, errBroken }
			require.ErrorIs(t, c.Replace(t.Context(), fetch), errBroken)
			assert.Equal(t, "a1", c.access())
		},
		"a login that a newer release's record refuses leaves the session as it was": func(t *testing.T, w *world) {
			c := w.ada()
			c.fail("save", session.ErrNewerFormat)
			require.ErrorIs(t, w.enter(c.Manager, "bob", 0), session.ErrNewerFormat)
			assert.Equal(t, "a1", c.access())
			require.NoError(t, c.lastReport())
		},
		"a login doesn't overwrite a store that panics": func(t *testing.T, w *world) {
			c := w.ada()
			c.panicIn("load")
			require.ErrorIs(t, w.enter(c.Manager, "bob", 0), operr.ErrPanic)
			assert.Equal(t, "ada", w.store.get().UserID)
		},
		"a login cuts a refresh short, whose callers get the new token": func(t *testing.T, w *world) {
			c := w.ada()
			time.Sleep(time.Hour)
			c.slow("refresh", time.Minute)
			waiting, began := later(c.tokenErr), time.Now()
			c.logIn("bob")
			require.NoError(t, <-waiting)
			assert.Equal(t, time.Second, time.Since(began))
		},
		"an unsaved login gives way to a logout, and says so": func(t *testing.T, w *world) {
			c := w.ada()
			c.fail("save", errBroken)
			c.logIn("bob")
			w.put(session.Session{})
			c.mend("save")
			time.Sleep(time.Minute)
			require.ErrorContains(t, c.lastReport(), "another client logged out")
			assert.Zero(t, w.store.get())
		},
		"a logout clears nothing without the lock": func(t *testing.T, w *world) {
			c := w.ada()
			c.fail("lock", errBroken)
			require.ErrorIs(t, c.Logout(t.Context()), errBroken)
			assert.Equal(t, "lock", c.took())
		},
		"a logout ends the tries at a save": func(t *testing.T, w *world) {
			c := w.ada()
			c.fail("save", errBroken)
			c.refreshed()
			require.NoError(t, c.Logout(t.Context()))
			assert.Zero(t, c.waitingSaves())
		},
		"a save that a logout cuts short is no failure": func(t *testing.T, w *world) {
			c := w.ada()
			c.slow("save", time.Second)
			refreshing := later(func() error { return c.refreshErr("") })
			require.NoError(t, c.Logout(t.Context()))
			require.ErrorIs(t, <-refreshing, session.ErrNotLoggedIn)
			require.NoError(t, c.lastReport())
		},
		"a logout's error shows no token": func(t *testing.T, w *world) {
			c := w.ada()
			c.fail("clear", fmt.Errorf("%w: a1 r1", errBroken))
			require.ErrorContains(t, c.Logout(t.Context()), "broken: [redacted] [redacted]")
		},
	}.check(t)
}

func TestWhenAStaticTokenIsUsed(t *testing.T) {
	static := func(w *world) *client {
		c := w.ada()
		c.SetAccessToken("static", nil)
		return c
	}
	slowLogin := func(c *client) <-chan error {
		return later(func() error { return c.w.enter(c.Manager, "bob", time.Minute) })
	}
	rules{
		"a login ends it": func(t *testing.T, w *world) {
			c := static(w)
			c.logIn("bob")
			assert.Equal(t, "a2", c.access())
		},
		"a logout ends it": func(t *testing.T, w *world) {
			c := static(w)
			require.NoError(t, c.Logout(t.Context()))
			require.ErrorIs(t, c.tokenErr(), session.ErrNotLoggedIn)
		},
		"the session's own token ends it": func(t *testing.T, w *world) {
			c := static(w)
			c.SetAccessToken("a1", nil)
			assert.Equal(t, "r1", w.token(c.Manager).RefreshToken)
		},
		"a refresh of the session ends it, and any login that began earlier": func(t *testing.T, w *world) {
			c := static(w)
			login := slowLogin(c)
			require.NoError(t, c.refreshErr("r1"))
			require.ErrorIs(t, <-login, session.ErrMismatch)
			assert.Equal(t, "a2", c.access())
		},
		"it beats a login that began earlier": func(t *testing.T, w *world) {
			c := w.ada()
			login := slowLogin(c)
			c.SetAccessToken("static", nil)
			require.ErrorIs(t, <-login, session.ErrMismatch)
		},
		"it beats a login that is being saved": func(t *testing.T, w *world) {
			c := w.ada()
			c.before("save", func() { c.SetAccessToken("static", nil) })
			c.logIn("bob")
			assert.Equal(t, "static", c.access())
		},
		"it beats a refresh that began earlier": func(t *testing.T, w *world) {
			c := w.ada()
			w.client().refreshed()
			c.before("load", func() { c.SetAccessToken("static", nil) })
			require.ErrorIs(t, c.refreshErr("r2"), session.ErrMismatch)
			assert.Equal(t, "static", c.access())
		},
		"the session's own tokens beat no login": func(t *testing.T, w *world) {
			c := w.ada()
			login := slowLogin(c)
			c.SetAccessToken("a1", nil)
			require.NoError(t, c.refreshErr("r1"))
			require.NoError(t, <-login)
		},
		"a malformed one fails calls until the next, even if it is the session's": func(t *testing.T, w *world) {
			c := w.ada()
			c.SetAccessToken("a1", errBroken)
			require.ErrorIs(t, c.tokenErr(), errBroken)
			c.SetAccessToken("static", nil)
			assert.Equal(t, "static", c.access())
		},
		"a refused one doesn't renew the session behind it": func(t *testing.T, w *world) {
			c := static(w)
			time.Sleep(time.Hour)
			c.Refuse(c.Current())
			require.ErrorIs(t, c.tokenErr(), session.ErrExpired)
			assert.Empty(t, c.took())
		},
		"another client's logout doesn't end it": func(t *testing.T, w *world) {
			c := w.ada()
			w.put(session.Session{})
			require.ErrorIs(t, c.refreshErr(""), session.ErrNotLoggedIn)
			c.SetAccessToken("static", nil)
			assert.Equal(t, "static", c.access())
		},
	}.check(t)
}

func TestWhatASwitchDoes(t *testing.T) {
	// A switch from a session that the client no longer has counts as a login of its own.
	fromFormer := func(refreshToken, want string, leave func(*client)) func(*testing.T, *world) {
		return func(t *testing.T, w *world) {
			c := w.ada()
			from := c.Current()
			leave(c)
			time.Sleep(time.Second)
			require.NoError(t, c.switchTo(from, refreshToken))
			stored := w.store.get()
			assert.Equal(t, []string{"ada", "team", want}, []string{stored.UserID, stored.OrganizationID, stored.RefreshToken})
			assert.WithinDuration(t, time.Now(), stored.LoggedInAt, 0)
		}
	}
	asBob := func(c *client) { c.logIn("bob") }
	rules{
		"it keeps the user and the login's date": func(t *testing.T, w *world) {
			c := w.ada()
			from := c.Current()
			time.Sleep(time.Second)
			require.NoError(t, c.switchTo(from, "new"))
			assert.Equal(t, []any{"ada", from.LoggedInAt}, []any{w.store.get().UserID, w.store.get().LoggedInAt})
		},
		"it brings no spent refresh token back": func(t *testing.T, w *world) {
			c := w.ada()
			from := c.Current()
			c.refreshed()
			require.NoError(t, c.switchTo(from, "r1"))
			assert.Equal(t, "r2", w.store.get().RefreshToken)
		},
		"without a refresh token, it waits for the one that is on its way": func(t *testing.T, w *world) {
			c := w.ada()
			from := c.Current()
			c.slow("refresh", time.Second)
			later(func() error { return c.refreshErr("") })
			require.NoError(t, c.switchTo(from, ""))
			assert.Equal(t, "r2", w.store.get().RefreshToken)
		},
		"the former access token is no longer the session's, but its refresh tokens are": func(t *testing.T, w *world) {
			c := w.ada()
			c.refreshed()
			require.NoError(t, c.switchTo(c.Current(), ""))
			assert.Equal(t, session.Identity{User: "ada", Organization: "team"}, c.Current().Identity)
			require.NoError(t, c.refreshErr("r1"))
			c.SetAccessToken("a2", nil)
			assert.Equal(t, "a2", c.access())
		},
		"a logout ends it, even if its login was saved only as it began": func(t *testing.T, w *world) {
			c := w.client()
			c.fail("save", errBroken)
			c.logIn("ada")
			c.on("save", func(context.Context) error { time.Sleep(20 * time.Second); return nil })
			time.Sleep(10 * time.Second)
			c.before("load", func() { w.put(session.Session{}) })
			require.NoError(t, c.switchTo(c.Current(), "new"))
			assert.Zero(t, w.store.get())
		},
		"it replaces another user's login of this client":       fromFormer("new", "new", asBob),
		"it doesn't take that user's refresh token for its own": fromFormer("", "r1", asBob),
		"it follows a logout of this client":                    fromFormer("", "r1", func(c *client) { _ = c.Logout(c.w.t.Context()) }),
	}.check(t)
}

func TestWhatRefreshDoesWithAToken(t *testing.T) {
	rules{
		"an expired session is refreshed once": func(t *testing.T, w *world) {
			c := w.ada()
			time.Sleep(time.Hour)
			require.NoError(t, c.refreshErr(""))
			assert.Equal(t, "a2", c.access())
		},
		"another client's refresh counts for its own": func(t *testing.T, w *world) {
			c := w.ada()
			w.client().refreshed()
			require.NoError(t, c.refreshErr(""))
			assert.Equal(t, "lock load", c.took())
		},
		"the stored token goes on with the session, which still knows its spent ones": func(t *testing.T, w *world) {
			c := w.ada()
			w.client().refreshed()
			require.NoError(t, c.refreshErr("r2"))
			c.took()
			require.NoError(t, c.refreshErr("r1"))
			assert.Empty(t, c.took())
		},
		"the stored token undoes a logout that failed": func(t *testing.T, w *world) {
			c := w.ada()
			c.fail("clear", errBroken)
			require.Error(t, c.Logout(t.Context()))
			require.NoError(t, c.refreshErr("r1"))
			time.Sleep(time.Hour)
			assert.Equal(t, "a3", c.access())
		},
		"the stored token gives way to a later static one": func(t *testing.T, w *world) {
			c := w.ada()
			w.client().logIn("bob")
			c.before("load", func() { c.SetAccessToken("static", nil) })
			require.ErrorIs(t, c.refreshErr("r2"), session.ErrMismatch)
			assert.NotContains(t, c.took(), "refresh")
		},
		"a token that is stored for another endpoint is from elsewhere": func(t *testing.T, w *world) {
			w.put(session.Session{Endpoint: "staging", UserID: "bob", RefreshToken: w.grant("bob").RefreshToken})
			require.NoError(t, w.client().refreshErr("r1"))
			assert.Empty(t, w.store.get().Endpoint+w.store.get().UserID)
		},
		"a token from elsewhere begins a session of its own": func(t *testing.T, w *world) {
			c := w.ada()
			require.NoError(t, c.refreshErr(w.grant("bob").RefreshToken))
			assert.Equal(t, []string{"", "a3"}, []string{w.store.get().UserID, w.store.get().AccessToken})
			assert.True(t, w.live["r1"])
		},
		"it replaces a damaged record": func(t *testing.T, w *world) {
			c := w.client()
			c.fail("load", session.ErrDamaged)
			require.NoError(t, c.refreshErr(w.grant("bob").RefreshToken))
			assert.Equal(t, "a2", w.store.get().AccessToken)
		},
		"it isn't spent without the lock, since it may be the stored one": func(t *testing.T, w *world) {
			c := w.client()
			c.fail("lock", errBroken)
			require.ErrorIs(t, c.refreshErr("r1"), errBroken)
			assert.Equal(t, "lock", c.took())
		},
		"it gives way to a later logout": func(t *testing.T, w *world) {
			c := w.client()
			c.before("refresh", func() { _ = c.Logout(t.Context()) })
			require.ErrorIs(t, c.refreshErr(w.grant("bob").RefreshToken), session.ErrMismatch)
			assert.Zero(t, w.store.get())
		},
		"its successor is saved though the caller has left": func(t *testing.T, w *world) {
			c := w.client()
			c.slow("refresh", time.Minute)
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			_, err := c.Refresh(ctx, w.grant("bob").RefreshToken)
			require.ErrorIs(t, err, context.DeadlineExceeded)
			time.Sleep(time.Minute)
			assert.Equal(t, "a2", w.store.get().AccessToken)
		},
		"a panic is returned": func(t *testing.T, w *world) {
			c := w.client()
			c.panicIn("refresh")
			require.ErrorIs(t, c.refreshErr("r1"), operr.ErrPanic)
		},
	}.check(t)
}
