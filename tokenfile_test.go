package terrascale_test

import (
	"context"
	"encoding/binary"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

const version1File = "testdata/token-v1.json"

func TestFileStoreKeepsTheContract(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, _ *kit.World) {
		path := filepath.Join(t.TempDir(), "token.json")
		require.NoError(t, terrascaletest.CheckTokenStore(t.Context(), func() terrascale.TokenStore { return terrascale.NewFileTokenStore(path) }))
	})
}

func TestVersion1FileOpensHoweverItWasSaved(t *testing.T) {
	text := kit.ReadFile(t, version1File)
	crlf := strings.NewReplacer("\n", "\r\n", `\u00eb`, "ë").Replace(text)
	for name, content := range map[string]string{
		"as written":          text,
		"byte-order mark":     "\uFEFF" + text,
		"CRLF":                crlf,
		"UTF-16LE":            kit.InUTF16("\uFEFF"+crlf, binary.LittleEndian),
		"UTF-16BE":            kit.InUTF16("\uFEFF"+crlf, binary.BigEndian),
		"UTF-16 with no mark": kit.InUTF16(text, binary.LittleEndian),
		"an unknown field":    strings.Replace(text, `"userId"`, `"later": [1], "userId"`, 1),
	} {
		t.Run(name, func(t *testing.T) {
			session, err := terrascale.NewFileTokenStore(kit.TokenFile(t, content)).Load(t.Context())
			require.NoError(t, err)
			assert.Equal(t, kit.Version1Session(), session)
		})
	}
}

func TestFileStoreWritesVersion1Privately(t *testing.T) {
	path := filepath.Join(t.TempDir(), "app", "token.json")
	require.NoError(t, terrascale.NewFileTokenStore(path).Save(t.Context(), kit.Version1Session()))
	assert.Equal(t, kit.ReadFile(t, version1File), kit.ReadFile(t, path))
	if runtime.GOOS == "windows" {
		return // it has no such modes
	}
	for name, want := range map[string]os.FileMode{path: 0o600, filepath.Dir(path): 0o700} {
		info, err := os.Stat(name)
		require.NoError(t, err)
		assert.Equal(t, want, info.Mode().Perm())
	}
}

func TestTheFileIsASCIISoThatNoCodePageAltersIt(t *testing.T) {
	path, session := filepath.Join(t.TempDir(), "token.json"), kit.Version1Session()
	session.Email = "é日😀@example.com"
	store := terrascale.NewFileTokenStore(path)
	require.NoError(t, store.Save(t.Context(), session))
	assert.Contains(t, kit.ReadFile(t, path), `"\u00e9\u65e5\ud83d\ude00@example.com"`)
	loaded, err := store.Load(t.Context())
	require.NoError(t, err)
	assert.Equal(t, session, loaded)
}

func TestABadFileIsNamedAndLeftUntilALoginOrLogout(t *testing.T) {
	text := kit.ReadFile(t, version1File)
	type damage struct{ content, cause string }
	kit.EachInBubble(t, map[string]damage{
		"empty":      {"", "empty"},
		"blank":      {"\uFEFF\r\n", "empty"},
		"cut":        {text[:250], "invalid JSON at byte 250"},
		"zeros":      {"\x00\x00\x00\x00", "invalid JSON"},
		"other JSON": {`{"name":"app"}`, "no format version"},
		"code page":  {strings.Replace(text, `\u00eb`, "\xEB", 1), "neither UTF-8 nor UTF-16"},
		"no token":   {`{"version":1}`, "no token"},
		"wrong type": {strings.Replace(text, `"usr_1"`, "1", 1), "session.userId"},
		"bad time":   {strings.Replace(text, "2026-11-30T", "fixture-", 1), "RFC 3339"},
	}, func(t *testing.T, w *kit.World, c damage) {
		path := kit.TokenFile(t, c.content)
		mc := w.Client(kit.InFile(path), kit.Unattended(w.Account))
		err := kit.Call(t.Context(), mc)
		require.ErrorContains(t, err, path)
		require.ErrorContains(t, err, c.cause)
		assert.NotContains(t, err.Error(), "fixture-")
		assert.Equal(t, c.content, kit.ReadFile(t, path))
		assert.Empty(t, w.Requests())

		kit.LogIn(t, mc, w.Account)
		assert.Equal(t, w.Account.UserID, kit.UserOf(t, w.Client(kit.InFile(path))))

		path = kit.TokenFile(t, c.content)
		require.NoError(t, w.Client(kit.InFile(path)).Logout(t.Context()))
		assert.NoFileExists(t, path)
	})
}

func TestANewerFileIsNeverChanged(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		ctx, path := t.Context(), kit.TokenFile(t, `{"version":2,"session":"of another shape"}`)
		content := kit.ReadFile(t, path)
		mc := w.Client(kit.InFile(path), kit.Unattended(w.Account))
		for _, err := range []error{kit.Call(ctx, mc), kit.Second(mc.Auth.LoginWithPassword(ctx, kit.Credentials(w.Account))), mc.Logout(ctx)} {
			require.ErrorContains(t, err, path)
			require.ErrorContains(t, err, "format version 2")
		}
		require.NoError(t, mc.Close())
		assert.Equal(t, content, kit.ReadFile(t, path))
	})
}

func TestALoginWorksWhereTheFileCantBeWritten(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		path := filepath.Join(kit.TokenFile(t, "a file, not a folder"), "token.json")
		mc := w.LoggedIn(kit.InFile(path))
		time.Sleep(time.Hour)
		require.NoError(t, kit.Call(t.Context(), mc))
		require.ErrorContains(t, mc.Close(), path)
	})
}

func TestALinkAndItsTargetAreOneStore(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, _ *kit.World) {
		dir := t.TempDir()
		link, target := filepath.Join(dir, "link.json"), filepath.Join(dir, "target.json")
		if err := os.Symlink("target.json", link); err != nil {
			t.Skip("no symbolic links here:", err)
		}
		store := terrascale.NewFileTokenStore(link)
		unlock, err := store.Lock(t.Context())
		require.NoError(t, err)
		defer unlock()
		require.NoError(t, store.Save(t.Context(), kit.Version1Session()))
		assert.FileExists(t, target)

		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err = terrascale.NewFileTokenStore(target).Lock(ctx)
		require.ErrorIs(t, err, context.DeadlineExceeded)
	})
}

func TestAChangeOfDirectoryDoesntLoseTheFile(t *testing.T) {
	t.Chdir(filepath.Dir(kit.TokenFile(t, kit.ReadFile(t, version1File))))
	store := terrascale.NewFileTokenStore("token.json")
	t.Chdir(t.TempDir())
	session, err := store.Load(t.Context())
	require.NoError(t, err)
	assert.Equal(t, kit.Version1Session(), session)
}

func FuzzTokenFile(f *testing.F) {
	text := kit.ReadFile(f, version1File)
	for _, seed := range []string{text, text[:250], "", "null", `{"version":2}`, kit.InUTF16("\uFEFF"+text, binary.LittleEndian)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, content string) {
		path := kit.TokenFile(t, content)
		store := terrascale.NewFileTokenStore(path)
		session, err := store.Load(t.Context())
		require.Equal(t, content, kit.ReadFile(t, path))
		if err != nil {
			require.ErrorContains(t, err, path)
			require.NotContains(t, err.Error(), "fixture-")
			require.Zero(t, session)
			return
		}
		require.NotEmpty(t, session.Token.AccessToken+session.Token.RefreshToken)
		require.NoError(t, store.Save(t.Context(), session))
		again, err := store.Load(t.Context())
		require.NoError(t, err)
		require.Equal(t, session.Token.RefreshToken, again.Token.RefreshToken)
		require.True(t, session.Token.ExpiresAt.Equal(again.Token.ExpiresAt))
	})
}
