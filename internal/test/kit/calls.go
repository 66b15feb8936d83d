package kit

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

// Credentials is the login request of account.
func Credentials(account terrascaletest.Account) terrascale.PasswordLoginRequest {
	return terrascale.PasswordLoginRequest{Email: account.Email, Password: account.Password}
}

// LogIn logs in with a password alone.
func LogIn(t *testing.T, mc *terrascale.ManagementClient, account terrascaletest.Account) terrascale.AuthResponse {
	t.Helper()
	res, err := mc.Auth.LoginWithPassword(t.Context(), Credentials(account))
	require.NoError(t, err)
	require.NoError(t, res.Err())
	return *res.AuthResponse
}

// SwitchTo switches the organization.
func SwitchTo(t *testing.T, mc *terrascale.ManagementClient, organizationID string) {
	t.Helper()
	_, err := mc.Auth.SwitchOrganization(t.Context(), terrascale.SwitchOrganizationRequest{OrganizationID: organizationID})
	require.NoError(t, err)
}

// Call makes an ordinary call that needs the session.
func Call(ctx context.Context, mc *terrascale.ManagementClient) error {
	_, err := mc.Users.GetCurrentUser(ctx)
	return err
}

// UserOf returns the ID of the user that the server sees behind the client's token.
func UserOf(t *testing.T, mc *terrascale.ManagementClient) string {
	t.Helper()
	me, err := mc.Users.GetCurrentUser(t.Context())
	require.NoError(t, err)
	return me.UserID
}

// OrganizationOf returns the ID of the organization that the server sees behind the client's token.
func OrganizationOf(t *testing.T, mc *terrascale.ManagementClient) string {
	t.Helper()
	info, err := mc.Payment.GetPaymentInfo(t.Context())
	require.NoError(t, err)
	return info.OrganizationID
}

// TokenOf returns the client's token.
func TokenOf(t *testing.T, mc *terrascale.ManagementClient) terrascale.Token {
	t.Helper()
	token, err := mc.Token(t.Context())
	require.NoError(t, err)
	return token
}

// Later starts do on its own goroutine, and returns once it blocks or ends. The channel gives
// its result. It works only in a synctest bubble.
func Later(do func() error) <-chan error {
	result := make(chan error, 1)
	go func() { result <- do() }()
	synctest.Wait()
	return result
}

// Together runs do on n goroutines and returns their errors.
func Together(n int, do func(i int) error) error {
	errs := make([]error, n)
	var wg sync.WaitGroup
	for i := range n {
		wg.Go(func() { errs[i] = do(i) })
	}
	wg.Wait()
	return errors.Join(errs...)
}

// Second returns the error of a call with two results.
func Second[T any](_ T, err error) error { return err }

// KeyRequest describes a key that may read.
func KeyRequest() terrascale.CreateAPIKeyRequest {
	return terrascale.CreateAPIKeyRequest{Name: "ci", Scopes: []terrascale.Scope{terrascale.ScopeDatabaseRead}}
}

// CreateKey creates a key.
func CreateKey(t *testing.T, mc *terrascale.ManagementClient, req terrascale.CreateAPIKeyRequest) terrascale.CreatedAPIKey {
	t.Helper()
	key, err := mc.APIKeys.Create(t.Context(), req)
	require.NoError(t, err)
	return key
}

// ViewIn returns a view in an organization.
func ViewIn(t *testing.T, mc *terrascale.ManagementClient, organizationID string) *terrascale.ManagementClient {
	t.Helper()
	view, err := mc.With(terrascale.WithOrganization(organizationID))
	require.NoError(t, err)
	return view
}

// Read makes an ordinary call to a database.
func Read(ctx context.Context, db *database.Client) error { return Second(db.ListTables(ctx)) }
