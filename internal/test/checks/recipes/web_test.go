package recipes

import (
	"bytes"
	"encoding/base64"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func TestAVisitorsClientActsOnlyAsTheVisitor(t *testing.T) {
	w, store := kit.OnLoopback(t), kit.NewMemoryStore()
	t.Setenv("TERRASCALE_EMAIL", w.Account.Email)
	t.Setenv("TERRASCALE_PASSWORD", w.Account.Password)
	options, err := visitorOptions(w.URL, base64.StdEncoding.EncodeToString(bytes.Repeat([]byte{1}, 32)))
	require.NoError(t, err)
	visitor := w.NewUser(terrascaletest.User{})
	viewPage := func() error {
		return asVisitor(t.Context(), options, store, func(mc *terrascale.ManagementClient) error {
			me, err := mc.Users.GetCurrentUser(t.Context())
			if err == nil {
				assert.Equal(t, visitor.Email, me.Email)
			}
			return err
		})
	}
	require.ErrorIs(t, viewPage(), terrascale.ErrNotLoggedIn)
	assert.Empty(t, w.Requests())

	require.NoError(t, asVisitor(t.Context(), options, store, func(mc *terrascale.ManagementClient) error {
		return logIn(t.Context(), mc, kit.Credentials(visitor), nil)
	}))
	require.NoError(t, viewPage())
	assert.Equal(t, "terrascale:encrypted", store.Stored().Endpoint)

	w.RevokeSessions()
	require.ErrorIs(t, viewPage(), terrascale.ErrSessionExpired)
	require.ErrorIs(t, viewPage(), terrascale.ErrNotLoggedIn)
	assert.Equal(t, 1, w.Count(kit.RouteRefresh), "the dead refresh token is presented once")

	_, err = visitorOptions(w.URL, "")
	require.Error(t, err, "a key that failed to arrive doesn't leave sessions plain")
}

// codeCall is a call that spends an emailed code.
type codeCall struct {
	route   string
	refusal int // the status of the answer to a wrong code
	user    terrascaletest.User
	send    func(*kit.World, *terrascale.ManagementClient, *terrascale.PendingInfo, string) error
}

func codeCalls() map[string]codeCall {
	return map[string]codeCall{
		"VerifyEmail": {"POST /auth/verify-email", http.StatusBadRequest, terrascaletest.User{Unverified: true},
			func(w *kit.World, mc *terrascale.ManagementClient, pending *terrascale.PendingInfo, code string) error {
				return kit.Second(mc.Auth.VerifyEmail(w.T.Context(), terrascale.VerifyEmailRequest{
					PendingAuthenticationToken: pending.PendingAuthenticationToken, Code: code,
				}))
			}},
		"VerifyMFA": {kit.RouteVerifyMFA, http.StatusUnauthorized, kit.WithFactors(terrascale.MFAFactorTypeEmail),
			func(w *kit.World, mc *terrascale.ManagementClient, pending *terrascale.PendingInfo, code string) error {
				return kit.Second(mc.Auth.VerifyMFA(w.T.Context(), terrascale.MFAVerifyRequest{
					PendingAuthenticationToken: pending.PendingAuthenticationToken, ChallengeID: pending.Challenge.ID, Code: code,
				}))
			}},
		"ResetPassword": {"POST /auth/reset-password", http.StatusOK, terrascaletest.User{},
			func(w *kit.World, mc *terrascale.ManagementClient, _ *terrascale.PendingInfo, code string) error {
				return kit.Second(mc.Auth.ResetPassword(w.T.Context(), terrascale.ResetPasswordRequest{Token: code, NewPassword: "Passw0rd"}))
			}},
	}
}

func TestARefusedCodeIsToldFromAnOutage(t *testing.T) {
	kit.EachInBubble(t, codeCalls(), func(t *testing.T, w *kit.World, call codeCall) {
		mc, account := w.Client(kit.NoRetries()), w.NewUser(call.user)
		res, err := mc.Auth.LoginWithPassword(t.Context(), kit.Credentials(account))
		require.NoError(t, err)
		if res.PendingInfo == nil {
			require.NoError(t, kit.Second(mc.Auth.ForgotPassword(t.Context(), terrascale.ForgotPasswordRequest{Email: account.Email})))
		}
		code := w.LastCode(account.Email)
		send := func(code string) error { return call.send(w, mc, res.PendingInfo, code) }

		err = send("wrong")
		assert.True(t, wasRefused(err), err)
		assert.Equal(t, call.refusal, kit.ErrorAs[*terrascale.APIError](t, err).StatusCode)
		assert.True(t, wasRefused(send("")), "an empty code")

		for name, outage := range map[string]kit.Fault{
			"a 500":                {Status: 500},
			"a 503":                {Status: 503},
			"a rate limit":         {Status: 429, RetryAfter: time.Minute},
			"a dropped connection": {Drop: true},
			"a timeout":            {Delay: time.Minute},
			"a maintenance page":   {Status: 200, Body: `{"status":"maintenance"}`},
			"a proxy's 200":        {Status: 200, Body: "<html>Back soon</html>"},
			"a proxy's 401":        {Status: 401, Body: "<html>Sign in</html>"},
			"a proxy's 404":        {Status: 404, Body: "<html>Not found</html>"},
		} {
			w.Fail(call.route, 1, outage)
			err := send(code)
			require.Error(t, err, name)
			assert.False(t, wasRefused(err), "%s: %v", name, err)
		}

		w.Fail(call.route, 1, kit.Fault{Applied: true, Drop: true})
		require.ErrorIs(t, send(code), terrascale.ErrOutcomeUnknown)
		assert.True(t, wasRefused(send(code)), "the lost reply has spent the code")
		assert.False(t, wasRefused(nil))
	})
}
