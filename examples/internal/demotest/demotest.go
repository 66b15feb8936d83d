// Package demotest runs an example in a test.
package demotest

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

// Output runs example on the embedded server, and returns what it printed.
func Output(t *testing.T, example func()) string {
	t.Helper()
	t.Setenv("TERRASCALE_ENDPOINT", "")
	return capture(t, example)
}

func capture(t *testing.T, example func()) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "stdout")
	file, err := os.Create(path) //nolint:gosec // the test's own folder
	require.NoError(t, err)
	stdout := os.Stdout
	os.Stdout = file
	defer func() { os.Stdout = stdout }()
	example()
	require.NoError(t, file.Close())
	out, err := os.ReadFile(path) //nolint:gosec // the test's own folder
	require.NoError(t, err)
	return string(out)
}

// CleansUp runs example with TERRASCALE_ENDPOINT set to a loopback server, and
// checks that it prints no secret and leaves the account as it was.
func CleansUp(t *testing.T, example func()) {
	t.Helper()
	server, err := terrascaletest.Start()
	require.NoError(t, err)
	defer server.Close()
	account := server.Seed().Account
	t.Setenv("TERRASCALE_ENDPOINT", server.URL)
	t.Setenv("TERRASCALE_EMAIL", account.Email)
	t.Setenv("TERRASCALE_PASSWORD", account.Password)
	t.Setenv("TERRASCALE_TOTP_SECRET", "")

	out := capture(t, example)
	require.NotEmpty(t, server.Requests())
	for _, secret := range []string{account.Password, "ts_test_", "rt_", "eyJ"} {
		assert.NotContains(t, out, secret)
	}

	mc, err := terrascale.NewManagementClient(terrascale.FromEnv())
	require.NoError(t, err)
	organizations, err := mc.Organizations.List(t.Context())
	require.NoError(t, err)
	assert.Len(t, organizations, 1)
	databases, err := mc.Databases.List(t.Context(), terrascale.ListOptions{})
	require.NoError(t, err)
	assert.Len(t, databases.Items, 1)
	for key, err := range mc.APIKeys.All(t.Context()) {
		require.NoError(t, err)
		assert.Equal(t, key.Name != "seeded", key.Revoked, key.Name)
	}
	require.NoError(t, mc.Close())
}
