package scenarios_test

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
	"github.com/terrascale-go/terrascale/internal/test/kit"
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
	*kit.MemoryStore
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
	unlock, err := s.MemoryStore.Lock(ctx)
	return func() { unlock(); s.in("unlock") }, err
}

func (s trappedStore) Load(ctx context.Context) (terrascale.Session, error) {
	s.in("Load")
	return s.MemoryStore.Load(ctx)
}

func (s trappedStore) Save(ctx context.Context, session terrascale.Session) error {
	s.in("Save")
	return s.MemoryStore.Save(ctx, session)
}

type writerFunc func()

func (f writerFunc) Write(p []byte) (int, error) { f(); return len(p), nil }

func TestAPanicDuringARefreshReachesTheCallerAndCostsNothing(t *testing.T) {
	kit.EachInBubble(t, map[string]string{
		"Lock": "Lock", "Load": "Load", "Save": "Save", "unlock": "unlock", "limiter": "limiter", "logger": "logger",
	}, func(t *testing.T, w *kit.World, where string) {
		store := trappedStore{kit.NewMemoryStore(), new(trap), where}
		mc := w.LoggedIn(terrascale.WithTokenStore(store),
			terrascale.WithRateLimiter(limiterFunc(func(context.Context) error { store.in("limiter"); return nil })),
			terrascale.WithLogger(slog.New(slog.NewTextHandler(writerFunc(func() { store.in("logger") }), nil))))

		time.Sleep(time.Hour)
		store.armed.Store(true)
		require.ErrorContains(t, kit.Call(t.Context(), mc), "panicked: boom")
		require.NoError(t, kit.Call(t.Context(), mc))

		time.Sleep(56 * time.Minute) // nobody waits for this one
		store.armed.Store(true)
		kit.TokenOf(t, mc)
		time.Sleep(time.Minute)
		require.NoError(t, mc.Close())
		time.Sleep(2 * time.Hour)
		assert.Equal(t, w.Account.UserID, kit.UserOf(t, w.Client(store.Option())))
	})
}

func TestAPanicInSaveDuringALoginKeepsTheLogin(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := trappedStore{kit.NewMemoryStore(), new(trap), "Save"}
		mc := w.Client(terrascale.WithTokenStore(store), terrascale.WithSaveErrorHandler(func(error) { panic("boom again") }))
		store.armed.Store(true)
		require.ErrorContains(t, kit.Second(mc.Auth.LoginWithPassword(t.Context(), kit.Credentials(w.Account))), "boom")
		time.Sleep(time.Second + 1)
		assert.Equal(t, kit.TokenOf(t, mc), store.Stored().Token)
	})
}

func TestACallbackThatPanicsOrExitsFreesTheStore(t *testing.T) {
	kit.EachInBubble(t, map[string]func(){"panic": func() { panic("boom") }, "exit": runtime.Goexit}, func(t *testing.T, w *kit.World, crash func()) {
		account, first := w.NewUser(kit.WithFactors(terrascale.MFAFactorTypeEmail)), true
		mc := w.Client(kit.Unattended(account), kit.NewMemoryStore().Option(), terrascale.WithMFACode(func(context.Context, terrascale.MFAFactor) (string, error) {
			if first {
				first = false
				crash()
			}
			return w.LastCode(account.Email), nil
		}))
		require.ErrorContains(t, kit.Call(t.Context(), mc), "panicked")
		require.NoError(t, kit.Call(t.Context(), mc))
	})
}

func TestARefreshTokenThatArrivesAloneIsKept(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc, spare := w.LoggedIn(), kit.TokenOf(t, w.LoggedIn()).RefreshToken
		time.Sleep(time.Hour)
		w.Fail(kit.RouteRefresh, 1, kit.Fault{Applied: true, Status: 200, Body: `{"refreshToken":"` + spare + `"}`})
		require.ErrorContains(t, kit.Call(t.Context(), mc), "no access token")
		require.NoError(t, kit.Call(t.Context(), mc))
	})
}

func TestAPanicInARotationDoesntLoseTheNewKey(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc := w.LoggedIn()
		old := kit.CreateKey(t, mc, kit.KeyRequest())
		key, err := mc.APIKeys.Rotate(t.Context(), old.KeyID, func(context.Context, terrascale.CreatedAPIKey) error { panic("boom") })
		require.ErrorContains(t, err, "boom")
		require.NoError(t, errors.Join(w.UseKey(old.APIKey), w.UseKey(key.APIKey)))
	})
}

func TestAnObserversPanicCostsNoTokens(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		var observer trap
		mc := w.LoggedIn(kit.Observing(func(terrascale.Attempt, terrascale.AttemptResult) { observer.spring() }))
		time.Sleep(time.Hour)
		observer.armed.Store(true)
		require.ErrorContains(t, kit.Call(t.Context(), mc), "boom")
		require.NoError(t, kit.Call(t.Context(), mc))
	})
}
