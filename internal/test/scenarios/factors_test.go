package scenarios_test

import (
	"encoding/json"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

// sharedAccount is a person's account with several factors, one of which is a job's.
type sharedAccount struct {
	*kit.World
	account terrascaletest.Account
	owner   *terrascale.ManagementClient
	job     terrascale.MFAEnrollment
}

// newSharedAccount enrolls a factor for each letter: j for the job, p for a phone, e for email.
func newSharedAccount(w *kit.World, factors string) *sharedAccount {
	a := &sharedAccount{World: w, account: w.Account, owner: w.LoggedIn()}
	for _, letter := range factors {
		switch letter {
		case 'j':
			a.job = a.enroll(terrascale.MFAFactorTypeTOTP)
		case 'p':
			a.enroll(terrascale.MFAFactorTypeTOTP)
		case 'e':
			a.enroll(terrascale.MFAFactorTypeEmail)
		}
	}
	return a
}

func (a *sharedAccount) enroll(kind terrascale.MFAFactorType) terrascale.MFAEnrollment {
	ctx := a.T.Context()
	enrollment, err := a.owner.Auth.EnrollMFA(ctx, terrascale.EnrollMFARequest{Type: kind})
	require.NoError(a.T, err)
	code := a.TOTPCode(enrollment.Secret)
	if kind == terrascale.MFAFactorTypeEmail {
		code = a.LastCode(a.account.Email)
	}
	_, err = a.owner.Auth.VerifyMFAEnrollment(ctx, terrascale.VerifyMFAEnrollmentRequest{ChallengeID: enrollment.ChallengeID, Code: code})
	require.NoError(a.T, err)
	time.Sleep(time.Minute) // past the code that the enrollment has spent
	return enrollment
}

func (a *sharedAccount) startJob(opts ...terrascale.Option) *terrascale.ManagementClient {
	return a.Client(append([]terrascale.Option{kit.Unattended(a.account), terrascale.WithTOTP(a.job.Secret)}, opts...)...)
}

func (a *sharedAccount) wrongCodes() int {
	return len(slices.DeleteFunc(a.Requests(kit.RouteVerifyMFA), func(r terrascaletest.Request) bool { return r.Status == 200 }))
}

// logInAgain makes mc's session lapse, and calls it.
func (a *sharedAccount) logInAgain(mc *terrascale.ManagementClient) error {
	a.RevokeSessions()
	time.Sleep(time.Minute)
	return kit.Call(a.T.Context(), mc)
}

func TestTheJobsFactorIsFoundAndRemembered(t *testing.T) {
	for factors, wrong := range map[string]int{"jp": 0, "pj": 1, "pjp": 1, "ppj": 2, "epj": 1, "pej": 1, "ppppj": 4} {
		kit.InBubble(t, func(t *testing.T, w *kit.World) {
			a := newSharedAccount(w, factors)
			mc := a.startJob()
			start := time.Now()
			require.NoError(t, kit.Call(t.Context(), mc), factors)
			assert.Zero(t, time.Since(start), factors)
			assert.Equal(t, wrong, a.wrongCodes(), factors)

			require.NoError(t, a.logInAgain(mc), factors)
			assert.Equal(t, wrong, a.wrongCodes(), factors)
		})
	}
}

func TestAWrongClockCostsOneMoreCodeWhicheverTheFactor(t *testing.T) {
	for factors, wrong := range map[string]int{"jpp": 1, "pjp": 2, "ppj": 3} {
		for _, skew := range []time.Duration{-90 * time.Second, 9 * time.Hour} {
			kit.InBubble(t, func(t *testing.T, w *kit.World) {
				a := newSharedAccount(w, factors)
				mc := a.startJob(terrascale.WithClock(func() time.Time { return w.Now().Add(skew) }))
				require.NoError(t, kit.Call(t.Context(), mc), factors)
				assert.Equal(t, wrong, a.wrongCodes(), factors)
			})
		}
	}
}

func TestJobsThatShareAFactorAmongSeveralTakeTurnsWithItsCodes(t *testing.T) {
	for _, factors := range []string{"jp", "pj", "ppj"} {
		kit.InBubble(t, func(t *testing.T, w *kit.World) {
			a := newSharedAccount(w, factors)
			start := time.Now()
			require.NoError(t, kit.Together(3, func(int) error { return kit.Call(t.Context(), a.startJob()) }), factors)
			assert.Equal(t, time.Minute, time.Since(start), factors)
		})
	}
}

func TestASpentCodeSendsNoneToOtherFactorsOnceTheJobsIsKnown(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		a := newSharedAccount(w, "pj")
		mc := a.startJob()
		require.NoError(t, kit.Call(t.Context(), mc))
		w.RevokeSessions()
		time.Sleep(time.Minute)
		require.NoError(t, kit.Call(t.Context(), a.startJob()))

		before := a.wrongCodes()
		require.NoError(t, kit.Call(t.Context(), mc))
		assert.Equal(t, before+1, a.wrongCodes())
	})
}

func TestTheJobsFactorIsFoundWhereAWrongCodeSpendsTheLogin(t *testing.T) {
	for _, spent := range []string{"challengeId", "pendingAuthenticationToken"} {
		kit.InBubble(t, func(t *testing.T, w *kit.World) {
			a := newSharedAccount(w, "ppj")
			seen := map[string]bool{}
			w.InjectFunc(func(r terrascaletest.Request) kit.Fault {
				if r.Route != kit.RouteVerifyMFA {
					return kit.Fault{}
				}
				var body map[string]string
				assert.NoError(t, json.Unmarshal([]byte(r.Body), &body))
				if seen[body[spent]] {
					return kit.Fault{Status: 401}
				}
				seen[body[spent]] = true
				return kit.Fault{}
			})
			require.NoError(t, kit.Call(t.Context(), a.startJob()), spent)
			assert.Equal(t, 2, a.wrongCodes(), spent)
		})
	}
}

func TestTheJobsFactorIsReachedOnAServerThatLimitsWrongCodes(t *testing.T) {
	kit.EachInBubble(t, map[string]kit.Fault{
		"openly":   {Status: 429, RetryAfter: 5 * time.Minute},
		"silently": {Status: 401},
	}, func(t *testing.T, w *kit.World, lockedOut kit.Fault) {
		a := newSharedAccount(w, "ppj")
		var lockedUntil time.Time
		w.InjectFunc(func(r terrascaletest.Request) kit.Fault {
			switch {
			case r.Route != kit.RouteVerifyMFA:
			case r.Time.Before(lockedUntil):
				return lockedOut
			default: // one code in five minutes
				lockedUntil = r.Time.Add(5 * time.Minute)
			}
			return kit.Fault{}
		})
		mc := a.startJob()
		for range 2 {
			require.Error(t, kit.Call(t.Context(), mc))
			time.Sleep(5 * time.Minute)
		}
		require.NoError(t, kit.Call(t.Context(), mc))
	})
}

func TestWhatWorksWithTheOfferedChallengeNeedsNoOther(t *testing.T) {
	failChallenges := func(fault kit.Fault) func(*kit.World) {
		return func(w *kit.World) { w.Fail(kit.RouteChallenge, kit.Always, fault) }
	}
	kit.EachInBubble(t, map[string]func(*kit.World){
		"challenges are refused": failChallenges(kit.Fault{Status: 401}),
		"challenges are down":    failChallenges(kit.Fault{Status: 503}),
		"challenges are put off": failChallenges(kit.Fault{Status: 429, RetryAfter: time.Hour}),
		"a proxy blocks them":    failChallenges(kit.Fault{Status: 404, Body: "<html>"}),
		"a second password is put off": func(w *kit.World) {
			w.Fail(kit.RouteLogin, 1, kit.Fault{})
			w.Fail(kit.RouteLogin, kit.Always, kit.Fault{Status: 429, RetryAfter: time.Hour})
		},
	}, func(t *testing.T, w *kit.World, restrict func(*kit.World)) {
		a := newSharedAccount(w, "jp")
		require.NoError(t, kit.Call(t.Context(), a.startJob())) // which spends this step's code
		restrict(w)
		require.NoError(t, kit.Call(t.Context(), a.startJob()))
	})
}

func TestAPassingFaultInAChallengeCostsTheFactorOneTurn(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		a := newSharedAccount(w, "pj")
		w.Fail(kit.RouteChallenge, 1, kit.Fault{Status: 404, Body: "<html>"})
		before := w.Count(kit.RouteLogin)
		require.NoError(t, kit.Call(t.Context(), a.startJob()))
		assert.Equal(t, 2, a.wrongCodes())
		assert.Equal(t, before+3, w.Count(kit.RouteLogin), "one for each code")
	})
}

func TestAPasswordThatWasPutOffIsNotSentAgainForTheNextCode(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		a := newSharedAccount(w, "ppj")
		w.Fail(kit.RouteLogin, 1, kit.Fault{})
		w.Fail(kit.RouteLogin, kit.Always, kit.Fault{Status: 429, RetryAfter: time.Hour})
		before := w.Count(kit.RouteLogin)
		require.NoError(t, kit.Call(t.Context(), a.startJob()))
		assert.Equal(t, before+2, w.Count(kit.RouteLogin))
	})
}

func TestAFactorThatCantBeChallengedIsNamedBesideTheSecret(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		a := newSharedAccount(w, "pj")
		w.Fail(kit.RouteChallenge, kit.Always, kit.Fault{Status: 401})
		require.ErrorContains(t, kit.Call(t.Context(), a.startJob()), "a factor that couldn't be challenged")
		assert.Equal(t, 1, w.Count(kit.RouteChallenge))
	})
}

func TestALostReplyDoesntSendTheJobBackToAWrongFactor(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		a := newSharedAccount(w, "pj")
		w.Fail(kit.RouteVerifyMFA, 1, kit.Fault{})
		w.Fail(kit.RouteVerifyMFA, 1, kit.Fault{Applied: true, Drop: true})
		require.NoError(t, kit.Call(t.Context(), a.startJob()))
		assert.Equal(t, 3, w.Count(kit.RouteVerifyMFA))
	})
}

func TestAJobFollowsItsSecretToAnotherFactor(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		a := newSharedAccount(w, "pj")
		path := kit.TokenFile(t, a.job.Secret)
		kit.SetEnv(t, map[string]string{"TOTP_SECRET_FILE": path})
		mc := w.Client(kit.Unattended(a.account), terrascale.FromEnv())
		require.NoError(t, kit.Call(t.Context(), mc))

		next := a.enroll(terrascale.MFAFactorTypeTOTP)
		require.NoError(t, os.WriteFile(path, []byte(next.Secret), 0o600))
		require.NoError(t, a.logInAgain(mc), "the old factor is still there")

		require.NoError(t, mc.Auth.DeleteMFAFactor(t.Context(), next.FactorID))
		err := a.logInAgain(mc)
		require.ErrorContains(t, err, "check the TOTP secret")
		assert.Equal(t, terrascale.LoginStatusMFARequired, kit.ErrorAs[*terrascale.LoginError](t, err).Status)

		require.NoError(t, os.WriteFile(path, []byte(a.job.Secret), 0o600))
		require.NoError(t, a.logInAgain(mc))
	})
}

func TestAWrongSecretSendsThreeCodesToEachFactorAndThenPauses(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		a := newSharedAccount(w, "pp")
		mc := w.Client(kit.Unattended(a.account), terrascale.WithTOTP("AAAABBBBCCCCDDDD"))
		for range 2 {
			require.ErrorIs(t, kit.Call(t.Context(), mc), terrascale.ErrNotLoggedIn)
		}
		assert.Equal(t, 6, a.wrongCodes())
	})
}
