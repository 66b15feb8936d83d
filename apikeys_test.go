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
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc, req := w.LoggedIn(), kit.KeyRequest()
		revoked := kit.CreateKey(t, mc, req)
		req.ExpiresAt = w.Now().Add(time.Minute)
		expiring := kit.CreateKey(t, mc, req)
		require.NoError(t, errors.Join(w.UseKey(revoked.APIKey), w.UseKey(expiring.APIKey)))

		require.NoError(t, mc.APIKeys.Revoke(t.Context(), revoked.KeyID))
		time.Sleep(time.Minute)
		var states []terrascale.APIKeyState
		for _, key := range kit.Collect(t, mc.APIKeys.All(t.Context())) {
			states = append(states, key.State(w.Now()))
		}
		assert.Equal(t, []terrascale.APIKeyState{terrascale.APIKeyStateActive, terrascale.APIKeyStateRevoked, terrascale.APIKeyStateExpired}, states)

		before := len(w.Requests())
		require.ErrorIs(t, w.UseKey(revoked.APIKey), terrascale.ErrUnauthorized)
		require.ErrorIs(t, w.UseKey(expiring.APIKey), terrascale.ErrUnauthorized)
		assert.Len(t, w.Requests(), before+2, "a 401 to a key brings no refresh and no replay")
	})
}

func TestACreatedKeyWithNoSecretIsAnUnknownOutcome(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		w.Fail(kit.RouteCreateKey, 1, kit.Fault{Status: 201, Body: `{"keyId":"k"}`})
		require.ErrorIs(t, kit.Second(w.LoggedIn().APIKeys.Create(t.Context(), kit.KeyRequest())), terrascale.ErrOutcomeUnknown)
	})
}

func TestPastedKeys(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		for _, form := range []string{" %s ", "%s\r\n", "\uFEFF%s", "Bearer %s", "\uFEFF bearer\t%s\n", "\u00a0%s\u200b"} {
			require.NoError(t, w.UseKey(fmt.Sprintf(form, w.APIKey)), "%q", form)
		}
		before := len(w.Requests())
		for _, key := range []string{"", " \n", "Bearer ", "hunter2\nx", "hunter2\x00x", "hunter2 x", "hunter2…"} {
			err := w.UseKey(key)
			require.ErrorIs(t, err, terrascale.ErrInvalidArgument, "%q", key)
			assert.NotContains(t, err.Error(), "hunter2")
		}
		assert.Len(t, w.Requests(), before)
	})
}

func TestRotateRevokesOnlyAfterDeploying(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc, req := w.LoggedIn(), kit.KeyRequest()
		for range 25 { // the key is on the list's second page
			kit.CreateKey(t, mc, req)
		}
		req.ExpiresAt = w.Now().Add(30 * time.Hour)
		old := kit.CreateKey(t, mc, req)
		db, err := database.New(old.APIKey, w.DatabaseID, w.Options()...)
		require.NoError(t, err)
		time.Sleep(20 * time.Hour)

		key, err := mc.APIKeys.Rotate(t.Context(), old.KeyID, func(_ context.Context, key terrascale.CreatedAPIKey) error {
			return errors.Join(w.UseKey(old.APIKey), db.SetAPIKey(key.APIKey))
		})
		require.NoError(t, err)
		assert.Equal(t, terrascale.CreateAPIKeyRequest{Name: old.Name, Scopes: old.Scopes, ExpiresAt: w.Now().Add(30 * time.Hour)},
			terrascale.CreateAPIKeyRequest{Name: key.Name, Scopes: key.Scopes, ExpiresAt: key.ExpiresAt})
		require.ErrorIs(t, w.UseKey(old.APIKey), terrascale.ErrUnauthorized)
		require.ErrorIs(t, db.SetAPIKey(""), terrascale.ErrInvalidArgument)
		require.NoError(t, kit.Second(db.ListTables(t.Context())))
	})
}

func TestAFailedRotationLeavesAWorkingKeyAndTellsOfEveryNewOne(t *testing.T) {
	type failure struct {
		route    string
		fault    kit.Fault
		newKeys  int
		returned bool
	}
	kit.EachInBubble(t, map[string]failure{
		"list fails":      {kit.RouteListKeys, kit.Fault{Status: http.StatusForbidden}, 0, false},
		"create fails":    {kit.RouteCreateKey, kit.Fault{Status: http.StatusForbidden}, 0, false},
		"create is lost":  {kit.RouteCreateKey, kit.Fault{Applied: true, Drop: true}, 1, false},
		"deploy fails":    {"", kit.Fault{}, 1, true},
		"revoke fails":    {kit.RouteRevokeKey, kit.Fault{Status: http.StatusForbidden}, 1, true},
		"revoke misses":   {kit.RouteRevokeKey, kit.Fault{Status: http.StatusNotFound}, 1, true},
		"create vanishes": {kit.RouteCreateKey, kit.Fault{Drop: true}, 0, false},
	}, func(t *testing.T, w *kit.World, c failure) {
		mc := w.LoggedIn()
		old := kit.CreateKey(t, mc, kit.KeyRequest())
		w.Fail(c.route, 1, c.fault)
		key, err := mc.APIKeys.Rotate(t.Context(), old.KeyID, func(_ context.Context, key terrascale.CreatedAPIKey) error {
			if c.route == "" {
				return errors.New("the vault refused " + key.APIKey)
			}
			return nil
		})
		require.Error(t, err)
		require.NoError(t, w.UseKey(old.APIKey))
		assert.NotContains(t, err.Error(), "ts_test_")
		assert.Equal(t, c.fault.Drop, errors.Is(err, terrascale.ErrOutcomeUnknown))
		assert.Equal(t, c.returned, w.UseKey(key.APIKey) == nil)

		created := kit.Collect(t, mc.APIKeys.All(t.Context()))[2:]
		require.Len(t, created, c.newKeys)
		for _, key := range created {
			assert.Contains(t, err.Error(), key.KeyID)
		}
	})
}

func TestRotateSucceedsIfSomebodyElseHasRevokedTheOldKey(t *testing.T) {
	kit.EachInBubble(t, map[string]kit.Fault{
		"404": {}, "409": {Status: http.StatusConflict}, "400": {Status: http.StatusBadRequest}, "no reply": {Drop: true},
	}, func(t *testing.T, w *kit.World, secondRevocation kit.Fault) {
		mc := w.LoggedIn()
		old := kit.CreateKey(t, mc, kit.KeyRequest())
		key, err := mc.APIKeys.Rotate(t.Context(), old.KeyID, func(ctx context.Context, _ terrascale.CreatedAPIKey) error {
			defer w.Fail(kit.RouteRevokeKey, kit.Always, secondRevocation)
			return mc.APIKeys.Revoke(ctx, old.KeyID)
		})
		require.NoError(t, err)
		require.NoError(t, w.UseKey(key.APIKey))
	})
}

func TestRotateRefusesWhatItCantRotate(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		ctx, mc := t.Context(), w.LoggedIn()
		old := kit.CreateKey(t, mc, kit.KeyRequest())
		require.NoError(t, mc.APIKeys.Revoke(ctx, old.KeyID))
		deploy := func(context.Context, terrascale.CreatedAPIKey) error { return nil }
		require.ErrorIs(t, kit.Second(mc.APIKeys.Rotate(ctx, old.KeyID, deploy)), terrascale.ErrConflict)
		require.ErrorIs(t, kit.Second(mc.APIKeys.Rotate(ctx, old.KeyID, nil)), terrascale.ErrInvalidArgument)
		require.ErrorIs(t, kit.Second(w.Client().APIKeys.Rotate(ctx, old.KeyID, deploy)), terrascale.ErrNotLoggedIn)
		err := kit.Second(mc.APIKeys.Rotate(ctx, old.APIKey, deploy))
		require.ErrorIs(t, err, terrascale.ErrNotFound)
		assert.NotContains(t, err.Error(), old.APIKey)
		assert.Equal(t, 1, w.Count(kit.RouteCreateKey))
	})
}

func TestAKeyOfTheNewerServiceIsRefusedUnsent(t *testing.T) {
	const id, secret = "01JF3Z8K9QW4X7M2N5P6R8T0VY", "s3cr3t_part"
	kit.EachInBubble(t, map[string]string{
		"plain": id + "_" + secret, "pasted": " Bearer " + id + "_" + secret + "\n", "quoted": `"` + id + "_" + secret + `"`,
	}, func(t *testing.T, w *kit.World, key string) {
		ctx, mc := t.Context(), w.Client()
		mc.SetAccessToken(key)
		kit.SetEnv(t, map[string]string{"API_KEY_FILE": kit.TokenFile(t, key)})
		errs := []error{
			kit.Second(terrascale.NewClient(key)), w.Database(w.APIKey).SetAPIKey(key), kit.Call(ctx, mc),
			kit.Read(ctx, w.Database("", terrascale.FromEnv())),
			kit.Read(ctx, w.Database("", terrascale.WithAPIKeyFrom(kit.NewVault(key).Get))),
			kit.Read(ctx, w.Database("", terrascale.WithTokenSource(kit.NewVault(key)))),
			kit.Second(mc.Auth.RefreshToken(ctx, terrascale.RefreshTokenRequest{RefreshToken: key})),
		}
		kit.SetEnv(t, map[string]string{"API_KEY": key})
		for i, err := range append(errs, kit.Second(terrascale.NewClient("", terrascale.FromEnv()))) {
			require.ErrorIs(t, err, terrascale.ErrInvalidArgument, "way %d", i)
			require.ErrorContains(t, err, "terrascale.tech/sdk")
			assert.NotRegexp(t, id+"|"+secret, err.Error())
		}
		assert.Empty(t, w.Requests())
	})
	for _, key := range []string{id, id + "_", id[1:] + "_x", id + "0_x", "U" + id[1:] + "_x", id[:9] + "u" + id[10:] + "_x", "ts_live_" + id + "_x"} {
		require.NoError(t, kit.Second(terrascale.NewClient(key)), key)
	}
}
