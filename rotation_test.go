package terrascale_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

// vault is a secret that a test changes, and a TokenSource of it.
type vault struct {
	value atomic.Value
	asked atomic.Int32
}

var errSealed = errors.New("the vault is sealed")

func newVault(secret string) *vault {
	v := new(vault)
	v.value.Store(secret)
	return v
}

func (v *vault) get(context.Context) (string, error) {
	v.asked.Add(1)
	time.Sleep(time.Millisecond)
	if secret := v.value.Load().(string); secret != "" {
		return secret, nil
	}
	return "", errSealed
}

func (v *vault) Token(ctx context.Context) (terrascale.Token, error) {
	secret, err := v.get(ctx)
	return terrascale.Token{AccessToken: secret}, err
}

func (w *world) database(apiKey string, opts ...terrascale.Option) *database.Client {
	w.t.Helper()
	db, err := database.New(apiKey, w.DatabaseID, w.Options(opts...)...)
	require.NoError(w.t, err)
	return db
}

func read(ctx context.Context, db *database.Client) error { return second(db.ListTables(ctx)) }

func (w *world) changePassword(password string) {
	ctx, mc := w.t.Context(), w.client()
	require.NoError(w.t, second(mc.Auth.ForgotPassword(ctx, terrascale.ForgotPasswordRequest{Email: w.Account.Email})))
	require.NoError(w.t, second(mc.Auth.ResetPassword(ctx, terrascale.ResetPasswordRequest{Token: w.lastCode(w.Account.Email), NewPassword: password})))
	w.Account.Password = password
	w.RevokeSessions()
}

func TestADifferentPasswordEndsThePause(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		password := newVault("")
		mc := w.client(terrascale.WithPasswordFrom(w.Account.Email, password.get))
		require.ErrorIs(t, call(t.Context(), mc), errSealed)
		password.value.Store(w.Account.Password)
		require.NoError(t, call(t.Context(), mc))

		w.changePassword("Another1")
		for range 30 {
			require.ErrorIs(t, call(t.Context(), mc), terrascale.ErrSessionExpired)
			time.Sleep(time.Second)
		}
		assert.EqualValues(t, 2+3, password.asked.Load(), "at seconds 0, 10 and 20")
		password.value.Store("Another1")
		require.NoError(t, call(t.Context(), mc))
		assert.Equal(t, 3, w.count(routeLogin))
	})
}

func TestAnExplicitLoginReplacesTheRememberedPassword(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		option := unattended(w.Account)
		mc, other := w.client(option), w.client(option)
		w.changePassword("Another1")
		logIn(t, mc, w.addUser(terrascaletest.User{}))
		logIn(t, mc, w.Account)
		require.NoError(t, second(mc.Auth.LoginWithPassword(t.Context(), terrascale.PasswordLoginRequest{Email: w.Account.Email, Password: "typo"})))
		w.RevokeSessions()
		require.NoError(t, call(t.Context(), mc))
		require.Error(t, call(t.Context(), other), "clients share nothing through an option")
	})
}

func TestARotationCostsAFleetNoCall(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		ctx, mc := t.Context(), w.loggedIn()
		old := createKey(t, mc, keyRequest())
		key := newVault(old.APIKey)
		db := w.database("", terrascale.WithAPIKeyFrom(key.get))
		assert.Zero(t, key.asked.Load())
		require.NoError(t, together(50, func(int) error { return read(ctx, db) }))

		next, err := mc.APIKeys.Rotate(ctx, old.KeyID, func(_ context.Context, next terrascale.CreatedAPIKey) error {
			key.value.Store(next.APIKey)
			return nil
		})
		require.NoError(t, err)
		require.NoError(t, together(50, func(int) error { return read(ctx, db) }))
		assert.EqualValues(t, 2, key.asked.Load())

		require.NoError(t, mc.APIKeys.Revoke(ctx, next.KeyID))
		before := w.count()
		require.ErrorIs(t, read(ctx, db), terrascale.ErrUnauthorized)
		assert.Equal(t, before+1, w.count(), "the same key isn't sent again")
		key.value.Store("")
		require.ErrorIs(t, read(ctx, db), errSealed)
		key.value.Store(w.APIKey)
		require.NoError(t, read(ctx, db))
	})
}

func TestACallerWhoGivesUpDoesntFailThoseWaitingForTheKey(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		impatient, cancel := context.WithCancel(t.Context())
		db := w.database("", terrascale.WithAPIKeyFrom(func(ctx context.Context) (string, error) {
			time.Sleep(time.Second)
			return w.APIKey, ctx.Err()
		}))
		first, next := later(func() error { return read(impatient, db) }), later(func() error { return read(t.Context(), db) })
		cancel()
		require.ErrorIs(t, <-first, context.Canceled)
		require.NoError(t, <-next)
	})
}

func TestATokenSourceIsAskedOnceMoreAfterA401(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		ctx, source := t.Context(), newVault("stale")
		mc := w.client(terrascale.WithTokenSource(source))
		require.ErrorIs(t, call(ctx, mc), terrascale.ErrUnauthorized)
		assert.Equal(t, []int{2, 1}, []int{int(source.asked.Load()), w.count(routeMe)})

		fresh := tokenOf(t, w.loggedIn()).AccessToken
		w.InjectFunc(func(terrascaletest.Request) fault { source.value.Store(fresh); return fault{} })
		require.NoError(t, call(ctx, mc))
		assert.Equal(t, fresh, tokenOf(t, mc).AccessToken)

		db := w.database("", terrascale.WithTokenSource(source))
		require.NoError(t, read(ctx, db))
		mc.SetAccessToken("ignored")
		for _, err := range []error{
			mc.Logout(ctx), mc.KeepAlive(ctx), second(mc.Auth.LoginWithPassword(ctx, credentials(w.Account))),
			second(mc.Auth.RefreshToken(ctx, terrascale.RefreshTokenRequest{})), db.SetAPIKey(w.APIKey),
		} {
			require.ErrorIs(t, err, terrascale.ErrInvalidArgument)
		}
	})
}

func TestAClientAsTheSourceRefreshesAfterA401(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		owner := w.loggedIn()
		mc := w.client(terrascale.WithTokenSource(owner))
		w.RevokeAccessTokens()
		require.NoError(t, call(t.Context(), mc))

		owner.SetAccessToken(tokenOf(t, w.loggedIn()).AccessToken)
		w.inject(routeMe, 1, fault{Status: 401})
		require.ErrorIs(t, call(t.Context(), mc), terrascale.ErrUnauthorized)
		require.NoError(t, call(t.Context(), mc))
		require.NoError(t, owner.Close())
		require.ErrorIs(t, call(t.Context(), mc), terrascale.ErrClosed)
	})
}

func TestCredentialOptionsThatClashFailTheConstructor(t *testing.T) {
	v := newVault("x")
	key, source := terrascale.WithAPIKeyFrom(v.get), terrascale.WithTokenSource(v)
	for i, err := range []error{
		second(terrascale.NewManagementClient(key)),
		second(terrascale.NewManagementClient(source, terrascale.WithPasswordLogin("e", "p"))),
		second(terrascale.NewManagementClient(terrascale.WithTokenSource((*terrascale.ManagementClient)(nil)))),
		second(terrascale.NewManagementClient(terrascale.WithPasswordFrom("e", nil))),
		second(database.New("key", "db", key)), second(database.New("key", "db", source)), second(database.New("", "db", key, source)),
		second(database.New("", "db", terrascale.WithAPIKeyFrom(nil))), second(database.New("key", "db", terrascale.WithForegroundRefresh())),
	} {
		require.ErrorIs(t, err, terrascale.ErrInvalidArgument, "case %d", i)
	}
}

func setEnv(t *testing.T, variables map[string]string) {
	t.Helper()
	for name, value := range variables {
		t.Setenv("TERRASCALE_"+name, value)
	}
}

func TestFromEnvTakesMountedSecrets(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		account, dir := w.addUser(withFactors(terrascale.MFAFactorTypeTOTP)), t.TempDir()
		team, err := w.AddOrganization(account.UserID, "Team")
		require.NoError(t, err)
		in := func(name string) string { return filepath.Join(dir, name) }
		setEnv(t, map[string]string{"PASSWORD_FILE": in("pw"), "TOTP_SECRET_FILE": in("totp"), "API_KEY_FILE": in("key"), "ORGANIZATION": team})
		w.loggedIn(terrascale.FromEnv()) // with no email, they have no effect

		setEnv(t, map[string]string{"EMAIL": account.Email, "TOKEN_FILE": in("token.json")})
		mc, db := w.client(terrascale.FromEnv()), w.database("", terrascale.FromEnv())
		require.ErrorContains(t, read(t.Context(), db), in("key"))
		for name, secret := range map[string]string{"pw": account.Password, "totp": account.TOTPSecret, "key": w.APIKey} {
			require.NoError(t, os.WriteFile(in(name), []byte(secret+"\n"), 0o600))
		}
		assert.Equal(t, team, organizationOf(t, mc))
		assert.FileExists(t, in("token.json"))
		require.NoError(t, read(t.Context(), db))

		setEnv(t, map[string]string{"API_KEY": `"` + w.APIKey + `"`, "PASSWORD": "'" + account.Password + "'\r", "TOKEN_FILE": ""})
		for want, err := range map[string]error{
			"has quotes around it, as":                     read(t.Context(), w.database("", terrascale.FromEnv())),
			"has quotes around it and a line end after it": call(t.Context(), w.client(terrascale.FromEnv())),
		} {
			require.ErrorIs(t, err, terrascale.ErrUnauthorized, "a plain variable wins")
			require.ErrorContains(t, err, want)
			assert.NotRegexp(t, w.APIKey+"|"+account.Password, err.Error())
		}
	})
}

func TestFromEnvAllowsPlainHTTPOnlyOnAYes(t *testing.T) {
	for value, allowed := range map[string]bool{"true": true, "1\r": true, "false": false, "0": false, "": false, "maybe": false} {
		setEnv(t, map[string]string{"ENDPOINT": "http://terrascale.invalid:8080", "INSECURE_HTTP": value})
		assert.Equal(t, allowed, second(database.New("key", "db", terrascale.FromEnv())) == nil, value)
		require.Error(t, second(database.New("key", "db", terrascale.WithBaseURL("http://terrascale.invalid"))))
	}
}
