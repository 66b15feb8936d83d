package terrascale_test

import (
	"context"
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func TestAutomaticLoginOnFirstNeedAndWhenTheSessionEnds(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		mc := w.client(unattended(w.Account))
		assert.Empty(t, w.Requests())
		for i, end := range []func(){func() {}, w.RevokeSessions, func() { time.Sleep(8 * 24 * time.Hour) }} {
			end()
			require.NoError(t, together(100, func(int) error { return call(t.Context(), mc) }))
			assert.Equal(t, i+1, w.count(routeLogin))
		}
	})
}

func TestALostRefreshReplyIsMadeGoodByALogin(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		mc := w.loggedIn(unattended(w.Account))
		time.Sleep(time.Hour)
		w.inject(routeRefresh, 1, fault{Applied: true, Drop: true})
		require.NoError(t, call(t.Context(), mc))
		assert.Equal(t, 2, w.count(routeLogin))
	})
}

func TestTOTPSecretAsPeopleCopyIt(t *testing.T) {
	eachInBubble(t, map[string]func(string) string{
		"lower case": strings.ToLower,
		"grouped":    func(s string) string { return " " + s[:4] + " " + s[4:8] + "\u00a0" + s[8:] + "\n" },
		"padded":     func(s string) string { return s + "====" },
		"URL": func(s string) string {
			return "otpauth://totp/TerraScale:job?issuer=TerraScale&secret=" + strings.ToLower(s)
		},
	}, func(t *testing.T, w *world, copied func(string) string) {
		account := w.addUser(withFactors(terrascale.MFAFactorTypeTOTP))
		assert.Equal(t, account.UserID, userOf(t, w.client(unattended(account), terrascale.WithTOTP(copied(account.TOTPSecret)))))
		assert.Zero(t, w.count(routeChallenge), "the offered challenge will do")
	})
}

func TestTOTPIsPickedOverTheOfferedFactor(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		account := w.addUser(withFactors(terrascale.MFAFactorTypeEmail, terrascale.MFAFactorTypeTOTP))
		mc := w.client(unattended(account), terrascale.WithTOTP(account.TOTPSecret),
			terrascale.WithMFACode(func(context.Context, terrascale.MFAFactor) (string, error) { return "", errors.New("not to be asked") }))
		assert.Equal(t, account.UserID, userOf(t, mc))
		assert.Equal(t, 1, w.count(routeChallenge))
	})
}

func TestNoTOTPCodeIsSubmittedTwice(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		account, store := w.addUser(withFactors(terrascale.MFAFactorTypeTOTP)), newMemoryStore()
		start := func() *terrascale.ManagementClient {
			return w.client(unattended(account), terrascale.WithTOTP(account.TOTPSecret), store.option())
		}
		mc := start()
		w.inject(routeVerifyMFA, 1, fault{Applied: true, Drop: true})
		for _, client := range []*terrascale.ManagementClient{mc, mc, start()} {
			require.NoError(t, call(t.Context(), client))
			w.RevokeSessions()
		}
		codes := map[string]bool{}
		for _, r := range w.Requests(routeVerifyMFA) {
			var body struct{ Code string }
			require.NoError(t, json.Unmarshal([]byte(r.Body), &body))
			codes[body.Code] = true
		}
		assert.Len(t, codes, 4)
		assert.Equal(t, 4, w.count(routeVerifyMFA))
	})
}

func TestMFACodeCallback(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		account := w.addUser(withFactors(terrascale.MFAFactorTypeEmail))
		mc := w.client(unattended(account), terrascale.WithMFACode(func(_ context.Context, f terrascale.MFAFactor) (string, error) {
			assert.Equal(t, terrascale.MFAFactorTypeEmail, f.Type)
			return w.lastCode(account.Email), nil
		}))
		assert.Equal(t, account.UserID, userOf(t, mc))
		assert.Len(t, w.Inbox(account.Email), 1)
	})
}

func TestCloseEndsTheWaitForACode(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		account := w.addUser(withFactors(terrascale.MFAFactorTypeEmail))
		mc := w.client(unattended(account), terrascale.WithMFACode(func(ctx context.Context, _ terrascale.MFAFactor) (string, error) {
			<-ctx.Done()
			return "", ctx.Err()
		}))
		waiting := later(func() error { return call(t.Context(), mc) })
		start := time.Now()
		require.NoError(t, mc.Close())
		require.ErrorIs(t, <-waiting, context.Canceled)
		assert.Equal(t, time.Second, time.Since(start))
	})
}

func TestAutomaticLoginReturnsToTheOrganizationOrFails(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		store, team := newMemoryStore(), w.addOrganization()
		mc := w.client(unattended(w.Account), store.option())
		switchTo(t, mc, team)
		w.RevokeSessions()
		assert.Equal(t, team, organizationOf(t, mc))

		w.RevokeSessions()
		restarted := w.client(unattended(w.Account), store.option())
		assert.Equal(t, team, organizationOf(t, restarted))

		require.NoError(t, restarted.Organizations.Delete(t.Context(), team))
		for range 3 {
			err := call(t.Context(), restarted)
			require.ErrorIs(t, err, terrascale.ErrSessionExpired)
			require.ErrorContains(t, err, team)
		}
		assert.Equal(t, team, store.stored().OrganizationID)
	})
}

func TestWithOrganizationSaysWhereAJobWorks(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		team := w.addOrganization()
		assert.Equal(t, team, organizationOf(t, w.client(unattended(w.Account), terrascale.WithOrganization(team))))
	})
}

func TestAutomaticLoginDoesntStandInForAnotherUser(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		mc := w.client(unattended(w.Account))
		logIn(t, mc, w.addUser(terrascaletest.User{}))
		w.RevokeSessions()
		require.ErrorIs(t, call(t.Context(), mc), terrascale.ErrSessionExpired)
		assert.Equal(t, 1, w.count(routeLogin))
	})
}

func TestRefusedLoginsAreTypedAndBackOff(t *testing.T) {
	type refusal struct {
		user  terrascaletest.User
		extra terrascale.Option
		want  terrascale.LoginStatus
	}
	totpUser, nothing := withFactors(terrascale.MFAFactorTypeTOTP), terrascale.WithUserAgent("job")
	eachInBubble(t, map[string]refusal{
		"wrong password":   {terrascaletest.User{Email: "a@example.com"}, terrascale.WithPasswordLogin("a@example.com", "wrong"), terrascale.LoginStatusInvalidCredentials},
		"unverified email": {terrascaletest.User{Unverified: true}, nothing, terrascale.LoginStatusEmailVerificationRequired},
		"no code source":   {totpUser, nothing, terrascale.LoginStatusMFARequired},
		"wrong secret":     {totpUser, terrascale.WithTOTP("AAAABBBBCCCCDDDD"), terrascale.LoginStatusMFARequired},
		"no TOTP factor":   {withFactors(terrascale.MFAFactorTypeEmail), terrascale.WithTOTP("AAAABBBBCCCCDDDD"), terrascale.LoginStatusMFARequired},
		"failing callback": {totpUser, terrascale.WithMFACode(func(context.Context, terrascale.MFAFactor) (string, error) {
			return "", errors.New("no phone")
		}), terrascale.LoginStatusMFARequired},
	}, func(t *testing.T, w *world, c refusal) {
		mc := w.client(unattended(w.addUser(c.user)), c.extra)
		for range 360 {
			err := call(t.Context(), mc)
			require.ErrorIs(t, err, terrascale.ErrNotLoggedIn)
			require.Equal(t, c.want, kit.ErrorAs[*terrascale.LoginError](t, err).Status)
			time.Sleep(10 * time.Second)
		}
		assert.Equal(t, 6, w.count(routeLogin), "at minutes 0, 1, 3, 7, 15 and 31")
	})
}

func TestLoginsDuringAnOutageAreSpacedOut(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		mc := w.client(unattended(w.Account), noRetries())
		w.inject(routeLogin, 20, fault{Status: 503})
		start := time.Now()
		for range 20 {
			err := call(t.Context(), mc)
			assert.Equal(t, 503, kit.ErrorAs[*terrascale.APIError](t, err).StatusCode)
			require.NotErrorIs(t, err, terrascale.ErrNotLoggedIn)
		}
		assert.Greater(t, time.Since(start), time.Minute)
		require.NoError(t, call(t.Context(), mc))
	})
}

func TestAutomaticLoginHonoursALongRetryAfter(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		mc := w.client(unattended(w.Account))
		w.inject(routeLogin, 1, fault{Status: 429, RetryAfter: time.Minute})
		for range 60 {
			require.ErrorIs(t, call(t.Context(), mc), terrascale.ErrRateLimited)
			time.Sleep(time.Second)
		}
		require.NoError(t, call(t.Context(), mc))
		assert.Equal(t, 2, w.count(routeLogin))
	})
}
