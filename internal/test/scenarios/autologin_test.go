package scenarios_test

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
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc := w.Client(kit.Unattended(w.Account))
		assert.Empty(t, w.Requests())
		for i, end := range []func(){func() {}, w.RevokeSessions, func() { time.Sleep(8 * 24 * time.Hour) }} {
			end()
			require.NoError(t, kit.Together(100, func(int) error { return kit.Call(t.Context(), mc) }))
			assert.Equal(t, i+1, w.Count(kit.RouteLogin))
		}
	})
}

func TestALostRefreshReplyIsMadeGoodByALogin(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc := w.LoggedIn(kit.Unattended(w.Account))
		time.Sleep(time.Hour)
		w.Fail(kit.RouteRefresh, 1, kit.Fault{Applied: true, Drop: true})
		require.NoError(t, kit.Call(t.Context(), mc))
		assert.Equal(t, 2, w.Count(kit.RouteLogin))
	})
}

func TestTOTPSecretAsPeopleCopyIt(t *testing.T) {
	kit.EachInBubble(t, map[string]func(string) string{
		"lower case": strings.ToLower,
		"grouped":    func(s string) string { return " " + s[:4] + " " + s[4:8] + "\u00a0" + s[8:] + "\n" },
		"padded":     func(s string) string { return s + "====" },
		"URL": func(s string) string {
			return "otpauth://totp/TerraScale:job?issuer=TerraScale&secret=" + strings.ToLower(s)
		},
	}, func(t *testing.T, w *kit.World, copied func(string) string) {
		account := w.NewUser(kit.WithFactors(terrascale.MFAFactorTypeTOTP))
		assert.Equal(t, account.UserID, kit.UserOf(t, w.Client(kit.Unattended(account), terrascale.WithTOTP(copied(account.TOTPSecret)))))
		assert.Zero(t, w.Count(kit.RouteChallenge), "the offered challenge will do")
	})
}

func TestTOTPIsPickedOverTheOfferedFactor(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		account := w.NewUser(kit.WithFactors(terrascale.MFAFactorTypeEmail, terrascale.MFAFactorTypeTOTP))
		mc := w.Client(kit.Unattended(account), terrascale.WithTOTP(account.TOTPSecret),
			terrascale.WithMFACode(func(context.Context, terrascale.MFAFactor) (string, error) { return "", errors.New("not to be asked") }))
		assert.Equal(t, account.UserID, kit.UserOf(t, mc))
		assert.Equal(t, 1, w.Count(kit.RouteChallenge))
	})
}

func TestNoTOTPCodeIsSubmittedTwice(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		account, store := w.NewUser(kit.WithFactors(terrascale.MFAFactorTypeTOTP)), kit.NewMemoryStore()
		start := func() *terrascale.ManagementClient {
			return w.Client(kit.Unattended(account), terrascale.WithTOTP(account.TOTPSecret), store.Option())
		}
		mc := start()
		w.Fail(kit.RouteVerifyMFA, 1, kit.Fault{Applied: true, Drop: true})
		for _, client := range []*terrascale.ManagementClient{mc, mc, start()} {
			require.NoError(t, kit.Call(t.Context(), client))
			w.RevokeSessions()
		}
		codes := map[string]bool{}
		for _, r := range w.Requests(kit.RouteVerifyMFA) {
			var body struct{ Code string }
			require.NoError(t, json.Unmarshal([]byte(r.Body), &body))
			codes[body.Code] = true
		}
		assert.Len(t, codes, 4)
		assert.Equal(t, 4, w.Count(kit.RouteVerifyMFA))
	})
}

func TestMFACodeCallback(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		account := w.NewUser(kit.WithFactors(terrascale.MFAFactorTypeEmail))
		mc := w.Client(kit.Unattended(account), terrascale.WithMFACode(func(_ context.Context, f terrascale.MFAFactor) (string, error) {
			assert.Equal(t, terrascale.MFAFactorTypeEmail, f.Type)
			return w.LastCode(account.Email), nil
		}))
		assert.Equal(t, account.UserID, kit.UserOf(t, mc))
		assert.Len(t, w.Inbox(account.Email), 1)
	})
}

func TestCloseEndsTheWaitForACode(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		account := w.NewUser(kit.WithFactors(terrascale.MFAFactorTypeEmail))
		mc := w.Client(kit.Unattended(account), terrascale.WithMFACode(func(ctx context.Context, _ terrascale.MFAFactor) (string, error) {
			<-ctx.Done()
			return "", ctx.Err()
		}))
		waiting := kit.Later(func() error { return kit.Call(t.Context(), mc) })
		start := time.Now()
		require.NoError(t, mc.Close())
		require.ErrorIs(t, <-waiting, context.Canceled)
		assert.Equal(t, time.Second, time.Since(start))
	})
}

func TestAutomaticLoginReturnsToTheOrganizationOrFails(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store, team := kit.NewMemoryStore(), w.NewOrganization()
		mc := w.Client(kit.Unattended(w.Account), store.Option())
		kit.SwitchTo(t, mc, team)
		w.RevokeSessions()
		assert.Equal(t, team, kit.OrganizationOf(t, mc))

		w.RevokeSessions()
		restarted := w.Client(kit.Unattended(w.Account), store.Option())
		assert.Equal(t, team, kit.OrganizationOf(t, restarted))

		require.NoError(t, restarted.Organizations.Delete(t.Context(), team))
		for range 3 {
			err := kit.Call(t.Context(), restarted)
			require.ErrorIs(t, err, terrascale.ErrSessionExpired)
			require.ErrorContains(t, err, team)
		}
		assert.Equal(t, team, store.Stored().OrganizationID)
	})
}

func TestWithOrganizationSaysWhereAJobWorks(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		team := w.NewOrganization()
		assert.Equal(t, team, kit.OrganizationOf(t, w.Client(kit.Unattended(w.Account), terrascale.WithOrganization(team))))
	})
}

func TestAutomaticLoginDoesntStandInForAnotherUser(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc := w.Client(kit.Unattended(w.Account))
		kit.LogIn(t, mc, w.NewUser(terrascaletest.User{}))
		w.RevokeSessions()
		require.ErrorIs(t, kit.Call(t.Context(), mc), terrascale.ErrSessionExpired)
		assert.Equal(t, 1, w.Count(kit.RouteLogin))
	})
}

func TestRefusedLoginsAreTypedAndBackOff(t *testing.T) {
	type refusal struct {
		user  terrascaletest.User
		extra terrascale.Option
		want  terrascale.LoginStatus
	}
	totpUser, nothing := kit.WithFactors(terrascale.MFAFactorTypeTOTP), terrascale.WithUserAgent("job")
	kit.EachInBubble(t, map[string]refusal{
		"wrong password":   {terrascaletest.User{Email: "a@example.com"}, terrascale.WithPasswordLogin("a@example.com", "wrong"), terrascale.LoginStatusInvalidCredentials},
		"unverified email": {terrascaletest.User{Unverified: true}, nothing, terrascale.LoginStatusEmailVerificationRequired},
		"no code source":   {totpUser, nothing, terrascale.LoginStatusMFARequired},
		"wrong secret":     {totpUser, terrascale.WithTOTP("AAAABBBBCCCCDDDD"), terrascale.LoginStatusMFARequired},
		"no TOTP factor":   {kit.WithFactors(terrascale.MFAFactorTypeEmail), terrascale.WithTOTP("AAAABBBBCCCCDDDD"), terrascale.LoginStatusMFARequired},
		"failing callback": {totpUser, terrascale.WithMFACode(func(context.Context, terrascale.MFAFactor) (string, error) {
			return "", errors.New("no phone")
		}), terrascale.LoginStatusMFARequired},
	}, func(t *testing.T, w *kit.World, c refusal) {
		mc := w.Client(kit.Unattended(w.NewUser(c.user)), c.extra)
		for range 360 {
			err := kit.Call(t.Context(), mc)
			require.ErrorIs(t, err, terrascale.ErrNotLoggedIn)
			require.Equal(t, c.want, kit.ErrorAs[*terrascale.LoginError](t, err).Status)
			time.Sleep(10 * time.Second)
		}
		assert.Equal(t, 6, w.Count(kit.RouteLogin), "at minutes 0, 1, 3, 7, 15 and 31")
	})
}

func TestLoginsDuringAnOutageAreSpacedOut(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc := w.Client(kit.Unattended(w.Account), kit.NoRetries())
		w.Fail(kit.RouteLogin, 20, kit.Fault{Status: 503})
		start := time.Now()
		for range 20 {
			err := kit.Call(t.Context(), mc)
			assert.Equal(t, 503, kit.ErrorAs[*terrascale.APIError](t, err).StatusCode)
			require.NotErrorIs(t, err, terrascale.ErrNotLoggedIn)
		}
		assert.Greater(t, time.Since(start), time.Minute)
		require.NoError(t, kit.Call(t.Context(), mc))
	})
}

func TestAutomaticLoginHonoursALongRetryAfter(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc := w.Client(kit.Unattended(w.Account))
		w.Fail(kit.RouteLogin, 1, kit.Fault{Status: 429, RetryAfter: time.Minute})
		for range 60 {
			require.ErrorIs(t, kit.Call(t.Context(), mc), terrascale.ErrRateLimited)
			time.Sleep(time.Second)
		}
		require.NoError(t, kit.Call(t.Context(), mc))
		assert.Equal(t, 2, w.Count(kit.RouteLogin))
	})
}
