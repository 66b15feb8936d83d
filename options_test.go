package terrascale_test

import (
	"context"
	"net/http"
	"testing"

	"github.com/jarcoal/httpmock"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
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
		{"WithTokenStore", inFile("")},
		{"need", terrascale.WithSaveErrorHandler(func(error) {})},
	} {
		_, err := terrascale.NewManagementClient(login, c.opt)
		require.ErrorIs(t, err, terrascale.ErrInvalidArgument, c.cause)
		require.ErrorContains(t, err, c.cause)
		assert.NotContains(t, err.Error(), "hunter2")
	}
}

func TestANilRateLimiterFailsTheConstructor(t *testing.T) {
	require.ErrorIs(t, second(terrascale.NewManagementClient(terrascale.WithRateLimiter(nil))), terrascale.ErrInvalidArgument)
}

func TestInapplicableOptionsFailTheConstructor(t *testing.T) {
	needLogin := []terrascale.Option{
		terrascale.WithTOTP("AAAABBBB"), terrascale.WithOrganization("org"),
		terrascale.WithMFACode(func(context.Context, terrascale.MFAFactor) (string, error) { return "", nil }),
	}
	for _, opt := range needLogin {
		require.ErrorContains(t, second(terrascale.NewManagementClient(opt)), "WithPasswordLogin")
	}
	for _, opt := range append(needLogin, terrascale.WithPasswordLogin("e", "p"), inFile("token.json")) {
		require.ErrorContains(t, second(database.New("key", "db", opt)), "applies to a ManagementClient")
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
		require.NoError(t, call(t.Context(), mc))
		assert.Equal(t, "http", last.URL.Scheme)
	}
}

func TestOnlyFromEnvReadsTheEnvironment(t *testing.T) {
	w := onLoopback(t)
	account := w.addUser(withFactors(terrascale.MFAFactorTypeTOTP))
	for name, value := range map[string]string{
		"ENDPOINT": w.URL, "API_KEY": w.APIKey + "\n", "EMAIL": account.Email, "PASSWORD": account.Password, "TOTP_SECRET": account.TOTPSecret,
	} {
		t.Setenv("TERRASCALE_"+name, value)
	}
	assert.Equal(t, account.UserID, userOf(t, newClient(t, terrascale.FromEnv())))
	assert.Equal(t, w.Account.UserID, userOf(t, newClient(t, unattended(w.Account), terrascale.FromEnv())), "an option wins")
	db, err := database.New("", w.DatabaseID, terrascale.FromEnv())
	require.NoError(t, err)
	defer db.Close()
	require.NoError(t, second(db.ListTables(t.Context())))

	mock := httpmock.NewMockTransport()
	mock.RegisterResponder("GET", "https://api.terrascale.io/health", httpmock.NewStringResponder(200, ""))
	plain := newClient(t, terrascale.WithHTTPClient(&http.Client{Transport: mock}))
	require.NoError(t, second(plain.Health.Check(t.Context())))
	require.ErrorIs(t, call(t.Context(), plain), terrascale.ErrNotLoggedIn)
	require.ErrorIs(t, second(database.New("", "db")), terrascale.ErrInvalidArgument)

	t.Setenv("TERRASCALE_TOTP_SECRET", "1!")
	require.ErrorContains(t, second(terrascale.NewManagementClient(terrascale.FromEnv())), "TERRASCALE_TOTP_SECRET")
	t.Setenv("TERRASCALE_PASSWORD", "")
	require.ErrorContains(t, second(terrascale.NewManagementClient(terrascale.FromEnv())), "TERRASCALE_PASSWORD")
}
