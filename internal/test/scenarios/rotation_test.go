package scenarios_test

import (
	"context"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func changePassword(w *kit.World, password string) {
	ctx, mc := w.T.Context(), w.Client()
	require.NoError(w.T, kit.Second(mc.Auth.ForgotPassword(ctx, terrascale.ForgotPasswordRequest{Email: w.Account.Email})))
	require.NoError(w.T, kit.Second(mc.Auth.ResetPassword(ctx, terrascale.ResetPasswordRequest{Token: w.LastCode(w.Account.Email), NewPassword: password})))
	w.Account.Password = password
	w.RevokeSessions()
}

func TestADifferentPasswordEndsThePause(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		password := kit.NewVault("")
		mc := w.Client(terrascale.WithPasswordFrom(w.Account.Email, password.Get))
		require.ErrorIs(t, kit.Call(t.Context(), mc), kit.ErrSealed)
		password.Value.Store(w.Account.Password)
		require.NoError(t, kit.Call(t.Context(), mc))

		changePassword(w, "Another1")
		for range 30 {
			require.ErrorIs(t, kit.Call(t.Context(), mc), terrascale.ErrSessionExpired)
			time.Sleep(time.Second)
		}
		assert.EqualValues(t, 2+3, password.Asked.Load(), "at seconds 0, 10 and 20")
		password.Value.Store("Another1")
		require.NoError(t, kit.Call(t.Context(), mc))
		assert.Equal(t, 3, w.Count(kit.RouteLogin))
	})
}

func TestAnExplicitLoginReplacesTheRememberedPassword(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		option := kit.Unattended(w.Account)
		mc, other := w.Client(option), w.Client(option)
		changePassword(w, "Another1")
		kit.LogIn(t, mc, w.NewUser(terrascaletest.User{}))
		kit.LogIn(t, mc, w.Account)
		require.NoError(t, kit.Second(mc.Auth.LoginWithPassword(t.Context(), terrascale.PasswordLoginRequest{Email: w.Account.Email, Password: "typo"})))
		w.RevokeSessions()
		require.NoError(t, kit.Call(t.Context(), mc))
		require.Error(t, kit.Call(t.Context(), other), "clients share nothing through an option")
	})
}

func TestARotationCostsAFleetNoCall(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		ctx, mc := t.Context(), w.LoggedIn()
		old := kit.CreateKey(t, mc, kit.KeyRequest())
		key := kit.NewVault(old.APIKey)
		db := w.Database("", terrascale.WithAPIKeyFrom(key.Get))
		assert.Zero(t, key.Asked.Load())
		require.NoError(t, kit.Together(50, func(int) error { return kit.Read(ctx, db) }))

		next, err := mc.APIKeys.Rotate(ctx, old.KeyID, func(_ context.Context, next terrascale.CreatedAPIKey) error {
			key.Value.Store(next.APIKey)
			return nil
		})
		require.NoError(t, err)
		require.NoError(t, kit.Together(50, func(int) error { return kit.Read(ctx, db) }))
		assert.EqualValues(t, 2, key.Asked.Load())

		require.NoError(t, mc.APIKeys.Revoke(ctx, next.KeyID))
		before := w.Count()
		require.ErrorIs(t, kit.Read(ctx, db), terrascale.ErrUnauthorized)
		assert.Equal(t, before+1, w.Count(), "the same key isn't sent again")
		key.Value.Store("")
		require.ErrorIs(t, kit.Read(ctx, db), kit.ErrSealed)
		key.Value.Store(w.APIKey)
		require.NoError(t, kit.Read(ctx, db))
	})
}

func TestACallerWhoGivesUpDoesntFailThoseWaitingForTheKey(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		impatient, cancel := context.WithCancel(t.Context())
		db := w.Database("", terrascale.WithAPIKeyFrom(func(ctx context.Context) (string, error) {
			time.Sleep(time.Second)
			return w.APIKey, ctx.Err()
		}))
		first, next := kit.Later(func() error { return kit.Read(impatient, db) }), kit.Later(func() error { return kit.Read(t.Context(), db) })
		cancel()
		require.ErrorIs(t, <-first, context.Canceled)
		require.NoError(t, <-next)
	})
}

func TestATokenSourceIsAskedOnceMoreAfterA401(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		ctx, source := t.Context(), kit.NewVault("stale")
		mc := w.Client(terrascale.WithTokenSource(source))
		require.ErrorIs(t, kit.Call(ctx, mc), terrascale.ErrUnauthorized)
		assert.Equal(t, []int{2, 1}, []int{int(source.Asked.Load()), w.Count(kit.RouteMe)})

		fresh := kit.TokenOf(t, w.LoggedIn()).AccessToken
		w.InjectFunc(func(terrascaletest.Request) kit.Fault { source.Value.Store(fresh); return kit.Fault{} })
		require.NoError(t, kit.Call(ctx, mc))
		assert.Equal(t, fresh, kit.TokenOf(t, mc).AccessToken)

		db := w.Database("", terrascale.WithTokenSource(source))
		require.NoError(t, kit.Read(ctx, db))
		mc.SetAccessToken("ignored")
		for _, err := range []error{
			mc.Logout(ctx), mc.KeepAlive(ctx), kit.Second(mc.Auth.LoginWithPassword(ctx, kit.Credentials(w.Account))),
			kit.Second(mc.Auth.RefreshToken(ctx, terrascale.RefreshTokenRequest{})), db.SetAPIKey(w.APIKey),
		} {
			require.ErrorIs(t, err, terrascale.ErrInvalidArgument)
		}
	})
}

func TestAClientAsTheSourceRefreshesAfterA401(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		owner := w.LoggedIn()
		mc := w.Client(terrascale.WithTokenSource(owner))
		w.RevokeAccessTokens()
		require.NoError(t, kit.Call(t.Context(), mc))

		owner.SetAccessToken(kit.TokenOf(t, w.LoggedIn()).AccessToken)
		w.Fail(kit.RouteMe, 1, kit.Fault{Status: 401})
		require.ErrorIs(t, kit.Call(t.Context(), mc), terrascale.ErrUnauthorized)
		require.NoError(t, kit.Call(t.Context(), mc))
		require.NoError(t, owner.Close())
		require.ErrorIs(t, kit.Call(t.Context(), mc), terrascale.ErrClosed)
	})
}

func TestCredentialOptionsThatClashFailTheConstructor(t *testing.T) {
	v := kit.NewVault("x")
	key, source := terrascale.WithAPIKeyFrom(v.Get), terrascale.WithTokenSource(v)
	for i, err := range []error{
		kit.Second(terrascale.NewManagementClient(key)),
		kit.Second(terrascale.NewManagementClient(source, terrascale.WithPasswordLogin("e", "p"))),
		kit.Second(terrascale.NewManagementClient(terrascale.WithTokenSource((*terrascale.ManagementClient)(nil)))),
		kit.Second(terrascale.NewManagementClient(terrascale.WithPasswordFrom("e", nil))),
		kit.Second(database.New("key", "db", key)), kit.Second(database.New("key", "db", source)), kit.Second(database.New("", "db", key, source)),
		kit.Second(database.New("", "db", terrascale.WithAPIKeyFrom(nil))), kit.Second(database.New("key", "db", terrascale.WithForegroundRefresh())),
	} {
		require.ErrorIs(t, err, terrascale.ErrInvalidArgument, "case %d", i)
	}
}

func TestFromEnvTakesMountedSecrets(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		account, dir := w.NewUser(kit.WithFactors(terrascale.MFAFactorTypeTOTP)), t.TempDir()
		team, err := w.AddOrganization(account.UserID, "Team")
		require.NoError(t, err)
		in := func(name string) string { return filepath.Join(dir, name) }
		kit.SetEnv(t, map[string]string{"PASSWORD_FILE": in("pw"), "TOTP_SECRET_FILE": in("totp"), "API_KEY_FILE": in("key"), "ORGANIZATION": team})
		w.LoggedIn(terrascale.FromEnv()) // with no email, they have no effect

		kit.SetEnv(t, map[string]string{"EMAIL": account.Email, "TOKEN_FILE": in("token.json")})
		mc, db := w.Client(terrascale.FromEnv()), w.Database("", terrascale.FromEnv())
		require.ErrorContains(t, kit.Read(t.Context(), db), in("key"))
		for name, secret := range map[string]string{"pw": account.Password, "totp": account.TOTPSecret, "key": w.APIKey} {
			require.NoError(t, os.WriteFile(in(name), []byte(secret+"\n"), 0o600))
		}
		assert.Equal(t, team, kit.OrganizationOf(t, mc))
		assert.FileExists(t, in("token.json"))
		require.NoError(t, kit.Read(t.Context(), db))

		kit.SetEnv(t, map[string]string{"API_KEY": `"` + w.APIKey + `"`, "PASSWORD": "'" + account.Password + "'\r", "TOKEN_FILE": ""})
		for want, err := range map[string]error{
			"has quotes around it, as":                     kit.Read(t.Context(), w.Database("", terrascale.FromEnv())),
			"has quotes around it and a line end after it": kit.Call(t.Context(), w.Client(terrascale.FromEnv())),
		} {
			require.ErrorIs(t, err, terrascale.ErrUnauthorized, "a plain variable wins")
			require.ErrorContains(t, err, want)
			assert.NotRegexp(t, w.APIKey+"|"+account.Password, err.Error())
		}
	})
}

func TestFromEnvAllowsPlainHTTPOnlyOnAYes(t *testing.T) {
	for value, allowed := range map[string]bool{"true": true, "1\r": true, "false": false, "0": false, "": false, "maybe": false} {
		kit.SetEnv(t, map[string]string{"ENDPOINT": "http://terrascale.invalid:8080", "INSECURE_HTTP": value})
		assert.Equal(t, allowed, kit.Second(database.New("key", "db", terrascale.FromEnv())) == nil, value)
		require.Error(t, kit.Second(database.New("key", "db", terrascale.WithBaseURL("http://terrascale.invalid"))))
	}
}
