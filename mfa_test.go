package terrascale_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func withFactors(factors ...terrascale.MFAFactorType) terrascaletest.User {
	return terrascaletest.User{Factors: factors}
}

func TestMFAFromEnrollmentToRemoval(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		ctx, mc := t.Context(), w.loggedIn()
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
		second := w.client()
		res, err := second.Auth.LoginWithPassword(ctx, credentials(w.Account))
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
		logIn(t, w.client(), w.Account)
	})
}

func TestWrongMFACodeCausesNoRefreshAndNoReplay(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		mc := w.loggedIn()
		_, err := mc.Auth.VerifyMFA(t.Context(), terrascale.MFAVerifyRequest{PendingAuthenticationToken: "p", ChallengeID: "c", Code: "000000"})
		require.ErrorIs(t, err, terrascale.ErrUnauthorized)
		assert.Equal(t, 1, w.count(routeVerifyMFA, routeRefresh))
		assert.Empty(t, w.last(routeVerifyMFA).Bearer)
		assert.Equal(t, w.Account.UserID, userOf(t, mc))
	})
}

func TestChallengeWorksMidLoginAndNeverStartsOne(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		ctx, account := t.Context(), w.addUser(withFactors(terrascale.MFAFactorTypeTOTP, terrascale.MFAFactorTypeEmail))
		mc := w.client(unattended(w.Account))
		res, err := mc.Auth.LoginWithPassword(ctx, credentials(account))
		require.NoError(t, err)
		req := terrascale.CreateMFAChallengeRequest{FactorID: res.PendingInfo.AvailableFactors[1].ID}
		challenge, err := mc.Auth.CreateMFAChallenge(ctx, req)
		require.NoError(t, err)
		assert.Equal(t, 1, w.count(routeLogin))
		assert.Empty(t, w.last(routeChallenge).Bearer)

		reply, err := mc.Auth.VerifyMFA(ctx, terrascale.MFAVerifyRequest{
			PendingAuthenticationToken: res.PendingInfo.PendingAuthenticationToken, ChallengeID: challenge.ID, Code: w.lastCode(account.Email),
		})
		require.NoError(t, err)
		_, err = mc.Auth.CreateMFAChallenge(ctx, req)
		require.NoError(t, err)
		assert.Equal(t, reply.AccessToken, w.last(routeChallenge).Bearer)
	})
}
