package terrascale_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

func keyRequest() terrascale.CreateAPIKeyRequest {
	return terrascale.CreateAPIKeyRequest{Name: "ci", Scopes: []terrascale.Scope{terrascale.ScopeDatabaseRead}}
}

// useKey reads with a key.
func (w *world) useKey(apiKey string) error {
	db, err := database.New(apiKey, w.DatabaseID, w.Options()...)
	if err != nil {
		return err
	}
	defer db.Close()
	return second(db.ListTables(w.t.Context()))
}

func createKey(t *testing.T, mc *terrascale.ManagementClient, req terrascale.CreateAPIKeyRequest) terrascale.CreatedAPIKey {
	t.Helper()
	key, err := mc.APIKeys.Create(t.Context(), req)
	require.NoError(t, err)
	return key
}

func TestScopeWildcards(t *testing.T) {
	needs := []terrascale.Scope{
		terrascale.ScopeDatabaseRead, terrascale.ScopeDatabaseWrite, terrascale.ScopeDatabaseAll,
		terrascale.ScopeRepositoryRead, terrascale.ScopeRepositoryWrite, terrascale.ScopeRepositoryAll, terrascale.ScopeAll, "databases:read", "",
	}
	for scope, want := range map[terrascale.Scope]string{
		terrascale.ScopeDatabaseRead:    "x........",
		terrascale.ScopeDatabaseWrite:   ".x.......",
		terrascale.ScopeDatabaseAll:     "xxx......",
		terrascale.ScopeRepositoryRead:  "...x.....",
		terrascale.ScopeRepositoryWrite: "....x....",
		terrascale.ScopeRepositoryAll:   "...xxx...",
		terrascale.ScopeAll:             "xxxxxxxx.",
		"":                              ".........",
	} {
		for i, need := range needs {
			assert.Equal(t, want[i] == 'x', scope.Allows(need), "%q for %q", scope, need)
		}
	}
}

func TestAKeyIsActiveThenExpiredOrRevoked(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		mc, req := w.loggedIn(), keyRequest()
		revoked := createKey(t, mc, req)
		req.ExpiresAt = w.Now().Add(time.Minute)
		expiring := createKey(t, mc, req)
		require.NoError(t, errors.Join(w.useKey(revoked.APIKey), w.useKey(expiring.APIKey)))

		require.NoError(t, mc.APIKeys.Revoke(t.Context(), revoked.KeyID))
		time.Sleep(time.Minute)
		var states []terrascale.APIKeyState
		for _, key := range kit.Collect(t, mc.APIKeys.All(t.Context())) {
			states = append(states, key.State(w.Now()))
		}
		assert.Equal(t, []terrascale.APIKeyState{terrascale.APIKeyStateActive, terrascale.APIKeyStateRevoked, terrascale.APIKeyStateExpired}, states)

		before := len(w.Requests())
		require.ErrorIs(t, w.useKey(revoked.APIKey), terrascale.ErrUnauthorized)
		require.ErrorIs(t, w.useKey(expiring.APIKey), terrascale.ErrUnauthorized)
		assert.Len(t, w.Requests(), before+2, "a 401 to a key brings no refresh and no replay")
	})
}

func TestACreatedKeyWithNoSecretIsAnUnknownOutcome(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		w.inject(routeCreateKey, 1, fault{Status: 201, Body: `{"keyId":"k"}`})
		require.ErrorIs(t, second(w.loggedIn().APIKeys.Create(t.Context(), keyRequest())), terrascale.ErrOutcomeUnknown)
	})
}

func TestPastedKeys(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		for _, form := range []string{" %s ", "%s\r\n", "\uFEFF%s", "Bearer %s", "\uFEFF bearer\t%s\n", "\u00a0%s\u200b"} {
			require.NoError(t, w.useKey(fmt.Sprintf(form, w.APIKey)), "%q", form)
		}
		before := len(w.Requests())
		for _, key := range []string{"", " \n", "Bearer ", "hunter2\nx", "hunter2\x00x", "hunter2 x", "hunter2…"} {
			err := w.useKey(key)
			require.ErrorIs(t, err, terrascale.ErrInvalidArgument, "%q", key)
			assert.NotContains(t, err.Error(), "hunter2")
		}
		assert.Len(t, w.Requests(), before)
	})
}

func TestRotateRevokesOnlyAfterDeploying(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		mc, req := w.loggedIn(), keyRequest()
		for range 25 { // the key is on the list's second page
			createKey(t, mc, req)
		}
		req.ExpiresAt = w.Now().Add(30 * time.Hour)
		old := createKey(t, mc, req)
		db, err := database.New(old.APIKey, w.DatabaseID, w.Options()...)
		require.NoError(t, err)
		time.Sleep(20 * time.Hour)

		key, err := mc.APIKeys.Rotate(t.Context(), old.KeyID, func(_ context.Context, key terrascale.CreatedAPIKey) error {
			return errors.Join(w.useKey(old.APIKey), db.SetAPIKey(key.APIKey))
		})
		require.NoError(t, err)
		assert.Equal(t, terrascale.CreateAPIKeyRequest{Name: old.Name, Scopes: old.Scopes, ExpiresAt: w.Now().Add(30 * time.Hour)},
			terrascale.CreateAPIKeyRequest{Name: key.Name, Scopes: key.Scopes, ExpiresAt: key.ExpiresAt})
		require.ErrorIs(t, w.useKey(old.APIKey), terrascale.ErrUnauthorized)
		require.ErrorIs(t, db.SetAPIKey(""), terrascale.ErrInvalidArgument)
		require.NoError(t, second(db.ListTables(t.Context())))
	})
}

func TestAFailedRotationLeavesAWorkingKeyAndTellsOfEveryNewOne(t *testing.T) {
	type failure struct {
		route    string
		fault    fault
		newKeys  int
		returned bool
	}
	eachInBubble(t, map[string]failure{
		"list fails":      {routeListKeys, fault{Status: http.StatusForbidden}, 0, false},
		"create fails":    {routeCreateKey, fault{Status: http.StatusForbidden}, 0, false},
		"create is lost":  {routeCreateKey, fault{Applied: true, Drop: true}, 1, false},
		"deploy fails":    {"", fault{}, 1, true},
		"revoke fails":    {routeRevokeKey, fault{Status: http.StatusForbidden}, 1, true},
		"create vanishes": {routeCreateKey, fault{Drop: true}, 0, false},
	}, func(t *testing.T, w *world, c failure) {
		mc := w.loggedIn()
		old := createKey(t, mc, keyRequest())
		w.inject(c.route, 1, c.fault)
		key, err := mc.APIKeys.Rotate(t.Context(), old.KeyID, func(_ context.Context, key terrascale.CreatedAPIKey) error {
			if c.route == "" {
				return errors.New("the vault refused " + key.APIKey)
			}
			return nil
		})
		require.Error(t, err)
		require.NoError(t, w.useKey(old.APIKey))
		assert.NotContains(t, err.Error(), "ts_test_")
		assert.Equal(t, c.fault.Drop, errors.Is(err, terrascale.ErrOutcomeUnknown))
		assert.Equal(t, c.returned, w.useKey(key.APIKey) == nil)

		created := kit.Collect(t, mc.APIKeys.All(t.Context()))[2:]
		require.Len(t, created, c.newKeys)
		for _, key := range created {
			assert.Contains(t, err.Error(), key.KeyID)
		}
	})
}

func TestRotateRefusesWhatItCantRotate(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		ctx, mc := t.Context(), w.loggedIn()
		old := createKey(t, mc, keyRequest())
		require.NoError(t, mc.APIKeys.Revoke(ctx, old.KeyID))
		deploy := func(context.Context, terrascale.CreatedAPIKey) error { return nil }
		require.ErrorIs(t, second(mc.APIKeys.Rotate(ctx, old.KeyID, deploy)), terrascale.ErrConflict)
		require.ErrorIs(t, second(mc.APIKeys.Rotate(ctx, old.KeyID, nil)), terrascale.ErrInvalidArgument)
		require.ErrorIs(t, second(w.client().APIKeys.Rotate(ctx, old.KeyID, deploy)), terrascale.ErrNotLoggedIn)
		err := second(mc.APIKeys.Rotate(ctx, old.APIKey, deploy))
		require.ErrorIs(t, err, terrascale.ErrNotFound)
		assert.NotContains(t, err.Error(), old.APIKey)
		assert.Equal(t, 1, w.count(routeCreateKey))
	})
}

func TestAKeyOfTheNewerServiceIsRefusedUnsent(t *testing.T) {
	const id, secret = "01JF3Z8K9QW4X7M2N5P6R8T0VY", "s3cr3t_part"
	eachInBubble(t, map[string]string{
		"plain": id + "_" + secret, "pasted": " Bearer " + id + "_" + secret + "\n", "quoted": `"` + id + "_" + secret + `"`,
	}, func(t *testing.T, w *world, key string) {
		ctx, mc := t.Context(), w.client()
		mc.SetAccessToken(key)
		setEnv(t, map[string]string{"API_KEY_FILE": tokenFile(t, key)})
		errs := []error{
			second(terrascale.NewClient(key)), w.database(w.APIKey).SetAPIKey(key), call(ctx, mc),
			read(ctx, w.database("", terrascale.FromEnv())),
			read(ctx, w.database("", terrascale.WithAPIKeyFrom(newVault(key).get))),
			read(ctx, w.database("", terrascale.WithTokenSource(newVault(key)))),
			second(mc.Auth.RefreshToken(ctx, terrascale.RefreshTokenRequest{RefreshToken: key})),
		}
		setEnv(t, map[string]string{"API_KEY": key})
		for i, err := range append(errs, second(terrascale.NewClient("", terrascale.FromEnv()))) {
			require.ErrorIs(t, err, terrascale.ErrInvalidArgument, "way %d", i)
			require.ErrorContains(t, err, "terrascale.tech/sdk")
			assert.NotRegexp(t, id+"|"+secret, err.Error())
		}
		assert.Empty(t, w.Requests())
	})
	for _, key := range []string{id, id + "_", id[1:] + "_x", id + "0_x", "U" + id[1:] + "_x", id[:9] + "u" + id[10:] + "_x", "ts_live_" + id + "_x"} {
		require.NoError(t, second(terrascale.NewClient(key)), key)
	}
}
