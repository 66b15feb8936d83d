package terrascale_test

import (
	"context"
	"errors"
	"log/slog"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
)

// trap panics once when it is armed.
type trap struct{ armed atomic.Bool }

func (t *trap) spring() {
	if t.armed.Swap(false) {
		panic("boom")
	}
}

// trappedStore springs the trap in one of its methods.
type trappedStore struct {
	*memoryStore
	*trap
	method string
}

func (s trappedStore) in(method string) {
	if s.method == method {
		s.spring()
	}
}

func (s trappedStore) Lock(ctx context.Context) (func(), error) {
	s.in("Lock")
	unlock, err := s.memoryStore.Lock(ctx)
	return func() { unlock(); s.in("unlock") }, err
}

func (s trappedStore) Load(ctx context.Context) (terrascale.Session, error) {
	s.in("Load")
	return s.memoryStore.Load(ctx)
}

func (s trappedStore) Save(ctx context.Context, session terrascale.Session) error {
	s.in("Save")
	return s.memoryStore.Save(ctx, session)
}

type writerFunc func()

func (f writerFunc) Write(p []byte) (int, error) { f(); return len(p), nil }

func TestAPanicDuringARefreshReachesTheCallerAndCostsNothing(t *testing.T) {
	eachInBubble(t, map[string]string{
		"Lock": "Lock", "Load": "Load", "Save": "Save", "unlock": "unlock", "limiter": "limiter", "logger": "logger",
	}, func(t *testing.T, w *world, where string) {
		store := trappedStore{newMemoryStore(), new(trap), where}
		mc := w.loggedIn(terrascale.WithTokenStore(store),
			terrascale.WithRateLimiter(limiterFunc(func(context.Context) error { store.in("limiter"); return nil })),
			terrascale.WithLogger(slog.New(slog.NewTextHandler(writerFunc(func() { store.in("logger") }), nil))))

		time.Sleep(time.Hour)
		store.armed.Store(true)
		require.ErrorContains(t, call(t.Context(), mc), "panicked: boom")
		require.NoError(t, call(t.Context(), mc))

		time.Sleep(56 * time.Minute) // nobody waits for this one
		store.armed.Store(true)
		tokenOf(t, mc)
		time.Sleep(time.Minute)
		require.NoError(t, mc.Close())
		time.Sleep(2 * time.Hour)
		assert.Equal(t, w.Account.UserID, userOf(t, w.client(store.option())))
	})
}

func TestAPanicInSaveDuringALoginKeepsTheLogin(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		store := trappedStore{newMemoryStore(), new(trap), "Save"}
		mc := w.client(terrascale.WithTokenStore(store), terrascale.WithSaveErrorHandler(func(error) { panic("boom again") }))
		store.armed.Store(true)
		require.ErrorContains(t, second(mc.Auth.LoginWithPassword(t.Context(), credentials(w.Account))), "boom")
		time.Sleep(time.Second + 1)
		assert.Equal(t, tokenOf(t, mc), store.stored().Token)
	})
}

func TestACallbackThatPanicsOrExitsFreesTheStore(t *testing.T) {
	eachInBubble(t, map[string]func(){"panic": func() { panic("boom") }, "exit": runtime.Goexit}, func(t *testing.T, w *world, crash func()) {
		account, first := w.addUser(withFactors(terrascale.MFAFactorTypeEmail)), true
		mc := w.client(unattended(account), newMemoryStore().option(), terrascale.WithMFACode(func(context.Context, terrascale.MFAFactor) (string, error) {
			if first {
				first = false
				crash()
			}
			return w.lastCode(account.Email), nil
		}))
		require.ErrorContains(t, call(t.Context(), mc), "panicked")
		require.NoError(t, call(t.Context(), mc))
	})
}

func TestARefreshTokenThatArrivesAloneIsKept(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		mc, spare := w.loggedIn(), tokenOf(t, w.loggedIn()).RefreshToken
		time.Sleep(time.Hour)
		w.inject(routeRefresh, 1, fault{Applied: true, Status: 200, Body: `{"refreshToken":"` + spare + `"}`})
		require.ErrorContains(t, call(t.Context(), mc), "no access token")
		require.NoError(t, call(t.Context(), mc))
	})
}

func TestAPanicInARotationDoesntLoseTheNewKey(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		mc := w.loggedIn()
		old := createKey(t, mc, keyRequest())
		key, err := mc.APIKeys.Rotate(t.Context(), old.KeyID, func(context.Context, terrascale.CreatedAPIKey) error { panic("boom") })
		require.ErrorContains(t, err, "boom")
		require.NoError(t, errors.Join(w.useKey(old.APIKey), w.useKey(key.APIKey)))
	})
}
