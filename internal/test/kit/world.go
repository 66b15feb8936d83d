package kit

import (
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

// The routes that tests count and fail, and a number of times that never runs out.
const (
	RouteLogin     = "POST /auth/password"
	RouteRefresh   = "POST /auth/refresh"
	RouteSwitch    = "POST /auth/switch-organization"
	RouteVerifyMFA = "POST /auth/mfa/verify"
	RouteChallenge = "POST /auth/mfa/challenge"
	RouteMe        = "GET /api/v1/users/me"
	RouteCreateKey = "POST /api/v1/management/apikeys"
	RouteListKeys  = "GET /api/v1/management/apikeys"
	RouteRevokeKey = "DELETE /api/v1/management/apikeys/{keyId}"
	RouteGetDB     = "GET /api/v1/management/databases/{databaseId}"

	Always = 1 << 30
)

// Fault is short for [terrascaletest.Fault].
type Fault = terrascaletest.Fault

// World is a server with one seeded user.
type World struct {
	*terrascaletest.Server
	terrascaletest.Fixture
	T *testing.T
}

// NewWorld seeds server, and closes it after the test.
func NewWorld(t *testing.T, server *terrascaletest.Server) *World {
	t.Cleanup(server.Close)
	fixture := server.Seed()
	return &World{Server: server, Fixture: fixture, T: t}
}

// InBubble runs test in virtual time, where time.Sleep takes none.
func InBubble(t *testing.T, test func(*testing.T, *World)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(t, NewWorld(t, terrascaletest.InMemory())) })
}

// EachInBubble gives every case a subtest and a world of its own.
func EachInBubble[C any](t *testing.T, cases map[string]C, test func(*testing.T, *World, C)) {
	t.Helper()
	for name, c := range cases {
		t.Run(name, func(t *testing.T) { InBubble(t, func(t *testing.T, w *World) { test(t, w, c) }) })
	}
}

// OnLoopback returns a world on a real connection, in real time.
func OnLoopback(t *testing.T) *World {
	t.Helper()
	server, err := terrascaletest.Start()
	require.NoError(t, err)
	return NewWorld(t, server)
}

// NewClient returns a client that is closed after the test.
func NewClient(t *testing.T, opts ...terrascale.Option) *terrascale.ManagementClient {
	t.Helper()
	mc, err := terrascale.NewManagementClient(opts...)
	require.NoError(t, err)
	t.Cleanup(func() { _ = mc.Close() })
	return mc
}

// Client returns a client of the server, with no session yet.
func (w *World) Client(opts ...terrascale.Option) *terrascale.ManagementClient {
	w.T.Helper()
	return NewClient(w.T, w.Options(opts...)...)
}

// LoggedIn returns a client that has logged in as the seeded user.
func (w *World) LoggedIn(opts ...terrascale.Option) *terrascale.ManagementClient {
	w.T.Helper()
	mc := w.Client(opts...)
	LogIn(w.T, mc, w.Account)
	return mc
}

// NewUser adds a user.
func (w *World) NewUser(user terrascaletest.User) terrascaletest.Account {
	w.T.Helper()
	account, err := w.AddUser(user)
	require.NoError(w.T, err)
	return account
}

// NewOrganization adds an organization that the seeded user owns.
func (w *World) NewOrganization() string {
	w.T.Helper()
	id, err := w.AddOrganization(w.Account.UserID, "Team")
	require.NoError(w.T, err)
	return id
}

// Fail answers the route's next requests with a fault.
func (w *World) Fail(route string, times int, f Fault) {
	w.T.Helper()
	require.NoError(w.T, w.Inject(route, times, f))
}

// Count returns the number of requests to the routes, or of all requests if no route is given.
func (w *World) Count(routes ...string) int { return len(w.Requests(routes...)) }

// Last is the route's latest request.
func (w *World) Last(route string) terrascaletest.Request {
	w.T.Helper()
	log := w.Requests(route)
	require.NotEmpty(w.T, log)
	return log[len(log)-1]
}

// LastCode is the code in the latest email to address.
func (w *World) LastCode(address string) string {
	w.T.Helper()
	inbox := w.Inbox(address)
	require.NotEmpty(w.T, inbox)
	return inbox[len(inbox)-1].Code
}

// UseKey reads with a key.
func (w *World) UseKey(apiKey string) error {
	db, err := database.New(apiKey, w.DatabaseID, w.Options()...)
	if err != nil {
		return err
	}
	defer db.Close()
	return Second(db.ListTables(w.T.Context()))
}

// Database returns a client of the seeded database.
func (w *World) Database(apiKey string, opts ...terrascale.Option) *database.Client {
	w.T.Helper()
	db, err := database.New(apiKey, w.DatabaseID, w.Options(opts...)...)
	require.NoError(w.T, err)
	return db
}

// Choice is something that the user does to the session. It returns the
// organization that calls should then act in, or "" for none.
type Choice func(*testing.T, *World, *terrascale.ManagementClient) string

// Choices returns a logout, a login and a switch.
func Choices() map[string]Choice {
	return map[string]Choice{
		"logout": func(t *testing.T, _ *World, mc *terrascale.ManagementClient) string {
			require.NoError(t, mc.Logout(t.Context()))
			return ""
		},
		"login": func(t *testing.T, w *World, mc *terrascale.ManagementClient) string {
			return LogIn(t, mc, w.NewUser(terrascaletest.User{})).PersonalOrgID
		},
		"switch": func(t *testing.T, w *World, mc *terrascale.ManagementClient) string {
			team := w.NewOrganization()
			SwitchTo(t, mc, team)
			return team
		},
	}
}

// WithFactors describes a user with MFA.
func WithFactors(factors ...terrascale.MFAFactorType) terrascaletest.User {
	return terrascaletest.User{Factors: factors}
}
