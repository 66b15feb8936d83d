package session_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/session"
)

func TestWhichStepsARenewalTakes(t *testing.T) {
	nothing := func(*client) {}
	failing := func(step string, err error) func(*client) { return func(c *client) { c.fail(step, err) } }
	// unsaved leaves the client with a refresh token that no other has.
	unsaved := func(c *client) { c.fail("save", errBroken); c.refreshed() }
	// rejectedAfter has the store change while a refresh is rejected.
	rejectedAfter := func(change func(*session.Session)) func(*client) {
		return func(c *client) {
			c.on("refresh", func(context.Context) error {
				c.mend("refresh")
				s := c.w.store.get()
				g := c.w.grant("ada")
				s.AccessToken, s.RefreshToken = g.AccessToken, g.RefreshToken
				change(&s)
				c.w.put(s)
				return session.ErrExpired
			})
		}
	}
	// Each row's client has a token that the server has just refused.
	for _, row := range []struct {
		rule    string
		options []option
		prepare func(*client)
		steps   string
		err     error
	}{
		{"a refresh comes between a load and a save", nil, nothing, "lock load refresh save", nil},
		{"a fresh stored token needs no lock", []option{withPeek}, func(c *client) { c.w.client().refreshed() }, "peek", nil},
		{"a load that fails without the lock is tried with it", []option{withPeek}, failing("peek", errBroken), "peek lock load refresh save", nil},
		{"one that panics isn't", []option{withPeek}, func(c *client) { c.panicIn("peek") }, "peek", operr.ErrPanic},
		{"an unsaved session goes straight to the lock", []option{withPeek}, unsaved, "lock load refresh save", nil},

		{"a shared refresh token isn't spent without the lock", nil, failing("lock", errBroken), "lock", errBroken},
		{"one that no other client has is", nil, func(c *client) { unsaved(c); c.fail("lock", errBroken) }, "lock refresh", nil},
		{"an unsaved switch still shares the one that it kept", nil, func(c *client) {
			c.fail("lock", errBroken)
			_ = c.switchTo(c.Current(), "") // The steps show whether it worked.
		}, "lock", errBroken},
		{"a store that is down leaves a login", []option{withPassword}, failing("lock", session.ErrUnavailable), "lock login", nil},
		{"a store that fails otherwise doesn't", []option{withPassword}, failing("lock", errBroken), "lock", errBroken},

		{"a refresh that fails is the end", []option{withPassword}, failing("refresh", errBroken), "lock load refresh", errBroken},
		{"after a rejection the store is read again", nil, failing("refresh", session.ErrExpired), "lock load refresh load", session.ErrExpired},
		{"but not for an unsaved session", nil, func(c *client) { unsaved(c); c.fail("refresh", session.ErrExpired) }, "lock load refresh save", session.ErrExpired},
		{"a usable token that is found then is used", nil, rejectedAfter(func(*session.Session) {}), "lock load refresh load", nil},
		{"an expired one is refreshed", nil, rejectedAfter(func(s *session.Session) { s.ExpiresAt = time.Now() }), "lock load refresh load refresh save", nil},
		{"another user's forbids a login", []option{withPassword}, rejectedAfter(func(s *session.Session) { s.UserID = "bob" }), "lock load refresh load", session.ErrMismatch},
		{"an empty store is a logout", nil, rejectedAfter(func(s *session.Session) { *s = session.Session{} }), "lock load refresh load", session.ErrNotLoggedIn},
		{"during the pause nothing is tried but a load", []option{withReadOnlyStore}, func(c *client) {
			c.fail("refresh", session.ErrExpired)
			_ = c.refreshErr("") // The steps show that it was rejected.
		}, "lock load", session.ErrExpired},
		{"no empty refresh token is sent", nil, func(c *client) {
			c.w.put(session.Session{UserID: "ada", AccessToken: "bare", LoggedInAt: c.Current().LoggedInAt})
		}, "lock load load", session.ErrExpired},

		{"with a read-only store, a login spares the refresh token", []option{withReadOnlyStore, withPassword}, nothing, "lock load check login save", nil},
		{"even if it fails for now", []option{withReadOnlyStore, withPassword}, failing("login", errBroken), "lock load check login", errBroken},
		{"but not if it fails for good", []option{withReadOnlyStore, withPassword}, failing("login", session.ErrNotLoggedIn), "lock load check login refresh save", nil},
		{"without a password the refresh is all that is left", []option{withReadOnlyStore}, nothing, "lock load check refresh save", nil},
		{"an unsaved session has nothing to spare", []option{withReadOnlyStore}, unsaved, "lock load refresh save", nil},

		{"a session in a lost organization is marked in the store", []option{withPassword}, func(c *client) {
			c.fail("refresh", session.ErrExpired)
			c.fail("login", session.ErrLostOrganization)
		}, "lock load refresh load login save", session.ErrLostOrganization},
		{"but only once", []option{withPassword}, func(c *client) {
			c.w.put(session.Session{UserID: "ada", Email: "ada", AccessToken: "bare"})
			c.fail("login", session.ErrLostOrganization)
		}, "lock load load login", session.ErrLostOrganization},
		{"and never after a logout", []option{withPassword}, func(c *client) {
			c.w.put(session.Session{})
			c.fail("login", session.ErrLostOrganization)
		}, "lock load login", session.ErrLostOrganization},
	} {
		inBubble(t, func(t *testing.T, w *world) {
			c := w.ada(row.options...)
			row.prepare(c)
			c.took()
			c.Refuse(c.Current())
			require.ErrorIs(t, c.tokenErr(), row.err, row.rule)
			assert.Equal(t, row.steps, c.took(), row.rule)
		})
	}
}

func TestWhenASessionIsRenewed(t *testing.T) {
	rules{
		"with a read-only store, not while the token works, unless the user asks": func(t *testing.T, w *world) {
			c := w.ada(withReadOnlyStore)
			time.Sleep(56 * time.Minute)
			assert.Equal(t, "a1", c.access())
			assert.Equal(t, "lock load check", c.took())
			c.refreshed()
			assert.Equal(t, "a2", c.access())
		},
		"not by a login, if the store is down before it was ever read": func(t *testing.T, w *world) {
			c := w.client(withPassword)
			c.fail("lock", session.ErrUnavailable)
			require.ErrorIs(t, c.tokenErr(), session.ErrUnavailable)
		},
		"not for a caller that has left": func(t *testing.T, w *world) {
			c := w.ada()
			time.Sleep(time.Hour)
			ctx, cancel := context.WithCancel(t.Context())
			cancel()
			_, err := c.Token(ctx)
			require.ErrorIs(t, err, context.Canceled)
			assert.Empty(t, c.took())
		},
		"not for a 401 that some other token has met": func(t *testing.T, w *world) {
			c := w.client()
			c.Invalidate("a1")
			c.logIn("ada")
			c.Invalidate("other")
			assert.Equal(t, "a1", c.access())
		},
		"only once, however fast the clock runs": func(t *testing.T, w *world) {
			now := time.Now()
			c := w.ada(withoutStore, func(_ *client, cfg *session.Config) {
				cfg.Now = func() time.Time { now = now.Add(2 * time.Hour); return now }
			})
			assert.Equal(t, "a2", c.access())
		},
		"after a wait for a save, if the token has expired meanwhile": func(t *testing.T, w *world) {
			c := w.client()
			c.fail("save", errBroken)
			c.logIn("ada")
			c.before("lock", func() { time.Sleep(2 * time.Hour) })
			time.Sleep(time.Hour)
			assert.Equal(t, "a2", c.access())
		},
		"in time by KeepAlive, even if it lasts under a minute": func(t *testing.T, w *world) {
			c := w.client(withoutStore)
			grant := w.grant("ada")
			grant.ExpiresIn = 20
			require.NoError(t, c.Replace(t.Context(), func() (session.Grant, *session.Token, error) { return grant, nil, nil }))
			ctx, cancel := context.WithTimeout(t.Context(), 19*time.Second)
			defer cancel()
			require.ErrorIs(t, c.KeepAlive(ctx), context.DeadlineExceeded)
			assert.Equal(t, "refresh", c.took())
		},
		"a login after another client's logout doesn't use the old token": func(t *testing.T, w *world) {
			var usable bool
			c := w.ada(func(_ *client, cfg *session.Config) {
				cfg.Email = "ada"
				cfg.LogIn = func(ctx context.Context, req session.LoginRequest) (session.Grant, error) {
					usable = req.Usable
					return w.logIn(ctx, req)
				}
			})
			w.put(session.Session{})
			c.refreshed()
			assert.False(t, usable)
		},
		"without a store, a lost organization costs no refresh token": func(t *testing.T, w *world) {
			c := w.ada(withoutStore, withPassword)
			c.fail("refresh", session.ErrExpired)
			c.fail("login", session.ErrLostOrganization)
			require.ErrorIs(t, c.refreshErr(""), session.ErrLostOrganization)
			assert.Equal(t, "r1", c.Current().RefreshToken)
		},
	}.check(t)
}

func TestWhatFollowsAFailedSave(t *testing.T) {
	unsaved := func(w *world, options ...option) *client {
		c := w.ada(options...)
		c.fail("save", fmt.Errorf("%w: a1 r1 a2 r2", errBroken))
		c.refreshed()
		return c
	}
	rules{
		"the error shows neither the stored tokens nor the new ones": func(t *testing.T, w *world) {
			require.ErrorContains(t, unsaved(w).lastReport(), "broken:"+strings.Repeat(" [redacted]", 4))
		},
		"the next tokens get a later date still, since the save may have worked": func(t *testing.T, w *world) {
			c := unsaved(w)
			first := c.Current().IssuedAt
			c.refreshed()
			assert.True(t, c.Current().IssuedAt.After(first))
			assert.Equal(t, 1, c.waitingSaves())
		},
		"the tries slow down, end with a success, and begin quickly again": func(t *testing.T, w *world) {
			c := unsaved(w)
			time.Sleep(2 * time.Minute)
			assert.Less(t, strings.Count(c.took(), "save"), 30)
			c.mend("save")
			time.Sleep(2 * time.Minute)
			assert.Zero(t, c.waitingSaves())
			c.fail("save", errBroken)
			c.refreshed()
			time.Sleep(2 * time.Second)
			assert.Contains(t, c.took(), "save")
		},
		"a try doesn't cut a refresh short": func(t *testing.T, w *world) {
			c := unsaved(w)
			c.slow("refresh", time.Minute)
			c.refreshed()
			assert.Equal(t, "a3", c.access())
		},
		"a panic in the report is returned": func(t *testing.T, w *world) {
			c := w.ada(func(_ *client, cfg *session.Config) { cfg.OnSaveError = func(error) { panic("report") } })
			c.fail("save", errBroken)
			require.ErrorIs(t, c.refreshErr(""), operr.ErrPanic)
		},
	}.check(t)
}

func TestWaitReportsOnlyAPanicOrItsOwnEnd(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		c := w.ada()
		c.on("refresh", func(context.Context) error { time.Sleep(time.Minute); panic("refresh") })
		refreshing := later(func() error { return c.refreshErr("") })
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		require.ErrorIs(t, c.Wait(ctx), context.DeadlineExceeded)
		require.ErrorIs(t, c.Wait(t.Context()), operr.ErrPanic)
		require.ErrorIs(t, <-refreshing, operr.ErrPanic)
	})
}

func TestWhichErrorsEndASession(t *testing.T) {
	for err, ends := range map[error]bool{session.ErrNotLoggedIn: true, session.ErrExpired: true, session.ErrMismatch: true, session.ErrUnavailable: false} {
		assert.Equal(t, ends, session.Ended(err), err)
	}
}
