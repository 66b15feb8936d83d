package main

import (
	"context"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/internal/localserver"
)

type channelWriter chan string

func (c channelWriter) Write(p []byte) (int, error) {
	c <- string(p)
	return len(p), nil
}

func TestItServesWhatItsVariablesSayAndLogsNoSecret(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	var logs strings.Builder
	exports, ended := make(channelWriter, 1), make(chan error, 1)
	go func() {
		ended <- run(ctx, strings.Fields("-listen 127.0.0.1:0 -mfa -token-lifetime 90s -rate-limit 50 -email me@example.com -api-key ts_test_fixed"), exports, &logs)
	}()
	variables := map[string]string{}
	for _, match := range regexp.MustCompile(`export (TERRASCALE_(\w+))=(.*)`).FindAllStringSubmatch(<-exports, -1) {
		t.Setenv(match[1], match[3])
		variables[match[2]] = match[3]
	}
	assert.Equal(t, "ts_test_fixed", variables["API_KEY"])

	var limit string
	db, err := database.New("", variables["DATABASE_ID"], terrascale.FromEnv(),
		terrascale.WithObserver(func(ctx context.Context, _ terrascale.Attempt) (context.Context, func(terrascale.AttemptResult)) {
			return ctx, func(r terrascale.AttemptResult) { limit = r.Header.Get("X-RateLimit-Limit") }
		}))
	require.NoError(t, err)
	require.NoError(t, database.Items[any](db).Delete(ctx, database.Key{PK: "private"}))
	assert.Equal(t, "50", limit)

	mc, err := terrascale.NewManagementClient(terrascale.FromEnv())
	require.NoError(t, err)
	session, err := mc.Session(ctx)
	require.NoError(t, err)
	assert.Equal(t, "me@example.com", session.Email)
	assert.Equal(t, 90*time.Second, session.Token.ExpiresAt.Sub(session.IssuedAt))
	_, err = mc.Auth.Signup(ctx, terrascale.SignupRequest{Email: "new@example.com", Password: "Passw0rd"})
	require.NoError(t, errors.Join(err, mc.Close(), db.Close()))

	stop()
	require.NoError(t, <-ended)
	for _, want := range []string{"in memory", `/items/\{pk\} 204`, "POST /auth/mfa/verify 200", `"new@example.com": verification \d{6}`, "stopped"} {
		assert.Regexp(t, want, logs.String())
	}
	for _, secret := range []string{"private", "warning", "ts_test_", variables["PASSWORD"], variables["TOTP_SECRET"], session.Token.AccessToken} {
		assert.NotContains(t, logs.String(), secret)
	}
}

func TestBadFlagsAreNamed(t *testing.T) {
	for args, cause := range map[string]string{
		"-token-lifetime 10ms": "second", "-rate-limit -1": "negative", "-email nobody": "email", "-totp-secret 1!": "base32",
		"-api-key é": "API key", "-listen 127.0.0.1": "-listen", "serve": "flags only",
	} {
		require.ErrorContains(t, run(t.Context(), strings.Fields(args), io.Discard, io.Discard), cause)
	}
}

func TestItWarnsBeyondLoopbackAndQuotesForTheShell(t *testing.T) {
	var exports, logs strings.Builder
	site := localserver.Site{Credentials: localserver.Credentials{Password: "it's $x"}}
	announce(site, &net.TCPAddr{IP: net.IPv4zero, Port: 8080}, &exports, log.New(&logs, "", 0))
	assert.Contains(t, logs.String(), "warning")
	assert.Equal(t, "export TERRASCALE_ENDPOINT=http://127.0.0.1:8080\nexport TERRASCALE_PASSWORD='it'\\''s $x'\n", exports.String())
}

// The heap after more and more logins, transactions and emails.
func BenchmarkMemory(b *testing.B) {
	for _, rounds := range []int{50_000, 250_000} {
		b.Run(strconv.Itoa(rounds), func(b *testing.B) {
			site, err := newSite(settings{tokenLifetime: time.Hour}, log.New(io.Discard, "", 0))
			require.NoError(b, err)
			post := func(path, body string) {
				r, w := httptest.NewRequestWithContext(b.Context(), http.MethodPost, path, strings.NewReader(body)), httptest.NewRecorder()
				r.Header = http.Header{"Authorization": {"Bearer " + site.APIKey}, "Content-Type": {"application/json"}}
				site.ServeHTTP(w, r)
				require.Equal(b, http.StatusOK, w.Code)
			}
			for b.Loop() {
				for i := range rounds {
					post("/auth/password", `{"email":"local@example.com","password":"`+site.Password+`"}`)
					post("/auth/forgot-password", `{"email":"local@example.com"}`)
					post("/api/v1/databases/seeded/items/transact/write", `{"clientRequestToken":"`+strconv.Itoa(i)+`","items":[{"action":"Delete","pk":"p"}]}`)
				}
			}
			var stats runtime.MemStats
			runtime.GC()
			runtime.ReadMemStats(&stats)
			b.ReportMetric(float64(stats.HeapAlloc)/(1<<20), "live-MiB")
			runtime.KeepAlive(site)
		})
	}
}
