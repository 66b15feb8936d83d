package terrascale_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/jarcoal/httpmock"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func TestBadOptionsFailTheConstructor(t *testing.T) {
	login := terrascale.WithPasswordLogin("e", "hunter2")
	for _, c := range []struct {
		cause string
		opt   terrascale.Option
	}{
		{"nil", nil},
		{"WithBaseURL", terrascale.WithBaseURL("")},
		{"https://host", terrascale.WithBaseURL("api.invalid")},
		{"https://host", terrascale.WithBaseURL("ftp://api.invalid")},
		{"https://host", terrascale.WithBaseURL("https://u:hunter2@bad host")},
		{"credentials", terrascale.WithBaseURL("https://u:hunter2@api.invalid")},
		{"query", terrascale.WithBaseURL("https://api.invalid?key=hunter2")},
		{"WithInsecureHTTP", terrascale.WithBaseURL("http://api.invalid")},
		{"WithInsecureHTTP", terrascale.WithBaseURL("http://127.0.0.1.invalid")},
		{"WithHTTPClient", terrascale.WithHTTPClient(nil)},
		{"WithTimeout", terrascale.WithTimeout(0)},
		{"WithRetry", terrascale.WithRetry(terrascale.RetryPolicy{MaxRetries: -1})},
		{"WithRetry", terrascale.WithRetry(terrascale.RetryPolicy{BaseDelay: 2, MaxDelay: 1})},
		{"WithClock", terrascale.WithClock(nil)},
		{"WithLogger", terrascale.WithLogger(nil)},
		{"WithUserAgent", terrascale.WithUserAgent("a\r\nX: 1")},
		{"WithPasswordLogin", terrascale.WithPasswordLogin("", "hunter2")},
		{"WithTOTP", terrascale.WithTOTP("hunter2!")},
		{"WithTOTP", terrascale.WithTOTP(" ")},
		{"WithTOTP", terrascale.WithTOTP("otpauth://hotp/x?secret=hunter2a")},
		{"WithTOTP", terrascale.WithTOTP("otpauth://totp/x?secret=hunter2a&period=0")},
		{"WithMFACode", terrascale.WithMFACode(nil)},
		{"WithTokenStore", terrascale.WithTokenStore(nil)},
		{"WithTokenStore", kit.InFile("")},
		{"need", terrascale.WithSaveErrorHandler(func(error) {})},
	} {
		_, err := terrascale.NewManagementClient(login, c.opt)
		require.ErrorIs(t, err, terrascale.ErrInvalidArgument, c.cause)
		require.ErrorContains(t, err, c.cause)
		assert.NotContains(t, err.Error(), "hunter2")
	}
}

func TestANilRateLimiterFailsTheConstructor(t *testing.T) {
	require.ErrorIs(t, kit.Second(terrascale.NewManagementClient(terrascale.WithRateLimiter(nil))), terrascale.ErrInvalidArgument)
}

func TestInapplicableOptionsFailTheConstructor(t *testing.T) {
	needLogin := []terrascale.Option{
		terrascale.WithTOTP("AAAABBBB"), terrascale.WithOrganization("org"),
		terrascale.WithMFACode(func(context.Context, terrascale.MFAFactor) (string, error) { return "", nil }),
	}
	for _, opt := range needLogin {
		require.ErrorContains(t, kit.Second(terrascale.NewManagementClient(opt)), "WithPasswordLogin")
	}
	for _, opt := range append(needLogin, terrascale.WithPasswordLogin("e", "p"), kit.InFile("token.json")) {
		require.ErrorContains(t, kit.Second(database.New("key", "db", opt)), "applies to a ManagementClient")
	}
}

func TestPlainHTTPNeedsLoopbackOrConsent(t *testing.T) {
	for _, opts := range [][]terrascale.Option{
		{terrascale.WithBaseURL("http://localhost:8080")},
		{terrascale.WithBaseURL("http://[::1]:8080")},
		{terrascale.WithBaseURL("http://127.0.0.2")},
		{terrascale.WithBaseURL("http://api.invalid"), terrascale.WithInsecureHTTP()},
	} {
		mc, last, _ := recorded(t, opts...)
		require.NoError(t, kit.Call(t.Context(), mc))
		assert.Equal(t, "http", last.URL.Scheme)
	}
}

func TestABaseURLThatRepeatsTheRoutesPrefixIsPointedOut(t *testing.T) {
	for path, prefix := range map[string]string{
		"/api/v1": "/api/v1", "/api/v1/": "/api/v1", "/gateway/API/v1": "/api/v1", "/api": "/api", "/api/v1/databases": "/api/v1/databases",
		"": "", "/gateway": "", "/myapi": "", "/api/v1/proxy": "",
	} {
		var log kit.LogBuffer
		var sentTo string
		status := http.StatusOK
		mc := kit.Mocked(t, func(r *http.Request) (*http.Response, error) {
			sentTo = r.URL.Path
			return httpmock.NewStringResponse(status, "{}"), nil
		}, terrascale.WithBaseURL(kit.MockURL+path), log.Option())
		require.NoError(t, kit.Call(t.Context(), mc))
		assert.Equal(t, strings.TrimSuffix(path, "/")+"/api/v1/users/me", sentTo, "a gateway may have that prefix")

		status = http.StatusForbidden
		assert.NotContains(t, kit.Call(t.Context(), mc).Error(), "base URL")
		status = http.StatusNotFound
		err := kit.Call(t.Context(), mc)
		require.ErrorIs(t, err, terrascale.ErrNotFound)
		for _, text := range []string{err.Error(), log.String()} {
			if prefix == "" {
				assert.NotContains(t, text, "base URL", path)
			} else {
				assert.Contains(t, text, "the base URL ends in "+prefix+", a prefix that the SDK adds itself", path)
			}
		}
	}
}

func TestOnlyFromEnvReadsTheEnvironment(t *testing.T) {
	w := kit.OnLoopback(t)
	account := w.NewUser(kit.WithFactors(terrascale.MFAFactorTypeTOTP))
	for name, value := range map[string]string{
		"ENDPOINT": w.URL, "API_KEY": w.APIKey + "\n", "EMAIL": account.Email, "PASSWORD": account.Password, "TOTP_SECRET": account.TOTPSecret,
	} {
		t.Setenv("TERRASCALE_"+name, value)
	}
	assert.Equal(t, account.UserID, kit.UserOf(t, kit.NewClient(t, terrascale.FromEnv())))
	assert.Equal(t, w.Account.UserID, kit.UserOf(t, kit.NewClient(t, kit.Unattended(w.Account), terrascale.FromEnv())), "an option wins")
	db, err := database.New("", w.DatabaseID, terrascale.FromEnv())
	require.NoError(t, err)
	defer db.Close()
	require.NoError(t, kit.Second(db.ListTables(t.Context())))

	mock := httpmock.NewMockTransport()
	mock.RegisterResponder("GET", "https://api.terrascale.io/health", httpmock.NewStringResponder(200, ""))
	plain := kit.NewClient(t, terrascale.WithHTTPClient(&http.Client{Transport: mock}))
	require.NoError(t, kit.Second(plain.Health.Check(t.Context())))
	require.ErrorIs(t, kit.Call(t.Context(), plain), terrascale.ErrNotLoggedIn)
	require.ErrorIs(t, kit.Second(database.New("", "db")), terrascale.ErrInvalidArgument)

	t.Setenv("TERRASCALE_TOTP_SECRET", "1!")
	require.ErrorContains(t, kit.Second(terrascale.NewManagementClient(terrascale.FromEnv())), "TERRASCALE_TOTP_SECRET")
	t.Setenv("TERRASCALE_PASSWORD", "")
	require.ErrorContains(t, kit.Second(terrascale.NewManagementClient(terrascale.FromEnv())), "TERRASCALE_PASSWORD")
}

func TestAMismatchWithTheEnvironmentsAccountNamesTheVariable(t *testing.T) {
	w := kit.NewWorld(t, terrascaletest.InMemory())
	service := w.NewUser(terrascaletest.User{})
	kit.SetEnv(t, map[string]string{"EMAIL": service.Email, "PASSWORD": service.Password})
	store := kit.NewMemoryStore()
	running := w.Client(terrascale.FromEnv(), store.Option())
	require.NoError(t, kit.Call(t.Context(), running))
	w.LoggedIn(store.Option())

	starting := w.Client(terrascale.FromEnv(), store.Option())
	for _, err := range []error{kit.Call(t.Context(), starting), kit.Second(running.Auth.RefreshToken(t.Context(), terrascale.RefreshTokenRequest{}))} {
		require.ErrorIs(t, err, terrascale.ErrSessionMismatch)
		require.ErrorContains(t, err, service.Email+", which FromEnv took from TERRASCALE_EMAIL")
	}
	err := kit.Call(t.Context(), w.Client(terrascale.FromEnv(), kit.Unattended(service), store.Option()))
	require.ErrorIs(t, err, terrascale.ErrSessionMismatch)
	assert.NotContains(t, err.Error(), "TERRASCALE_EMAIL", "an option gave this account")
}

func TestAnObserverSeesEachAttemptLoginsAndRefreshesIncluded(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		var story []string
		mc := w.Client(kit.Unattended(w.Account), kit.Observing(func(a terrascale.Attempt, r terrascale.AttemptResult) {
			story = append(story, fmt.Sprint(a.Operation, " ", a.Method, " ", a.Route, " #", a.Number, " ", r.StatusCode, " ", r.Duration, " ", r.Err != nil))
			if r.StatusCode == 429 {
				assert.Equal(t, "2", r.Header.Get("Retry-After"))
				require.ErrorIs(t, r.Err, terrascale.ErrRateLimited)
				assert.Equal(t, 2*time.Second, kit.ErrorAs[*terrascale.APIError](t, r.Err).RetryAfter)
			}
		}))
		for _, f := range []kit.Fault{{Status: 429, RetryAfter: 2 * time.Second}, {Drop: true, Delay: time.Second}, {Status: 401}} {
			w.Fail(kit.RouteGetDB, 1, f)
		}
		require.NoError(t, kit.Second(mc.Databases.Get(t.Context(), w.DatabaseID)))
		const get = "Databases.Get " + kit.RouteGetDB
		assert.Equal(t, []string{
			"Auth.LoginWithPassword " + kit.RouteLogin + " #1 200 0s false", get + " #1 429 0s true", get + " #2 0 1s true", get + " #3 401 0s true",
			"Auth.RefreshToken " + kit.RouteRefresh + " #1 200 0s false", get + " #4 200 0s false",
		}, story)
	})
}

func TestAnObserverGivesTheAttemptAContextAndHeaders(t *testing.T) {
	type span struct{}
	parents := 0
	mc, last, _ := recorded(t, kit.Observing(func(terrascale.Attempt, terrascale.AttemptResult) { parents++ }))
	view, err := mc.With(terrascale.WithObserver(func(ctx context.Context, a terrascale.Attempt) (context.Context, func(terrascale.AttemptResult)) {
		a.Header.Set("Traceparent", "00-1")
		a.Header.Set("Authorization", "mine")
		return context.WithValue(ctx, span{}, "open"), nil
	}))
	require.NoError(t, err)
	require.NoError(t, kit.Call(t.Context(), view))
	assert.Equal(t, []any{"open", "00-1", "Bearer token"}, []any{last.Context().Value(span{}), last.Header.Get("Traceparent"), last.Header.Get("Authorization")})
	require.NoError(t, kit.Call(t.Context(), mc))
	assert.Empty(t, last.Header.Get("Traceparent"))
	assert.Equal(t, 2, parents)
}

func TestAnObserverSeesNoKeyURLOrSecret(t *testing.T) {
	for _, respond := range []httpmock.Responder{
		func(r *http.Request) (*http.Response, error) { return nil, errors.New("no way to " + r.URL.String()) },
		func(r *http.Request) (*http.Response, error) {
			resp := httpmock.NewStringResponse(409, `{"detail":"hunter2","errors":[{"pk":"hunter2","errorType":"ValidationError"}]}`)
			resp.Header = http.Header{"Location": {"/private"}, "Set-Cookie": {"private"}, "X-Path": {r.URL.Path}, "X-Sent": {r.Header.Get("Authorization")}}
			return resp, nil
		},
	} {
		seen := ""
		mc := kit.Mocked(t, respond, kit.Observing(func(a terrascale.Attempt, r terrascale.AttemptResult) {
			rollback, _ := errors.AsType[*database.RollbackError](r.Err)
			seen += fmt.Sprint(a, r, rollback == nil)
		}))
		mc.SetAccessToken("private.jwt")
		db, err := database.Open(mc, "private-db")
		require.NoError(t, err)
		key := database.Key{PK: "hunter2"}
		require.Error(t, kit.Second(database.Items[map[string]int](db).Get(t.Context(), key)))
		require.Error(t, db.TransactWrite(t.Context(), database.TransactWriteRequest{Items: []database.Write{database.Delete(key)}}))
		assert.Contains(t, seen, "/items/{pk}")
		assert.NotRegexp(t, "hunter2|private|"+kit.MockURL+"|false", seen)
	}
}

func TestStringMasksSecretsAndJSONKeepsThem(t *testing.T) {
	key := terrascale.CreatedAPIKey{Name: "ci", APIKey: "hunter2"}
	assert.Contains(t, key.String(), "APIKey:[redacted] Name:ci")
	data, err := json.Marshal(key)
	require.NoError(t, err)
	assert.Contains(t, string(data), "hunter2")
}

func TestTheDefaultUserAgentHasAVersion(t *testing.T) {
	var userAgent string
	mc := kit.Mocked(t, func(req *http.Request) (*http.Response, error) {
		userAgent = req.UserAgent()
		return httpmock.NewStringResponse(http.StatusOK, `{}`), nil
	})
	require.NoError(t, kit.Call(t.Context(), mc))
	assert.Regexp(t, `^terrascale-go/(dev|v\d\S+)$`, userAgent)
}
