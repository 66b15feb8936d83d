// Package conformance probes what the SDK assumes where the vendor's
// documentation is silent. It runs on the embedded server, or with the build
// tag live on TERRASCALE_ENDPOINT. See docs/assumptions.md.
package conformance

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/autologin"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

// service is a TerraScale and an account on it.
type service struct {
	url     string
	account terrascaletest.Account
	now     func() time.Time
	wait    func(time.Duration)
}

func (s service) options() []terrascale.Option {
	return []terrascale.Option{terrascale.WithBaseURL(s.url), terrascale.WithClock(s.now)}
}

func (s service) client(t *testing.T) *terrascale.ManagementClient {
	t.Helper()
	mc, err := terrascale.NewManagementClient(s.options()...)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, mc.Close()) })
	return mc
}

// logIn begins a session of its own. With MFA it always opens a new challenge,
// which is the probe of whether that works in the middle of a login.
func (s service) logIn(t *testing.T) *terrascale.ManagementClient {
	t.Helper()
	mc := s.client(t)
	res, err := mc.Auth.LoginWithPassword(t.Context(), terrascale.PasswordLoginRequest{Email: s.account.Email, Password: s.account.Password})
	require.NoError(t, err)
	if res.Status != terrascale.LoginStatusMFARequired {
		require.NoError(t, res.Err())
		t.Log("not probed, since the account has no MFA: a challenge in the middle of a login")
		return mc
	}

	factors := res.PendingInfo.AvailableFactors
	i := slices.IndexFunc(factors, func(f terrascale.MFAFactor) bool { return f.Type == terrascale.MFAFactorTypeTOTP })
	require.True(t, i >= 0 && s.account.TOTPSecret != "", "an account with MFA needs a TOTP factor and TERRASCALE_TOTP_SECRET")
	challenge, err := mc.Auth.CreateMFAChallenge(t.Context(), terrascale.CreateMFAChallengeRequest{FactorID: factors[i].ID})
	require.NoError(t, err, "assumed: a challenge can be opened in the middle of a login")
	_, err = mc.Auth.VerifyMFA(t.Context(), terrascale.MFAVerifyRequest{
		PendingAuthenticationToken: res.PendingInfo.PendingAuthenticationToken, ChallengeID: challenge.ID, Code: s.unusedCode(t),
	})
	require.NoError(t, err)
	return mc
}

// unusedCode waits for the next time step, since a login may have used this one.
func (s service) unusedCode(t *testing.T) string {
	t.Helper()
	key, err := autologin.ParseTOTP(s.account.TOTPSecret)
	require.NoError(t, err)
	now := s.now()
	s.wait(key.Start(now).Add(key.Period()).Sub(now))
	return key.Code(s.now())
}

func newName() string { return "conformance-" + strings.ToLower(rand.Text()[:10]) }

// undo removes what a test made. The test's own context has ended by then.
func undo(t *testing.T, remove func(ctx context.Context, id string) error, id string) {
	t.Helper()
	t.Cleanup(func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(t.Context()), time.Minute)
		defer cancel()
		assert.NoError(t, remove(ctx, id), "remove %s by hand", id)
	})
}

// sandbox is a new organization with one database, and a session in it.
type sandbox struct {
	service
	mc         *terrascale.ManagementClient
	database   terrascale.Database
	personalID string
}

func newSandbox(t *testing.T) sandbox {
	t.Helper()
	s := connect(t)
	mc := s.logIn(t)
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	first, err := mc.Session(ctx)
	require.NoError(t, err)
	org, err := mc.Organizations.Create(ctx, terrascale.CreateOrganizationRequest{Name: newName()})
	require.NoError(t, err)
	undo(t, mc.Organizations.Delete, org.OrganizationID)
	enter := func(ctx context.Context) error {
		_, err := mc.Auth.SwitchOrganization(ctx, terrascale.SwitchOrganizationRequest{OrganizationID: org.OrganizationID})
		return err
	}
	require.NoError(t, enter(ctx))

	db, err := mc.Databases.Create(ctx, terrascale.CreateDatabaseRequest{Name: newName(), Region: "us-east-1"})
	require.NoError(t, err)
	undo(t, func(ctx context.Context, id string) error {
		// A probe may have shown that a refresh leaves the organization.
		return errors.Join(enter(ctx), mc.Databases.Delete(ctx, id))
	}, db.DatabaseID)
	db, err = mc.Databases.WaitUntilActive(ctx, db.DatabaseID)
	require.NoError(t, err)
	return sandbox{s, mc, db, first.OrganizationID}
}

func (s sandbox) newKey(t *testing.T, scope terrascale.Scope) string {
	t.Helper()
	key, err := s.mc.APIKeys.Create(t.Context(), terrascale.CreateAPIKeyRequest{Name: newName(), Scopes: []terrascale.Scope{scope}})
	require.NoError(t, err)
	undo(t, s.mc.APIKeys.Revoke, key.KeyID)
	return key.APIKey
}

// newRepository's repository goes with the database.
func (s sandbox) newRepository(t *testing.T) string {
	t.Helper()
	repo, err := s.mc.Repositories.Create(t.Context(), s.database.DatabaseID, terrascale.CreateRepositoryRequest{Name: newName(), EntityName: "Probe"})
	require.NoError(t, err)
	return repo.RepositoryID
}
