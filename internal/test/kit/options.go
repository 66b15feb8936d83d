package kit

import (
	"bytes"
	"context"
	"log/slog"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/jarcoal/httpmock"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

// Unattended makes a client log in as account by itself.
func Unattended(account terrascaletest.Account) terrascale.Option {
	return terrascale.WithPasswordLogin(account.Email, account.Password)
}

// NoRetries allows one attempt.
func NoRetries() terrascale.Option { return terrascale.WithRetry(terrascale.RetryPolicy{}) }

// MockURL is the base URL of a mocked client, and never resolves.
const MockURL = "https://api.invalid"

// Mocked returns a client with a token whose requests all go to respond.
func Mocked(t *testing.T, respond httpmock.Responder, opts ...terrascale.Option) *terrascale.ManagementClient {
	t.Helper()
	mock := httpmock.NewMockTransport()
	mock.RegisterNoResponder(respond)
	defaults := []terrascale.Option{
		terrascale.WithBaseURL(MockURL), terrascale.WithHTTPClient(&http.Client{Transport: mock}), NoRetries(),
	}
	mc := NewClient(t, append(defaults, opts...)...)
	mc.SetAccessToken("token")
	return mc
}

// LogBuffer collects log lines from any goroutine.
type LogBuffer struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (b *LogBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.Write(p)
}

func (b *LogBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.String()
}

// Option makes a client log to b.
func (b *LogBuffer) Option() terrascale.Option {
	return terrascale.WithLogger(slog.New(slog.NewJSONHandler(b, &slog.HandlerOptions{Level: slog.LevelDebug})))
}

// QuickRetries allows three attempts with no wait to speak of, for tests in real time.
func QuickRetries() terrascale.Option {
	return terrascale.WithRetry(terrascale.RetryPolicy{MaxRetries: 2, BaseDelay: time.Nanosecond})
}

// Observing calls see with each attempt, once the attempt has ended.
func Observing(see func(terrascale.Attempt, terrascale.AttemptResult)) terrascale.Option {
	return terrascale.WithObserver(func(ctx context.Context, a terrascale.Attempt) (context.Context, func(terrascale.AttemptResult)) {
		return ctx, func(r terrascale.AttemptResult) { see(a, r) }
	})
}

// SetEnv sets variables, named without TERRASCALE_, for the length of the test.
func SetEnv(t *testing.T, variables map[string]string) {
	t.Helper()
	for name, value := range variables {
		t.Setenv("TERRASCALE_"+name, value)
	}
}
