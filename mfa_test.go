package terrascale_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

func TestMFAFromEnrollmentToRemoval(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		ctx, mc := t.Context(), w.LoggedIn()
		time.Sleep(59 * time.Minute)
		enrollment, err := mc.Auth.EnrollMFA(ctx, terrascale.EnrollMFARequest{Type: terrascale.MFAFactorTypeTOTP})
		require.NoError(t, err)
		time.Sleep(2 * time.Minute)
		_, err = mc.Auth.VerifyMFAEnrollment(ctx, terrascale.VerifyMFAEnrollmentRequest{
			ChallengeID: enrollment.ChallengeID, Code: w.TOTPCode(enrollment.Secret),
		})
		require.NoError(t, err)
		factors, err := mc.Auth.ListMFAFactors(ctx)
		require.NoError(t, err)
		require.Len(t, factors, 1)
		assert.Equal(t, enrollment.FactorID, factors[0].ID)

		time.Sleep(time.Minute)
		second := w.Client()
		res, err := second.Auth.LoginWithPassword(ctx, kit.Credentials(w.Account))
		require.NoError(t, err)
		require.Equal(t, terrascale.LoginStatusMFARequired, res.Status)
		code := w.TOTPCode(enrollment.Secret)
		_, err = second.Auth.VerifyMFA(ctx, terrascale.MFAVerifyRequest{
			PendingAuthenticationToken: res.PendingInfo.PendingAuthenticationToken,
			ChallengeID:                res.PendingInfo.Challenge.ID,
			Code:                       code[:3] + " " + code[3:] + "\r\n",
		})
		require.NoError(t, err)

		require.NoError(t, second.Auth.DeleteMFAFactor(ctx, enrollment.FactorID))
		kit.LogIn(t, w.Client(), w.Account)
	})
}

func TestWrongMFACodeCausesNoRefreshAndNoReplay(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc := w.LoggedIn()
		_, err := mc.Auth.VerifyMFA(t.Context(), terrascale.MFAVerifyRequest{PendingAuthenticationToken: "p", ChallengeID: "c", Code: "000000"})
		require.ErrorIs(t, err, terrascale.ErrUnauthorized)
		assert.Equal(t, 1, w.Count(kit.RouteVerifyMFA, kit.RouteRefresh))
		assert.Empty(t, w.Last(kit.RouteVerifyMFA).Bearer)
		assert.Equal(t, w.Account.UserID, kit.UserOf(t, mc))
	})
}

func TestChallengeWorksMidLoginAndNeverStartsOne(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		ctx, account := t.Context(), w.NewUser(kit.WithFactors(terrascale.MFAFactorTypeTOTP, terrascale.MFAFactorTypeEmail))
		mc := w.Client(kit.Unattended(w.Account))
		res, err := mc.Auth.LoginWithPassword(ctx, kit.Credentials(account))
		require.NoError(t, err)
		req := terrascale.CreateMFAChallengeRequest{FactorID: res.PendingInfo.AvailableFactors[1].ID}
		challenge, err := mc.Auth.CreateMFAChallenge(ctx, req)
		require.NoError(t, err)
		assert.Equal(t, 1, w.Count(kit.RouteLogin))
		assert.Empty(t, w.Last(kit.RouteChallenge).Bearer)

		reply, err := mc.Auth.VerifyMFA(ctx, terrascale.MFAVerifyRequest{
			PendingAuthenticationToken: res.PendingInfo.PendingAuthenticationToken, ChallengeID: challenge.ID, Code: w.LastCode(account.Email),
		})
		require.NoError(t, err)
		_, err = mc.Auth.CreateMFAChallenge(ctx, req)
		require.NoError(t, err)
		assert.Equal(t, reply.AccessToken, w.Last(kit.RouteChallenge).Bearer)
	})
}
