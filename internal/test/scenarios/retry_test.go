package scenarios_test

import (
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"

	"github.com/jarcoal/httpmock"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func TestDefaultRetriesAndTheirJitter(t *testing.T) {
	kit.EachInBubble(t, map[string]int{"429": 429, "500": 500, "502": 502, "503": 503, "504": 504}, func(t *testing.T, w *kit.World, status int) {
		mc := w.LoggedIn()
		w.Fail(kit.RouteMe, kit.Always, kit.Fault{Status: status})
		err := kit.Call(t.Context(), mc)
		assert.Equal(t, status, kit.ErrorAs[*terrascale.APIError](t, err).StatusCode)
		require.ErrorContains(t, err, "after 4 attempts")
		require.NotErrorIs(t, err, terrascale.ErrOutcomeUnknown)

		log, ceiling := w.Requests(kit.RouteMe), 500*time.Millisecond
		require.Len(t, log, 4)
		for i := range 3 {
			assert.WithinRange(t, log[i+1].Time, log[i].Time.Add(ceiling/2), log[i].Time.Add(ceiling))
			ceiling *= 2
		}
		assert.Less(t, log[3].Time.Sub(log[0].Time), 3500*time.Millisecond, "with no jitter every wait is its ceiling")
	})
}

func TestWaitsStopGrowingAtTheCap(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc := w.LoggedIn(terrascale.WithRetry(terrascale.RetryPolicy{MaxRetries: 80}))
		w.Fail(kit.RouteMe, 80, kit.Fault{Status: 503})
		require.NoError(t, kit.Call(t.Context(), mc))
		log := w.Requests(kit.RouteMe)
		for i := 5; i < 80; i++ {
			assert.WithinRange(t, log[i+1].Time, log[i].Time.Add(5*time.Second), log[i].Time.Add(10*time.Second))
		}
	})
}

func TestTheTimeoutIsPerAttempt(t *testing.T) {
	kit.EachInBubble(t, map[string]time.Duration{"default": 0, "option": time.Second}, func(t *testing.T, w *kit.World, timeout time.Duration) {
		mc := w.LoggedIn()
		if timeout == 0 {
			timeout = 30 * time.Second
		} else {
			mc = w.LoggedIn(terrascale.WithTimeout(timeout))
		}
		w.Fail(kit.RouteMe, 2, kit.Fault{Delay: time.Hour})
		start := time.Now()
		require.NoError(t, kit.Call(t.Context(), mc))
		assert.WithinRange(t, time.Now(), start.Add(2*timeout), start.Add(2*timeout+1500*time.Millisecond))
	})
}

func TestAWaitEndsWithTheContext(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc := w.LoggedIn()
		w.Fail(kit.RouteMe, 1, kit.Fault{Status: 503})
		ctx, cancel := context.WithCancel(t.Context())
		start, waiting := time.Now(), kit.Later(func() error { return kit.Call(ctx, mc) })
		cancel()
		err := <-waiting
		require.ErrorIs(t, err, context.Canceled)
		assert.Equal(t, 503, kit.ErrorAs[*terrascale.APIError](t, err).StatusCode)
		assert.Zero(t, time.Since(start))

		err = kit.Second(mc.APIKeys.Create(ctx, kit.KeyRequest()))
		require.ErrorIs(t, err, context.Canceled)
		require.NotErrorIs(t, err, terrascale.ErrOutcomeUnknown, "it never left")
	})
}

func limited(header http.Header, body string) httpmock.Responder {
	return httpmock.NewStringResponder(429, body).HeaderSet(header)
}

func TestRetryAfterIsHonoured(t *testing.T) {
	const date = "Sat, 01 Jan 2000 00:00:07 GMT" // a bubble begins at midnight
	for name, first := range map[string]httpmock.Responder{
		"seconds":               limited(http.Header{"Retry-After": {"7"}}, ""),
		"date":                  limited(http.Header{"Retry-After": {date}}, ""),
		"date of another clock": limited(http.Header{"Retry-After": {"Mon, 01 Jan 2024 00:00:07 GMT"}, "Date": {"Mon, 01 Jan 2024 00:00:00 GMT"}}, ""),
		"body":                  limited(nil, `{"retryAfter":7}`),
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				mc := kit.Mocked(t, first.Then(httpmock.NewStringResponder(200, "{}")), terrascale.WithRetry(terrascale.RetryPolicy{MaxRetries: 1}))
				start := time.Now()
				require.NoError(t, kit.Call(t.Context(), mc))
				assert.WithinRange(t, time.Now(), start.Add(7*time.Second), start.Add(7250*time.Millisecond))
			})
		})
	}
}

func TestALongRetryAfterReturnsAtOnce(t *testing.T) {
	type wait struct{ asked, deadline time.Duration }
	kit.EachInBubble(t, map[string]wait{
		"beyond the cap":      {11 * time.Second, time.Hour},
		"beyond the deadline": {5 * time.Second, 4 * time.Second},
	}, func(t *testing.T, w *kit.World, c wait) {
		mc := w.LoggedIn()
		w.Fail(kit.RouteMe, 1, kit.Fault{Status: 429, RetryAfter: c.asked})
		ctx, cancel := context.WithTimeout(t.Context(), c.deadline)
		defer cancel()
		start := time.Now()
		err := kit.Call(ctx, mc)
		require.ErrorIs(t, err, terrascale.ErrRateLimited)
		require.ErrorContains(t, err, "retry after "+c.asked.String())
		assert.Equal(t, c.asked, kit.ErrorAs[*terrascale.APIError](t, err).RetryAfter)
		assert.Zero(t, time.Since(start))
	})
}

func FuzzRetryAfter(f *testing.F) {
	for _, seed := range []string{"7", "-1", "1e400", "NaN", "99999999999999999999", "Fri, 31 Dec 9999 23:59:59 GMT", "soon"} {
		f.Add(seed, "Mon, 01 Jan 0001 00:00:00 GMT", `{"retryAfter":1e300}`)
	}
	f.Fuzz(func(t *testing.T, retryAfter, date, body string) {
		mc := kit.Mocked(t, limited(http.Header{"Retry-After": {retryAfter}, "Date": {date}}, body))
		wait := kit.ErrorAs[*terrascale.APIError](t, kit.Call(t.Context(), mc)).RetryAfter
		require.GreaterOrEqual(t, wait, time.Duration(0))
		require.LessOrEqual(t, wait, 365*24*time.Hour)
	})
}

func TestUnsafeOperationsAreResentOnlyAfterA429(t *testing.T) {
	type operation func(context.Context, *terrascale.ManagementClient) error
	kit.EachInBubble(t, map[string]operation{
		"Signup": func(ctx context.Context, mc *terrascale.ManagementClient) error {
			return kit.Second(mc.Auth.Signup(ctx, terrascale.SignupRequest{Email: "e", Password: "hunter2"}))
		},
		"VerifyEmail": func(ctx context.Context, mc *terrascale.ManagementClient) error {
			return kit.Second(mc.Auth.VerifyEmail(ctx, terrascale.VerifyEmailRequest{PendingAuthenticationToken: "p", Code: "1"}))
		},
		"ResendVerification": func(ctx context.Context, mc *terrascale.ManagementClient) error {
			return kit.Second(mc.Auth.ResendVerification(ctx, terrascale.ResendVerificationRequest{PendingAuthenticationToken: "p"}))
		},
		"ForgotPassword": func(ctx context.Context, mc *terrascale.ManagementClient) error {
			return kit.Second(mc.Auth.ForgotPassword(ctx, terrascale.ForgotPasswordRequest{Email: "e"}))
		},
		"ResetPassword": func(ctx context.Context, mc *terrascale.ManagementClient) error {
			return kit.Second(mc.Auth.ResetPassword(ctx, terrascale.ResetPasswordRequest{Token: "t", NewPassword: "p"}))
		},
		"VerifyMFA": func(ctx context.Context, mc *terrascale.ManagementClient) error {
			return kit.Second(mc.Auth.VerifyMFA(ctx, terrascale.MFAVerifyRequest{PendingAuthenticationToken: "p", ChallengeID: "c", Code: "1"}))
		},
		"CreateMFAChallenge": func(ctx context.Context, mc *terrascale.ManagementClient) error {
			return kit.Second(mc.Auth.CreateMFAChallenge(ctx, terrascale.CreateMFAChallengeRequest{FactorID: "f"}))
		},
		"EnrollMFA": func(ctx context.Context, mc *terrascale.ManagementClient) error {
			return kit.Second(mc.Auth.EnrollMFA(ctx, terrascale.EnrollMFARequest{Type: "totp"}))
		},
		"VerifyMFAEnrollment": func(ctx context.Context, mc *terrascale.ManagementClient) error {
			return kit.Second(mc.Auth.VerifyMFAEnrollment(ctx, terrascale.VerifyMFAEnrollmentRequest{ChallengeID: "c", Code: "1"}))
		},
		"APIKeys.Create": func(ctx context.Context, mc *terrascale.ManagementClient) error {
			return kit.Second(mc.APIKeys.Create(ctx, kit.KeyRequest()))
		},
		"Databases.Create": func(ctx context.Context, mc *terrascale.ManagementClient) error {
			return kit.Second(mc.Databases.Create(ctx, terrascale.CreateDatabaseRequest{Name: "abc", Region: "r"}))
		},
		"Repositories.Create": func(ctx context.Context, mc *terrascale.ManagementClient) error {
			return kit.Second(mc.Repositories.Create(ctx, "db", terrascale.CreateRepositoryRequest{Name: "n", EntityName: "E"}))
		},
		"Organizations.Create": func(ctx context.Context, mc *terrascale.ManagementClient) error {
			return kit.Second(mc.Organizations.Create(ctx, terrascale.CreateOrganizationRequest{Name: "Team"}))
		},
		"AddMember": func(ctx context.Context, mc *terrascale.ManagementClient) error {
			return kit.Second(mc.Organizations.AddMember(ctx, "org", terrascale.AddMemberRequest{Email: "e"}))
		},
		"CreateCheckout": func(ctx context.Context, mc *terrascale.ManagementClient) error {
			return kit.Second(mc.Payment.CreateCheckout(ctx, terrascale.CreateCheckoutRequest{PlanType: terrascale.PlanTypePro}))
		},
	}, func(t *testing.T, w *kit.World, run operation) {
		mc := w.LoggedIn()
		for _, f := range []kit.Fault{{Drop: true}, {Status: 503}, {Delay: time.Minute}, {Status: 200, Truncate: true}, {Status: 200, Body: "<html>"}} {
			before := w.Count()
			w.Fail("", 1, kit.Fault{Status: 429})
			w.Fail("", 1, f)
			require.ErrorIs(t, run(t.Context(), mc), terrascale.ErrOutcomeUnknown, "%+v", f)
			assert.Equal(t, before+2, w.Count(), "%+v", f)
		}
	})
}

func TestOverARealConnectionAWriteIsResentOnlyIfItNeverLeft(t *testing.T) {
	w := kit.OnLoopback(t)
	mc := kit.NewClient(t, terrascale.WithBaseURL(w.URL), kit.QuickRetries())
	kit.LogIn(t, mc, w.Account) // leaves a used connection, on which net/http likes to resend
	w.Fail(kit.RouteCreateKey, 1, kit.Fault{Applied: true, Drop: true})
	require.ErrorIs(t, kit.Second(mc.APIKeys.Create(t.Context(), kit.KeyRequest())), terrascale.ErrOutcomeUnknown)
	assert.Equal(t, 1, w.Count(kit.RouteCreateKey))

	w.Close()
	err := kit.Second(mc.APIKeys.Create(t.Context(), kit.KeyRequest()))
	require.ErrorContains(t, err, "after 3 attempts")
	require.NotErrorIs(t, err, terrascale.ErrOutcomeUnknown)
}

func TestAnUnknownOutcomeWrapsItsCause(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc := w.LoggedIn()
		w.Fail(kit.RouteCreateKey, 1, kit.Fault{Status: 502})
		assert.Equal(t, 502, kit.ErrorAs[*terrascale.APIError](t, kit.Second(mc.APIKeys.Create(t.Context(), kit.KeyRequest()))).StatusCode)

		w.Fail(kit.RouteCreateKey, 1, kit.Fault{Applied: true, Delay: time.Minute})
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		err := kit.Second(mc.APIKeys.Create(ctx, kit.KeyRequest()))
		require.ErrorIs(t, err, terrascale.ErrOutcomeUnknown)
		require.ErrorIs(t, err, context.DeadlineExceeded)
	})
}

func TestADeleteWhoseResendFindsNothingHasSucceeded(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc := w.LoggedIn()
		key := kit.CreateKey(t, mc, kit.KeyRequest())
		w.Fail(kit.RouteRevokeKey, 1, kit.Fault{Applied: true, Drop: true})
		require.NoError(t, mc.APIKeys.Revoke(t.Context(), key.KeyID))

		w.Fail(kit.RouteRevokeKey, 1, kit.Fault{Status: 429}) // that attempt deleted nothing
		require.ErrorIs(t, mc.APIKeys.Revoke(t.Context(), key.KeyID), terrascale.ErrNotFound)
	})
}

func TestAReadCutShortIsRetried(t *testing.T) {
	for _, w := range []*kit.World{kit.OnLoopback(t), kit.NewWorld(t, terrascaletest.InMemory())} {
		mc := w.LoggedIn(kit.QuickRetries())
		w.Fail(kit.RouteMe, 1, kit.Fault{Truncate: true})
		w.Fail(kit.RouteMe, 1, kit.Fault{Status: 200, Body: `{"userId":"cut with no length to show it`})
		assert.Equal(t, w.Account.UserID, kit.UserOf(t, mc))
	}
}

type limiterFunc func(context.Context) error

func (f limiterFunc) Wait(ctx context.Context) error { return f(ctx) }

func TestEveryAttemptWaitsForTheRateLimiter(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		allowance, errSpent := 3, errors.New("allowance spent")
		mc := w.LoggedIn(terrascale.WithRateLimiter(limiterFunc(func(context.Context) error {
			if allowance--; allowance < 0 {
				return errSpent
			}
			return nil
		})))
		w.Fail(kit.RouteMe, 2, kit.Fault{Status: 503})
		require.ErrorIs(t, kit.Call(t.Context(), mc), errSpent)
		assert.Equal(t, 3, w.Count())
	})
}

func TestAnUnknownOutcomeSurvivesALaterRefusedConnection(t *testing.T) {
	w := kit.OnLoopback(t)
	mc := w.LoggedIn(kit.QuickRetries(), kit.Observing(func(_ terrascale.Attempt, r terrascale.AttemptResult) {
		if r.Err != nil {
			w.Close()
		}
	}))
	w.Fail("", 1, kit.Fault{Applied: true, Drop: true})
	err := kit.Second(mc.Users.UpdateCurrentUser(t.Context(), terrascale.UpdateUserRequest{Name: new("Ada")}))
	require.ErrorIs(t, err, terrascale.ErrOutcomeUnknown)
	assert.Equal(t, "dial", kit.ErrorAs[*net.OpError](t, err).Op)
}

func TestTheHTTPClientsTimeoutLimitsEachAttempt(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc := w.LoggedIn(kit.QuickRetries(), terrascale.WithHTTPClient(&http.Client{Transport: w.HTTPClient().Transport, Timeout: time.Second}))
		w.Fail(kit.RouteMe, kit.Always, kit.Fault{Delay: time.Hour})
		start := time.Now()
		require.ErrorIs(t, kit.Call(t.Context(), mc), context.DeadlineExceeded)
		assert.Equal(t, 3*time.Second, time.Since(start).Round(time.Millisecond))
	})
}

func TestAFaultOfTLSIsNamedAndNotRetried(t *testing.T) {
	untrusted, plain := httptest.NewUnstartedServer(nil), httptest.NewServer(nil)
	untrusted.Config.ErrorLog = slog.NewLogLogger(slog.DiscardHandler, slog.LevelError)
	untrusted.StartTLS()
	defer untrusted.Close()
	defer plain.Close()
	for server, want := range map[*httptest.Server]string{untrusted: "certificate", plain: "scheme should be http://"} {
		attempts := 0
		mc := kit.NewClient(t, terrascale.WithBaseURL("https://"+server.Listener.Addr().String()), kit.QuickRetries(),
			kit.Observing(func(terrascale.Attempt, terrascale.AttemptResult) { attempts++ }))
		mc.SetAccessToken("token")
		err := kit.Second(mc.APIKeys.Create(t.Context(), kit.KeyRequest()))
		require.ErrorContains(t, err, want)
		require.NotErrorIs(t, err, terrascale.ErrOutcomeUnknown)
		assert.Equal(t, 1, attempts)
	}
}
