package terrascale_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func TestSignupAndEmailVerification(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		ctx, mc := t.Context(), w.Client()
		req := terrascale.SignupRequest{Email: "new@example.com", Password: "Passw0rd", FirstName: "New", LastName: "User"}
		signup, err := mc.Auth.Signup(ctx, req)
		require.NoError(t, err)
		assert.True(t, signup.RequiresEmailVerification)
		_, err = mc.Auth.Signup(ctx, req)
		require.ErrorIs(t, err, terrascale.ErrConflict)

		time.Sleep(10 * time.Minute)
		verify := terrascale.VerifyEmailRequest{PendingAuthenticationToken: signup.PendingAuthenticationToken, Code: w.LastCode(req.Email)}
		_, err = mc.Auth.VerifyEmail(ctx, verify)
		require.ErrorContains(t, err, "expired")

		_, err = mc.Auth.ResendVerification(ctx, terrascale.ResendVerificationRequest{PendingAuthenticationToken: signup.PendingAuthenticationToken})
		require.NoError(t, err)
		code := w.LastCode(req.Email)
		verify.Code = code[:3] + " " + code[3:]
		reply, err := mc.Auth.VerifyEmail(ctx, verify)
		require.NoError(t, err)
		assert.Equal(t, "New User", reply.Name)
		assert.Equal(t, reply.UserID, kit.UserOf(t, mc))
	})
}

func TestPasswordReset(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		ctx, mc := t.Context(), w.Client()
		_, err := mc.Auth.ForgotPassword(ctx, terrascale.ForgotPasswordRequest{Email: w.Account.Email})
		require.NoError(t, err)
		reset := terrascale.ResetPasswordRequest{Token: w.LastCode(w.Account.Email) + "\n", NewPassword: "Another1"}
		_, err = mc.Auth.ResetPassword(ctx, reset)
		require.NoError(t, err)

		_, err = mc.Auth.ResetPassword(ctx, reset)
		assert.Equal(t, 200, kit.ErrorAs[*terrascale.APIError](t, err).StatusCode, "success: false under a 200")
		res, err := mc.Auth.LoginWithPassword(ctx, kit.Credentials(w.Account))
		require.NoError(t, err)
		require.ErrorIs(t, res.Err(), terrascale.ErrUnauthorized)
		kit.LogIn(t, mc, terrascaletest.Account{Email: w.Account.Email, Password: reset.NewPassword})
	})
}
