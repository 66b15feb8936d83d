package kit

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
)

// FixtureKey opens the encrypted fixtures.
const FixtureKey = "a fixture key of thirty-two byte"

// Version1Session is the session in every fixture.
func Version1Session() terrascale.Session {
	issued := time.Date(2026, 12, 1, 10, 0, 0, 5e8, time.UTC)
	return terrascale.Session{
		Endpoint: MockURL, UserID: "usr_1", Email: "zoë@example.com", OrganizationID: "org_1",
		Token:    terrascale.Token{AccessToken: "fixture-access-token", RefreshToken: "fixture-refresh-token", ExpiresAt: issued.Add(time.Hour)},
		IssuedAt: issued, LoggedInAt: time.Date(2026, 11, 30, 9, 0, 0, 0, time.UTC),
	}
}

// ReadFile returns a file's content.
func ReadFile(t testing.TB, path string) string {
	t.Helper()
	data, err := os.ReadFile(path) //nolint:gosec // the test's own file
	require.NoError(t, err)
	return string(data)
}

// TokenFile writes content to a new file, and returns its path.
func TokenFile(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "token.json")
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// InFile keeps a client's session in the file at path.
func InFile(path string) terrascale.Option {
	return terrascale.WithTokenStore(terrascale.NewFileTokenStore(path))
}

// InUTF16 encodes text with no byte-order mark.
func InUTF16(text string, order binary.AppendByteOrder) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}
