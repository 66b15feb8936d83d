package terrascale_test

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func TestLoginInstallsTheSession(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc := w.Client()
		reply := kit.LogIn(t, mc, w.Account)
		assert.Equal(t, w.Account.UserID, reply.UserID)
		assert.Equal(t, w.Account.UserID, kit.UserOf(t, mc))

		var source terrascale.TokenSource = mc
		token, err := source.Token(t.Context())
		require.NoError(t, err)
		assert.Equal(t, terrascale.Token{
			AccessToken: reply.AccessToken, RefreshToken: reply.RefreshToken, ExpiresAt: w.Now().Add(time.Hour),
		}, token)
	})
}

func TestLoginStatusesAreResultsThatLeaveTheSessionAlone(t *testing.T) {
	type reply struct {
		status  int
		body    string
		want    terrascale.LoginStatus
		message string
	}
	kit.EachInBubble(t, map[string]reply{
		"MFA":              {200, `{"status":"MfaRequired"}`, terrascale.LoginStatusMFARequired, ""},
		"email":            {403, `{"status":"EmailVerificationRequired"}`, terrascale.LoginStatusEmailVerificationRequired, ""},
		"wrong under 200":  {200, `{"status":"InvalidCredentials","success":false}`, terrascale.LoginStatusInvalidCredentials, ""},
		"wrong under 400":  {400, `{"status":"InvalidCredentials"}`, terrascale.LoginStatusInvalidCredentials, ""},
		"wrong under 401":  {401, `{"status":"InvalidCredentials"}`, terrascale.LoginStatusInvalidCredentials, ""},
		"error in error":   {200, `{"status":"Error","error":"locked"}`, terrascale.LoginStatusError, "locked"},
		"error in message": {400, `{"status":"Error","message":"locked"}`, terrascale.LoginStatusError, "locked"},
		"error in detail":  {403, `{"status":"Error","detail":"locked"}`, terrascale.LoginStatusError, "locked"},
		"unknown":          {200, `{"status":"SsoRequired","authResponse":{"accessToken":"x"}}`, "SsoRequired", ""},
	}, func(t *testing.T, w *kit.World, c reply) {
		mc := w.LoggedIn()
		before := kit.TokenOf(t, mc)
		w.Fail(kit.RouteLogin, 1, kit.Fault{Status: c.status, Body: c.body})

		res, err := mc.Auth.LoginWithPassword(t.Context(), kit.Credentials(w.Account))
		require.NoError(t, err)
		assert.Equal(t, c.want, res.Status)
		assert.Equal(t, &terrascale.LoginError{Status: c.want, Message: c.message}, res.Err())
		assert.Contains(t, res.Err().Error(), c.message)
		assert.Equal(t, before, kit.TokenOf(t, mc))
		assert.Zero(t, w.Count(kit.RouteRefresh))
	})
}

func TestLoginRepliesThatAreErrors(t *testing.T) {
	kit.EachInBubble(t, map[string]kit.Fault{
		"success without tokens":   {Status: 200, Body: `{"status":"Success"}`},
		"success with empty token": {Status: 200, Body: `{"status":"Success","authResponse":{"refreshToken":"r"}}`},
		"no status":                {Status: 200, Body: `{}`},
		"problem details":          {Status: 401},
		"a web page":               {Status: 200, Body: `<html>`},
	}, func(t *testing.T, w *kit.World, f kit.Fault) {
		mc := w.LoggedIn()
		before := kit.TokenOf(t, mc)
		w.Fail(kit.RouteLogin, 1, f)
		res, err := mc.Auth.LoginWithPassword(t.Context(), kit.Credentials(w.Account))
		require.ErrorContains(t, err, "Auth.LoginWithPassword")
		require.Error(t, res.Err())
		assert.Equal(t, before, kit.TokenOf(t, mc))
		assert.Zero(t, w.Count(kit.RouteRefresh))
	})
}

func TestPasswordsAreNeverAltered(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		account := w.NewUser(terrascaletest.User{Password: "\uFEFF Pa<ss>\t1 \"e\u0301\n"})
		mc := w.Client()
		kit.LogIn(t, mc, terrascaletest.Account{Email: " " + account.Email + "\n", Password: account.Password})
		var sent map[string]string
		require.NoError(t, json.Unmarshal([]byte(w.Last(kit.RouteLogin).Body), &sent))
		assert.Equal(t, map[string]string{"email": account.Email, "password": account.Password}, sent)

		_, err := mc.Auth.LoginWithPassword(t.Context(), terrascale.PasswordLoginRequest{Email: account.Email, Password: "Latin1\xe9"})
		require.ErrorIs(t, err, terrascale.ErrInvalidArgument)
		assert.Equal(t, 1, w.Count(kit.RouteLogin))
	})
}

func TestNoSessionSendsNothing(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc := w.Client()
		require.ErrorIs(t, kit.Call(t.Context(), mc), terrascale.ErrNotLoggedIn)
		_, err := mc.Token(t.Context())
		require.ErrorIs(t, err, terrascale.ErrNotLoggedIn)
		_, err = mc.Auth.RefreshToken(t.Context(), terrascale.RefreshTokenRequest{})
		require.ErrorIs(t, err, terrascale.ErrNotLoggedIn)
		_, err = mc.Auth.SwitchOrganization(t.Context(), terrascale.SwitchOrganizationRequest{OrganizationID: "org"})
		require.ErrorIs(t, err, terrascale.ErrNotLoggedIn)
		assert.Empty(t, w.Requests())
	})
}

func TestSwitchOrganizationOutlastsRefreshes(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc, team := w.LoggedIn(), w.NewOrganization()
		kit.SwitchTo(t, mc, team)
		time.Sleep(2 * time.Hour)
		assert.Equal(t, team, kit.OrganizationOf(t, mc))

		_, err := mc.Auth.SwitchOrganization(t.Context(), terrascale.SwitchOrganizationRequest{OrganizationID: "org_other"})
		require.ErrorIs(t, err, terrascale.ErrForbidden)
		assert.Equal(t, team, kit.OrganizationOf(t, mc))
	})
}

func TestSwitchWithNoRefreshTokenKeepsTheOldOne(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc := w.LoggedIn()
		before := kit.TokenOf(t, mc)
		w.Fail(kit.RouteSwitch, 1, kit.Fault{Status: 200, Body: `{"accessToken":"switched","expiresIn":60}`})
		kit.SwitchTo(t, mc, "org")
		assert.Equal(t, terrascale.Token{
			AccessToken: "switched", RefreshToken: before.RefreshToken, ExpiresAt: w.Now().Add(time.Minute),
		}, kit.TokenOf(t, mc))
	})
}

func TestSetAccessTokenAsInCSharpKeepsRefreshing(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc := w.Client()
		first := kit.LogIn(t, mc, w.Account)
		mc.SetAccessToken(first.AccessToken)
		time.Sleep(2 * time.Hour)
		require.NoError(t, kit.Call(t.Context(), mc))

		mc.SetAccessToken("Bearer " + first.AccessToken) // replaced since, but the client's own
		require.NoError(t, kit.Call(t.Context(), mc))
		assert.Equal(t, 1, w.Count(kit.RouteRefresh))
	})
}

func TestAnotherTokenIsUsedAsItIsUntilRefused(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		other := w.NewUser(terrascaletest.User{})
		foreign := kit.LogIn(t, w.Client(), other).AccessToken
		mc := w.LoggedIn()
		own := kit.TokenOf(t, mc)
		mc.SetAccessToken(foreign)
		time.Sleep(59 * time.Minute)
		assert.Equal(t, other.UserID, kit.UserOf(t, mc))
		assert.Equal(t, terrascale.Token{AccessToken: foreign}, kit.TokenOf(t, mc))
		_, err := mc.Auth.RefreshToken(t.Context(), terrascale.RefreshTokenRequest{})
		require.ErrorIs(t, err, terrascale.ErrInvalidArgument)

		time.Sleep(time.Minute)
		err = kit.Call(t.Context(), mc)
		require.ErrorIs(t, err, terrascale.ErrUnauthorized)
		require.ErrorIs(t, err, terrascale.ErrSessionExpired)
		assert.Zero(t, w.Count(kit.RouteRefresh), "the earlier user's session mustn't stand in")

		_, err = mc.Auth.RefreshToken(t.Context(), terrascale.RefreshTokenRequest{RefreshToken: own.RefreshToken})
		require.NoError(t, err)
		assert.Equal(t, w.Account.UserID, kit.UserOf(t, mc))
	})
}

func TestMalformedAccessTokenIsRefusedUnsent(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc := w.LoggedIn()
		mc.SetAccessToken("hunter2\r\nX-Evil: 1")
		err := kit.Call(t.Context(), mc)
		require.ErrorIs(t, err, terrascale.ErrInvalidArgument)
		assert.NotContains(t, err.Error(), "hunter2")
		assert.Zero(t, w.Count(kit.RouteMe))
	})
}

func TestManualRefreshNeverRacesTheAutomaticOne(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc := w.LoggedIn()
		old := kit.TokenOf(t, mc)
		time.Sleep(2 * time.Hour)
		w.Fail(kit.RouteRefresh, 1, kit.Fault{Applied: true, Delay: time.Second})
		require.NoError(t, kit.Together(20, func(i int) error {
			if i%2 == 0 {
				return kit.Call(t.Context(), mc)
			}
			token, err := mc.Auth.RefreshToken(t.Context(), terrascale.RefreshTokenRequest{RefreshToken: old.RefreshToken})
			mc.SetAccessToken(token.AccessToken)
			return err
		}))
		assert.Equal(t, 1, w.Count(kit.RouteRefresh))

		next, err := mc.Auth.RefreshToken(t.Context(), terrascale.RefreshTokenRequest{})
		require.NoError(t, err)
		assert.Equal(t, next, kit.TokenOf(t, mc))
		assert.Equal(t, 2, w.Count(kit.RouteRefresh), "a fresh token is refreshed on request")
	})
}

func TestRefreshTokenFromElsewhereStartsASession(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		req := terrascale.RefreshTokenRequest{RefreshToken: kit.TokenOf(t, w.LoggedIn()).RefreshToken}
		mc := w.Client()
		require.NoError(t, kit.Together(5, func(int) error {
			_, err := mc.Auth.RefreshToken(t.Context(), req)
			return err
		}))
		assert.Equal(t, 1, w.Count(kit.RouteRefresh))
		time.Sleep(2 * time.Hour)
		assert.Equal(t, w.Account.UserID, kit.UserOf(t, mc))

		_, err := mc.Auth.RefreshToken(t.Context(), terrascale.RefreshTokenRequest{RefreshToken: "rt_wrong"})
		require.ErrorIs(t, err, terrascale.ErrUnauthorized)
		assert.Equal(t, w.Account.UserID, kit.UserOf(t, mc))
	})
}

func TestALoginErrorSaysWhatHappenedAndNamesTheStatus(t *testing.T) {
	for status, want := range map[terrascale.LoginStatus]string{
		terrascale.LoginStatusInvalidCredentials:        "the email or the password is wrong",
		terrascale.LoginStatusMFARequired:               "the login needs an MFA code",
		terrascale.LoginStatusEmailVerificationRequired: "the account's email address must be verified first",
		terrascale.LoginStatusError:                     "the server couldn't complete the login",
		"SsoRequired":                                   "the server didn't accept the login, for a reason that this SDK doesn't know",
		"":                                              "the login didn't finish",
	} {
		want += ` (login status "` + string(status) + `")`
		require.EqualError(t, terrascale.LoginResult{Status: status}.Err(), want)
		require.EqualError(t, terrascale.LoginResult{Status: status, Message: "why"}.Err(), want+": why")
	}
}
