package session_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/session"
)

func TestWhatAClosedClientDoes(t *testing.T) {
	rules{
		"it gives no token and spends none": func(t *testing.T, w *world) {
			c := w.ada()
			require.NoError(t, c.Close())
			c.took()
			require.ErrorIs(t, c.tokenErr(), operr.ErrClosed)
			time.Sleep(time.Hour)
			for _, err := range []error{c.tokenErr(), c.refreshErr(""), c.refreshErr("r9"), c.KeepAlive(t.Context())} {
				require.ErrorIs(t, err, operr.ErrClosed)
			}
			assert.Empty(t, c.took())
		},
		"it reports a session that it couldn't save, and tries no more": func(t *testing.T, w *world) {
			c := w.ada()
			c.fail("save", errBroken)
			c.logIn("bob")
			require.ErrorIs(t, c.Close(), errBroken)
			assert.Zero(t, c.waitingSaves())
		},
		"a login that ends too late fails unless it is saved": func(t *testing.T, w *world) {
			c := w.ada()
			require.NoError(t, c.Close())
			c.logIn("bob")
			c.fail("save", errBroken)
			require.ErrorIs(t, w.enter(c.Manager, "eve", 0), operr.ErrClosed)
		},
	}.check(t)
}

func TestHowCloseChecksTheStore(t *testing.T) {
	// behindByDate returns a client whose store has gone back to tokens that the client never had.
	behindByDate := func(w *world) *client {
		first := w.ada().refreshed()
		c := w.client()
		c.refreshed()
		w.put(first)
		return c
	}
	rules{
		"it reads the store once": func(t *testing.T, w *world) {
			c := w.ada()
			require.NoError(t, c.Close())
			require.NoError(t, c.Close())
			assert.Equal(t, "lock load", c.took())
		},
		"it takes no lock if it can read without": func(t *testing.T, w *world) {
			c := w.ada(withPeek)
			require.NoError(t, c.Close())
			require.NoError(t, c.Close())
			assert.Equal(t, "peek", c.took())
		},
		"it waits a second for the lock, and then trusts the store": func(t *testing.T, w *world) {
			c := w.ada()
			c.slow("lock", time.Hour)
			began := time.Now()
			require.NoError(t, c.Close())
			assert.Equal(t, time.Second, time.Since(began))
		},
		"it waits longer once it knows of a lost save": func(t *testing.T, w *world) {
			c := w.ada(withPeek)
			w.put(c.refreshed())
			c.slow("lock", 10*time.Second)
			require.NoError(t, c.Close())
			assert.Equal(t, "a2", w.store.get().AccessToken)
		},
		"it repairs nothing without the lock, and says so": func(t *testing.T, w *world) {
			c := w.ada(withPeek)
			w.put(c.refreshed())
			c.fail("lock", errBroken)
			require.ErrorIs(t, c.Close(), errBroken)
			assert.Equal(t, "peek lock", c.took())
		},
		"it overwrites tokens that it has replaced, with no refresh": func(t *testing.T, w *world) {
			c := w.ada()
			w.put(c.refreshed())
			require.NoError(t, c.Close())
			assert.Equal(t, "lock load save", c.took())
		},
		"it does so after the store has seemed empty": func(t *testing.T, w *world) {
			c := w.ada()
			first := c.refreshed()
			w.put(session.Session{})
			require.ErrorIs(t, c.refreshErr(""), session.ErrNotLoggedIn)
			w.put(first)
			require.NoError(t, c.Close())
			assert.Equal(t, "a2", w.store.get().AccessToken)
		},
		"it tries a repair once": func(t *testing.T, w *world) {
			c := w.ada()
			w.put(c.refreshed())
			c.fail("save", errBroken)
			require.ErrorIs(t, c.Close(), errBroken)
			assert.Equal(t, "lock load save", c.took())
		},
		"it stores no tokens that the server has rejected": func(t *testing.T, w *world) {
			c := w.ada()
			first := c.refreshed()
			c.fail("refresh", session.ErrExpired)
			require.ErrorIs(t, c.refreshErr(""), session.ErrExpired)
			time.Sleep(2 * time.Minute) // The pause is over.
			w.put(first)
			require.NoError(t, c.Close())
			assert.Equal(t, first, w.store.get())
		},
		"where only the dates speak for its tokens, a refresh must prove them": func(t *testing.T, w *world) {
			c := behindByDate(w)
			require.NoError(t, c.Close())
			assert.Equal(t, "lock load refresh save", c.took())
		},
		"it reports a failure of that refresh": func(t *testing.T, w *world) {
			c := behindByDate(w)
			c.fail("refresh", errBroken)
			require.ErrorIs(t, c.Close(), errBroken)
		},
		"it reports a panic in that refresh": func(t *testing.T, w *world) {
			c := behindByDate(w)
			c.panicIn("refresh")
			require.ErrorIs(t, c.Close(), operr.ErrPanic)
		},
		"a logout after a saved login is no error": func(t *testing.T, w *world) {
			c := w.ada()
			c.logIn("bob")
			w.put(session.Session{})
			require.NoError(t, c.Close())
			assert.Zero(t, w.store.get())
		},
	}.check(t)
}
