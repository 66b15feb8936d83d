package scenarios_test

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

const version1File = "../../../testdata/token-v1.json"

func TestTheTokenFileUnderATildeIsInTheHomeFolder(t *testing.T) {
	home := t.TempDir()
	t.Setenv("HOME", home)
	t.Setenv("USERPROFILE", home)
	t.Chdir(t.TempDir())
	require.NoError(t, terrascale.NewFileTokenStore("~/.config/app/token.json").Save(t.Context(), kit.Version1Session()))
	assert.FileExists(t, filepath.Join(home, ".config", "app", "token.json"))
	assert.NoDirExists(t, "~")

	require.NoError(t, os.Rename(filepath.Join(home, ".config"), "~"))
	session, err := terrascale.NewFileTokenStore("~/app/token.json").Load(t.Context())
	require.NoError(t, err)
	assert.Equal(t, kit.Version1Session(), session, "a file at the literal path still opens")
}

func TestTheTokenFileReadsEveryFormOfTimestamp(t *testing.T) {
	for _, form := range []string{"2026-11-30T09:00:00", "2026-11-30 09:00:00", "2026-11-30 09:00:00.0000000Z", `2026-11-30T10:00:00\u002B01:00`} {
		path := kit.TokenFile(t, strings.Replace(kit.ReadFile(t, version1File), "2026-11-30T09:00:00Z", form, 1))
		session, err := terrascale.NewFileTokenStore(path).Load(t.Context())
		require.NoError(t, err, form)
		assert.Equal(t, kit.Version1Session().LoggedInAt, session.LoggedInAt.UTC(), form)
	}
}

func TestATokenFileOver1MiBIsRefused(t *testing.T) {
	path := kit.TokenFile(t, kit.ReadFile(t, version1File)+strings.Repeat(" ", 1<<20))
	err := kit.Second(terrascale.NewFileTokenStore(path).Load(t.Context()))
	require.ErrorContains(t, err, path)
	require.ErrorContains(t, err, "1 MiB")
}

// Only Windows keeps an open file from being replaced.
func TestSavingWaitsForAProgramThatHasTheTokenFileOpen(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, _ *kit.World) {
		path := kit.TokenFile(t, kit.ReadFile(t, version1File))
		store := terrascale.NewFileTokenStore(path)
		for _, want := range []terrascale.Session{numbered(1), {}} {
			scanner, err := os.Open(path)
			require.NoError(t, err)
			closed := kit.Later(func() error { time.Sleep(300 * time.Millisecond); return scanner.Close() })
			if want == (terrascale.Session{}) {
				require.NoError(t, store.Clear(t.Context()))
			} else {
				require.NoError(t, store.Save(t.Context(), want))
			}
			require.NoError(t, <-closed)
			got, err := store.Load(t.Context())
			require.NoError(t, err)
			assert.Equal(t, want, got)
		}
	})
}

func TestASecretFileIsReadAsItWasSavedAndNotOtherwiseAltered(t *testing.T) {
	for content, want := range map[string]string{
		"pw": "pw", "pw\n": "pw", "\uFEFFpw\r\n": "pw", "\t p\"w \n\n": "\t p\"w \n", "\uFEFF\uFEFFé": "\uFEFFé",
		kit.InUTF16("\uFEFFé😀\r\n", binary.LittleEndian): "é😀", kit.InUTF16("\uFEFFpw", binary.BigEndian): "pw", kit.InUTF16("pw\n", binary.LittleEndian): "pw",
	} {
		got, err := terrascale.SecretFile(kit.TokenFile(t, content))(t.Context())
		require.NoError(t, err)
		assert.Equal(t, want, got)
	}
	for path, cause := range map[string]string{
		filepath.Join(t.TempDir(), "absent"):                  "absent",
		kit.TokenFile(t, "\uFEFF\r\n"):                        "empty",
		kit.TokenFile(t, strings.Repeat("hunter2!", 8<<10+1)): "64 KiB",
		kit.TokenFile(t, "\xFF\xFEp\x00\x00\xD8"):             "UTF-16",
	} {
		err := kit.Second(terrascale.SecretFile(path)(t.Context()))
		require.ErrorContains(t, err, path)
		require.ErrorContains(t, err, cause)
		assert.NotContains(t, err.Error(), "hunter2")
	}
}
