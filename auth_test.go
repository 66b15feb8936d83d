package terrascale_test

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func TestLoginInstallsTheSession(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		mc := w.client()
		reply := logIn(t, mc, w.Account)
		assert.Equal(t, w.Account.UserID, reply.UserID)
		assert.Equal(t, w.Account.UserID, userOf(t, mc))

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
	eachInBubble(t, map[string]reply{
		"MFA":              {200, `{"status":"MfaRequired"}`, terrascale.LoginStatusMFARequired, ""},
		"email":            {403, `{"status":"EmailVerificationRequired"}`, terrascale.LoginStatusEmailVerificationRequired, ""},
		"wrong under 200":  {200, `{"status":"InvalidCredentials","success":false}`, terrascale.LoginStatusInvalidCredentials, ""},
		"wrong under 400":  {400, `{"status":"InvalidCredentials"}`, terrascale.LoginStatusInvalidCredentials, ""},
		"wrong under 401":  {401, `{"status":"InvalidCredentials"}`, terrascale.LoginStatusInvalidCredentials, ""},
		"error in error":   {200, `{"status":"Error","error":"locked"}`, terrascale.LoginStatusError, "locked"},
		"error in message": {400, `{"status":"Error","message":"locked"}`, terrascale.LoginStatusError, "locked"},
		"error in detail":  {403, `{"status":"Error","detail":"locked"}`, terrascale.LoginStatusError, "locked"},
		"unknown":          {200, `{"status":"SsoRequired","authResponse":{"accessToken":"x"}}`, "SsoRequired", ""},
	}, func(t *testing.T, w *world, c reply) {
		mc := w.loggedIn()
		before := tokenOf(t, mc)
		w.inject(routeLogin, 1, fault{Status: c.status, Body: c.body})

		res, err := mc.Auth.LoginWithPassword(t.Context(), credentials(w.Account))
		require.NoError(t, err)
		assert.Equal(t, c.want, res.Status)
		assert.Equal(t, &terrascale.LoginError{Status: c.want, Message: c.message}, res.Err())
		assert.Contains(t, res.Err().Error(), c.message)
		assert.Equal(t, before, tokenOf(t, mc))
		assert.Zero(t, w.count(routeRefresh))
	})
}

func TestLoginRepliesThatAreErrors(t *testing.T) {
	eachInBubble(t, map[string]fault{
		"success without tokens":   {Status: 200, Body: `{"status":"Success"}`},
		"success with empty token": {Status: 200, Body: `{"status":"Success","authResponse":{"refreshToken":"r"}}`},
		"no status":                {Status: 200, Body: `{}`},
		"problem details":          {Status: 401},
		"a web page":               {Status: 200, Body: `<html>`},
	}, func(t *testing.T, w *world, f fault) {
		mc := w.loggedIn()
		before := tokenOf(t, mc)
		w.inject(routeLogin, 1, f)
		res, err := mc.Auth.LoginWithPassword(t.Context(), credentials(w.Account))
		require.ErrorContains(t, err, "Auth.LoginWithPassword")
		require.Error(t, res.Err())
		assert.Equal(t, before, tokenOf(t, mc))
		assert.Zero(t, w.count(routeRefresh))
	})
}

func TestPasswordsAreNeverAltered(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		account := w.addUser(terrascaletest.User{Password: "\uFEFF Pa<ss>\t1 \"e\u0301\n"})
		mc := w.client()
		logIn(t, mc, terrascaletest.Account{Email: " " + account.Email + "\n", Password: account.Password})
		var sent map[string]string
		require.NoError(t, json.Unmarshal([]byte(w.last(routeLogin).Body), &sent))
		assert.Equal(t, map[string]string{"email": account.Email, "password": account.Password}, sent)

		_, err := mc.Auth.LoginWithPassword(t.Context(), terrascale.PasswordLoginRequest{Email: account.Email, Password: "Latin1\xe9"})
		require.ErrorIs(t, err, terrascale.ErrInvalidArgument)
		assert.Equal(t, 1, w.count(routeLogin))
	})
}

func TestNoSessionSendsNothing(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		mc := w.client()
		require.ErrorIs(t, call(t.Context(), mc), terrascale.ErrNotLoggedIn)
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
	inBubble(t, func(t *testing.T, w *world) {
		mc, team := w.loggedIn(), w.addOrganization()
		switchTo(t, mc, team)
		time.Sleep(2 * time.Hour)
		assert.Equal(t, team, organizationOf(t, mc))

		_, err := mc.Auth.SwitchOrganization(t.Context(), terrascale.SwitchOrganizationRequest{OrganizationID: "org_other"})
		require.ErrorIs(t, err, terrascale.ErrForbidden)
		assert.Equal(t, team, organizationOf(t, mc))
	})
}

func TestSwitchWithNoRefreshTokenKeepsTheOldOne(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		mc := w.loggedIn()
		before := tokenOf(t, mc)
		w.inject(routeSwitch, 1, fault{Status: 200, Body: `{"accessToken":"switched","expiresIn":60}`})
		switchTo(t, mc, "org")
		assert.Equal(t, terrascale.Token{
			AccessToken: "switched", RefreshToken: before.RefreshToken, ExpiresAt: w.Now().Add(time.Minute),
		}, tokenOf(t, mc))
	})
}

func TestSetAccessTokenAsInCSharpKeepsRefreshing(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		mc := w.client()
		first := logIn(t, mc, w.Account)
		mc.SetAccessToken(first.AccessToken)
		time.Sleep(2 * time.Hour)
		require.NoError(t, call(t.Context(), mc))

		mc.SetAccessToken("Bearer " + first.AccessToken) // replaced since, but the client's own
		require.NoError(t, call(t.Context(), mc))
		assert.Equal(t, 1, w.count(routeRefresh))
	})
}

func TestAnotherTokenIsUsedAsItIsUntilRefused(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		other := w.addUser(terrascaletest.User{})
		foreign := logIn(t, w.client(), other).AccessToken
		mc := w.loggedIn()
		own := tokenOf(t, mc)
		mc.SetAccessToken(foreign)
		time.Sleep(59 * time.Minute)
		assert.Equal(t, other.UserID, userOf(t, mc))
		assert.Equal(t, terrascale.Token{AccessToken: foreign}, tokenOf(t, mc))
		_, err := mc.Auth.RefreshToken(t.Context(), terrascale.RefreshTokenRequest{})
		require.ErrorIs(t, err, terrascale.ErrInvalidArgument)

		time.Sleep(time.Minute)
		err = call(t.Context(), mc)
		require.ErrorIs(t, err, terrascale.ErrUnauthorized)
		require.ErrorIs(t, err, terrascale.ErrSessionExpired)
		assert.Zero(t, w.count(routeRefresh), "the earlier user's session mustn't stand in")

		_, err = mc.Auth.RefreshToken(t.Context(), terrascale.RefreshTokenRequest{RefreshToken: own.RefreshToken})
		require.NoError(t, err)
		assert.Equal(t, w.Account.UserID, userOf(t, mc))
	})
}

func TestMalformedAccessTokenIsRefusedUnsent(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		mc := w.loggedIn()
		mc.SetAccessToken("hunter2\r\nX-Evil: 1")
		err := call(t.Context(), mc)
		require.ErrorIs(t, err, terrascale.ErrInvalidArgument)
		assert.NotContains(t, err.Error(), "hunter2")
		assert.Zero(t, w.count(routeMe))
	})
}

func TestManualRefreshNeverRacesTheAutomaticOne(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		mc := w.loggedIn()
		old := tokenOf(t, mc)
		time.Sleep(2 * time.Hour)
		w.inject(routeRefresh, 1, fault{Applied: true, Delay: time.Second})
		require.NoError(t, together(20, func(i int) error {
			if i%2 == 0 {
				return call(t.Context(), mc)
			}
			token, err := mc.Auth.RefreshToken(t.Context(), terrascale.RefreshTokenRequest{RefreshToken: old.RefreshToken})
			mc.SetAccessToken(token.AccessToken)
			return err
		}))
		assert.Equal(t, 1, w.count(routeRefresh))

		next, err := mc.Auth.RefreshToken(t.Context(), terrascale.RefreshTokenRequest{})
		require.NoError(t, err)
		assert.Equal(t, next, tokenOf(t, mc))
		assert.Equal(t, 2, w.count(routeRefresh), "a fresh token is refreshed on request")
	})
}

func TestRefreshTokenFromElsewhereStartsASession(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		req := terrascale.RefreshTokenRequest{RefreshToken: tokenOf(t, w.loggedIn()).RefreshToken}
		mc := w.client()
		require.NoError(t, together(5, func(int) error {
			_, err := mc.Auth.RefreshToken(t.Context(), req)
			return err
		}))
		assert.Equal(t, 1, w.count(routeRefresh))
		time.Sleep(2 * time.Hour)
		assert.Equal(t, w.Account.UserID, userOf(t, mc))

		_, err := mc.Auth.RefreshToken(t.Context(), terrascale.RefreshTokenRequest{RefreshToken: "rt_wrong"})
		require.ErrorIs(t, err, terrascale.ErrUnauthorized)
		assert.Equal(t, w.Account.UserID, userOf(t, mc))
	})
}
