package session_test

import (
	"context"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale/internal/session"
)

func TestWhatAGrantMakesOfASession(t *testing.T) {
	now := time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)
	for _, row := range []struct {
		rule         string
		expiresIn    int
		fresh, valid time.Duration
	}{
		{"a token is stale for its last five minutes", 1800, 25 * time.Minute, 30 * time.Minute},
		{"or for half of a short life", 60, 30 * time.Second, time.Minute},
		{"one with no life lasts an hour", 0, 55 * time.Minute, time.Hour},
		{"so does one with a negative life", -1, 55 * time.Minute, time.Hour},
		{"none lasts over ten years", math.MaxInt32, 87600*time.Hour - 5*time.Minute, 87600 * time.Hour},
	} {
		token := session.NewToken(session.Session{}.With(session.Grant{ExpiresIn: row.expiresIn}, now))
		stale, expired := now.Add(row.fresh), now.Add(row.valid)
		got := []bool{token.Fresh(stale.Add(-1)), token.Fresh(stale), token.Valid(expired.Add(-1)), token.Valid(expired)}
		assert.Equal(t, []bool{true, false, true, false}, got, row.rule)
	}

	next := session.Session{UserID: "1", Email: "ada"}.With(session.Grant{UserID: "2", Email: "bob"}, now.Add(time.Microsecond))
	assert.Equal(t, []string{"1", "ada"}, []string{next.UserID, next.Email}, "no grant changes the user")
	assert.Equal(t, now, next.IssuedAt, "a date is cut to what every store can keep")
	assert.NotEqual(t, session.StaticToken("a").Identity, session.StaticToken("b").Identity, "two unknown users differ")
	assert.True(t, session.StaticToken("a").Fresh(now), "a static token is never stale")
}

func TestHowLongASessionWaits(t *testing.T) {
	asksForTenMinutes := func(_ *client, cfg *session.Config) {
		cfg.RetryAfter = func(err error) time.Duration {
			if err == nil {
				return 0
			}
			return 10 * time.Minute
		}
	}
	givesUp := func(step string, want time.Duration) func(*testing.T, *world) {
		return func(t *testing.T, w *world) {
			c, began := w.ada(), time.Now()
			c.slow(step, time.Hour)
			require.ErrorIs(t, c.refreshErr(""), context.DeadlineExceeded)
			assert.Equal(t, want, time.Since(began))
		}
	}
	// closedDuring checks what the store has once Close has interrupted a slow step of a renewal.
	closedDuring := func(step, want string, options ...option) func(*testing.T, *world) {
		return func(t *testing.T, w *world) {
			c := w.ada(options...)
			if step == "login" {
				c.fail("refresh", session.ErrExpired)
			}
			c.slow(step, 20*time.Second)
			later(func() error { return c.refreshErr("") })
			require.NoError(t, c.Close())
			require.NoError(t, c.lastReport())
			assert.Equal(t, want, w.store.get().AccessToken)
		}
	}
	rules{
		"five minutes for the lock":        givesUp("lock", 5*time.Minute),
		"half a minute for the store":      givesUp("load", 30*time.Second),
		"Close lets a refresh finish":      closedDuring("refresh", "a2"),
		"Close lets a login finish":        closedDuring("login", "a2", withPassword),
		"Close lets a save finish":         closedDuring("save", "a2"),
		"Close ends the wait for the lock": closedDuring("lock", "a1"),
		"an hour at most after a rejection": func(t *testing.T, w *world) {
			c := w.ada(withoutStore)
			c.fail("refresh", session.ErrExpired)
			for range 9 {
				require.ErrorIs(t, c.refreshErr(""), session.ErrExpired)
				assert.Equal(t, "refresh", c.took())
				time.Sleep(time.Hour)
			}
		},
		"as long as a rejection asks": func(t *testing.T, w *world) {
			c := w.ada(withoutStore, asksForTenMinutes)
			c.fail("refresh", session.ErrExpired)
			for range 2 {
				require.ErrorIs(t, c.refreshErr(""), session.ErrExpired)
				time.Sleep(9 * time.Minute)
			}
			assert.Equal(t, "refresh", c.took())
		},
		"as long as a failed early refresh asks": func(t *testing.T, w *world) {
			c := w.ada(asksForTenMinutes)
			c.fail("refresh", errBroken)
			time.Sleep(55 * time.Minute)
			for range 2 {
				c.access()
				time.Sleep(2 * time.Minute)
			}
			assert.Equal(t, "lock load refresh", c.took())
		},
		"a minute at most between the tries at a save": func(t *testing.T, w *world) {
			c := w.ada()
			c.fail("save", errBroken)
			c.refreshed()
			time.Sleep(20 * time.Minute)
			assert.GreaterOrEqual(t, strings.Count(c.took(), "save"), 20)
		},
		"a refresh goes on when its caller leaves": func(t *testing.T, w *world) {
			c := w.ada()
			c.slow("refresh", time.Minute)
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			_, err := c.Refresh(ctx, "")
			require.ErrorIs(t, err, context.DeadlineExceeded)
			time.Sleep(time.Minute)
			assert.Equal(t, "a2", w.store.get().AccessToken)
		},
		"a switch waits for a refresh even when its own caller leaves": func(t *testing.T, w *world) {
			c := w.ada()
			from := c.Current()
			c.slow("refresh", time.Minute)
			later(func() error { return c.refreshErr("") })
			ctx, cancel := context.WithCancel(t.Context())
			require.NoError(t, c.Replace(ctx, func() (session.Grant, *session.Token, error) {
				cancel()
				return session.Grant{AccessToken: "switched"}, from, nil
			}))
			assert.Equal(t, "r2", c.Current().RefreshToken)
		},
	}.check(t)
}

func TestWhatASessionMakesOfItsStore(t *testing.T) {
	rules{
		"an email may have another case": func(t *testing.T, w *world) {
			w.client().logIn("ADA")
			c := w.client(withPassword)
			assert.Equal(t, "a1", c.access())
			c.fail("refresh", session.ErrExpired)
			c.refreshed()
			assert.Equal(t, 1, w.logins)
		},
		"an earlier release's mark is taken off the date": func(t *testing.T, w *world) {
			want := w.ada().Current().Session
			marked := want
			marked.IssuedAt = want.IssuedAt.Add(-73_000 * 24 * time.Hour)
			w.put(marked)
			assert.Equal(t, want, w.token(w.client().Manager).Session)
		},
		"a token that an error cuts short is masked too": func(t *testing.T, w *world) {
			c := w.ada()
			w.put(session.Session{UserID: "bob", AccessToken: "the-first-half-and-the-second"})
			c.fail("save", fmt.Errorf("%w: the-first-half", errBroken))
			c.logIn("ada")
			require.ErrorContains(t, c.lastReport(), "broken: [redacted]")
		},
		"new tokens get a later date than any that the store has held": func(t *testing.T, w *world) {
			c := w.ada()
			redated := w.store.get()
			redated.IssuedAt = redated.IssuedAt.Add(time.Hour)
			w.put(redated)
			c.refreshed()
			assert.True(t, w.store.get().IssuedAt.After(redated.IssuedAt))
		},
		"a refresh returns no token of a login that has come since": func(t *testing.T, w *world) {
			c := w.ada()
			c.refreshed()
			time.Sleep(time.Hour)
			c.slow("refresh", time.Minute)
			refreshing := later(func() error { return c.refreshErr("r1") })
			c.logIn("bob")
			require.ErrorIs(t, <-refreshing, session.ErrMismatch)
		},
		"tokens that arrive with an error are saved, and the error is returned": func(t *testing.T, w *world) {
			c := w.client(func(_ *client, cfg *session.Config) {
				cfg.Refresh = func(context.Context, string) (session.Grant, error) { return w.grant(""), errBroken }
			})
			require.ErrorIs(t, c.refreshErr("elsewhere"), errBroken)
			assert.Equal(t, "a1", w.store.get().AccessToken)
		},
	}.check(t)
}
