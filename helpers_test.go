package terrascale_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"os"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/jarcoal/httpmock"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

const (
	routeLogin     = "POST /auth/password"
	routeRefresh   = "POST /auth/refresh"
	routeSwitch    = "POST /auth/switch-organization"
	routeVerifyMFA = "POST /auth/mfa/verify"
	routeChallenge = "POST /auth/mfa/challenge"
	routeMe        = "GET /api/v1/users/me"
	routeCreateKey = "POST /api/v1/management/apikeys"
	routeListKeys  = "GET /api/v1/management/apikeys"
	routeRevokeKey = "DELETE /api/v1/management/apikeys/{keyId}"
	routeGetDB     = "GET /api/v1/management/databases/{databaseId}"

	always = 1 << 30
)

type fault = terrascaletest.Fault

func TestMain(m *testing.M) {
	if role := os.Getenv(childRole); role != "" {
		os.Exit(runChild(role))
	}
	kit.Main(m)
}

// world is a server with one seeded user.
type world struct {
	*terrascaletest.Server
	terrascaletest.Fixture
	t *testing.T
}

func newWorld(t *testing.T, server *terrascaletest.Server) *world {
	t.Cleanup(server.Close)
	return &world{server, server.Seed(), t}
}

// inBubble runs test in virtual time, where time.Sleep takes none.
func inBubble(t *testing.T, test func(*testing.T, *world)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(t, newWorld(t, terrascaletest.InMemory())) })
}

// eachInBubble gives every case a subtest and a world of its own.
func eachInBubble[C any](t *testing.T, cases map[string]C, test func(*testing.T, *world, C)) {
	t.Helper()
	for name, c := range cases {
		t.Run(name, func(t *testing.T) { inBubble(t, func(t *testing.T, w *world) { test(t, w, c) }) })
	}
}

func onLoopback(t *testing.T) *world {
	t.Helper()
	server, err := terrascaletest.Start()
	require.NoError(t, err)
	return newWorld(t, server)
}

func newClient(t *testing.T, opts ...terrascale.Option) *terrascale.ManagementClient {
	t.Helper()
	mc, err := terrascale.NewManagementClient(opts...)
	require.NoError(t, err)
	t.Cleanup(func() { _ = mc.Close() })
	return mc
}

func (w *world) client(opts ...terrascale.Option) *terrascale.ManagementClient {
	w.t.Helper()
	return newClient(w.t, w.Options(opts...)...)
}

func (w *world) loggedIn(opts ...terrascale.Option) *terrascale.ManagementClient {
	w.t.Helper()
	mc := w.client(opts...)
	logIn(w.t, mc, w.Account)
	return mc
}

func (w *world) addUser(user terrascaletest.User) terrascaletest.Account {
	w.t.Helper()
	account, err := w.AddUser(user)
	require.NoError(w.t, err)
	return account
}

func (w *world) addOrganization() string {
	w.t.Helper()
	id, err := w.AddOrganization(w.Account.UserID, "Team")
	require.NoError(w.t, err)
	return id
}

func (w *world) inject(route string, times int, f fault) {
	w.t.Helper()
	require.NoError(w.t, w.Inject(route, times, f))
}

func (w *world) count(routes ...string) int { return len(w.Requests(routes...)) }

func (w *world) last(route string) terrascaletest.Request {
	w.t.Helper()
	log := w.Requests(route)
	require.NotEmpty(w.t, log)
	return log[len(log)-1]
}

func (w *world) lastCode(address string) string {
	w.t.Helper()
	inbox := w.Inbox(address)
	require.NotEmpty(w.t, inbox)
	return inbox[len(inbox)-1].Code
}

func credentials(account terrascaletest.Account) terrascale.PasswordLoginRequest {
	return terrascale.PasswordLoginRequest{Email: account.Email, Password: account.Password}
}

func unattended(account terrascaletest.Account) terrascale.Option {
	return terrascale.WithPasswordLogin(account.Email, account.Password)
}

func noRetries() terrascale.Option { return terrascale.WithRetry(terrascale.RetryPolicy{}) }

func logIn(t *testing.T, mc *terrascale.ManagementClient, account terrascaletest.Account) terrascale.AuthResponse {
	t.Helper()
	res, err := mc.Auth.LoginWithPassword(t.Context(), credentials(account))
	require.NoError(t, err)
	require.NoError(t, res.Err())
	return *res.AuthResponse
}

func switchTo(t *testing.T, mc *terrascale.ManagementClient, organizationID string) {
	t.Helper()
	_, err := mc.Auth.SwitchOrganization(t.Context(), terrascale.SwitchOrganizationRequest{OrganizationID: organizationID})
	require.NoError(t, err)
}

// call makes an ordinary call that needs the session.
func call(ctx context.Context, mc *terrascale.ManagementClient) error {
	_, err := mc.Users.GetCurrentUser(ctx)
	return err
}

// userOf and organizationOf ask the server whom it takes the client for.
func userOf(t *testing.T, mc *terrascale.ManagementClient) string {
	t.Helper()
	me, err := mc.Users.GetCurrentUser(t.Context())
	require.NoError(t, err)
	return me.UserID
}

func organizationOf(t *testing.T, mc *terrascale.ManagementClient) string {
	t.Helper()
	info, err := mc.Payment.GetPaymentInfo(t.Context())
	require.NoError(t, err)
	return info.OrganizationID
}

func tokenOf(t *testing.T, mc *terrascale.ManagementClient) terrascale.Token {
	t.Helper()
	token, err := mc.Token(t.Context())
	require.NoError(t, err)
	return token
}

// later runs do on its own goroutine until it blocks, and returns its result.
func later(do func() error) <-chan error {
	result := make(chan error, 1)
	go func() { result <- do() }()
	synctest.Wait()
	return result
}

// together runs do on n goroutines and returns their errors.
func together(n int, do func(i int) error) error {
	errs := make([]error, n)
	var wg sync.WaitGroup
	for i := range n {
		wg.Go(func() { errs[i] = do(i) })
	}
	wg.Wait()
	return errors.Join(errs...)
}

func second[T any](_ T, err error) error { return err }

const mockURL = "https://api.invalid"

// mocked returns a client with a token whose requests all go to respond.
func mocked(t *testing.T, respond httpmock.Responder, opts ...terrascale.Option) *terrascale.ManagementClient {
	t.Helper()
	mock := httpmock.NewMockTransport()
	mock.RegisterNoResponder(respond)
	mc := newClient(t, append([]terrascale.Option{
		terrascale.WithBaseURL(mockURL), terrascale.WithHTTPClient(&http.Client{Transport: mock}), noRetries(),
	}, opts...)...)
	mc.SetAccessToken("token")
	return mc
}

// logBuffer collects log lines from any goroutine.
type logBuffer struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.Write(p)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.String()
}

func (b *logBuffer) option() terrascale.Option {
	return terrascale.WithLogger(slog.New(slog.NewJSONHandler(b, &slog.HandlerOptions{Level: slog.LevelDebug})))
}

// memoryStore is a TokenStore that can be made to fail.
type memoryStore struct {
	lock chan struct{}

	mu                        sync.Mutex
	session                   terrascale.Session
	saveErr, loadErr, lockErr error
	beforeSave                func(terrascale.Session)
}

func newMemoryStore() *memoryStore { return &memoryStore{lock: make(chan struct{}, 1)} }

func (s *memoryStore) option() terrascale.Option { return terrascale.WithTokenStore(s) }

func (s *memoryStore) set(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
}

func (s *memoryStore) stored() (session terrascale.Session) {
	s.set(func() { session = s.session })
	return session
}

func (s *memoryStore) Lock(ctx context.Context) (unlock func(), err error) {
	if s.set(func() { err = s.lockErr }); err != nil {
		return nil, err
	}
	select {
	case s.lock <- struct{}{}:
		return func() { <-s.lock }, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (s *memoryStore) Load(context.Context) (session terrascale.Session, err error) {
	s.set(func() { session, err = s.session, s.loadErr })
	return session, err
}

func (s *memoryStore) Save(_ context.Context, session terrascale.Session) (err error) {
	if s.beforeSave != nil {
		s.beforeSave(session)
	}
	s.set(func() {
		if err = s.saveErr; err == nil {
			s.session = session
		}
	})
	return err
}

func (s *memoryStore) Clear(ctx context.Context) error { return s.Save(ctx, terrascale.Session{}) }
