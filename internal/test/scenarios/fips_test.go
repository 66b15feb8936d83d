package scenarios_test

import (
	"crypto/fips140"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func TestNothingPanicsInFIPSOnlyMode(t *testing.T) {
	// The mode is fixed when a process starts.
	if !fips140.Enforced() {
		require.NotContains(t, os.Getenv("GODEBUG"), "fips140=only", "the setting has no effect")
		cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.run=^"+t.Name()+"$")
		cmd.Env = append(cmd.Environ(), "GODEBUG=fips140=only", "GORACE=atexit_sleep_ms=0")
		out, err := cmd.CombinedOutput()
		require.NoError(t, err, "%s", out)
		assert.Contains(t, string(out), "--- PASS: "+t.Name())
		return
	}

	long := strings.Repeat("A", 23) // 14 bytes
	const sha256URL = "otpauth://totp/x?algorithm=SHA256&secret="
	w := kit.NewWorld(t, terrascaletest.InMemory()) // in real time, from which this mode gathers its entropy
	account := w.NewUser(kit.WithFactors(terrascale.MFAFactorTypeTOTP))
	_, err := terrascale.NewManagementClient(w.Options(kit.Unattended(account), terrascale.WithTOTP(long))...)
	require.ErrorIs(t, err, terrascale.ErrInvalidArgument)
	require.ErrorContains(t, err, "HMAC-SHA1")
	w.Fail(kit.RouteVerifyMFA, 1, kit.Fault{Status: 200, Body: `{"accessToken":"a","expiresIn":3600}`}) // the server knows only SHA1
	assert.Equal(t, "a", kit.TokenOf(t, w.Client(kit.Unattended(account), terrascale.WithTOTP(sha256URL+long))).AccessToken)

	var exempt *terrascale.ManagementClient
	fips140.WithoutEnforcement(func() { exempt = w.Client(kit.Unattended(account), terrascale.WithTOTP(long)) })
	require.ErrorContains(t, kit.Call(t.Context(), exempt), "HMAC-SHA1")

	kit.SetEnv(t, map[string]string{"TOTP_SECRET_FILE": kit.TokenFile(t, long)})
	require.ErrorContains(t, kit.Call(t.Context(), w.Client(kit.Unattended(account), terrascale.FromEnv())), "HMAC-SHA1")

	path := filepath.Join(t.TempDir(), "token.json")
	encrypted := []terrascale.Option{kit.InFile(path), terrascale.WithTokenEncryption(make([]byte, 32))}
	require.NoError(t, w.LoggedIn(encrypted...).Close())
	w.Advance(time.Hour)
	require.NoError(t, kit.Call(t.Context(), w.Client(encrypted...)))
	require.NoError(t, w.Database(w.APIKey).TransactWrite(t.Context(), database.TransactWriteRequest{
		Items: []database.Write{database.Delete(database.Key{PK: "p"})},
	}))
}
