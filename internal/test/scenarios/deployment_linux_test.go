package scenarios_test

import (
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

// mount binds source over target for the length of the test, as a container would see it.
func mount(t *testing.T, source, target string, flags uintptr) {
	t.Helper()
	if err := syscall.Mount(source, target, "", syscall.MS_BIND, ""); err != nil {
		t.Skip("mounting needs root:", err)
	}
	t.Cleanup(func() { require.NoError(t, syscall.Unmount(target, 0)) })
	require.NoError(t, syscall.Mount("", target, "", syscall.MS_BIND|syscall.MS_REMOUNT|flags, ""))
}

func TestAReadOnlyFolderDoesntCostItsOwnerTheLogin(t *testing.T) {
	kit.EachInBubble(t, map[string]string{"a password": "right", "a wrong one": "wrong", "none": ""}, func(t *testing.T, w *kit.World, password string) {
		owners, mounted := filepath.Join(t.TempDir(), "token.json"), t.TempDir()
		w.LoggedIn(kit.InFile(owners))
		mount(t, filepath.Dir(owners), mounted, syscall.MS_RDONLY)
		var reports atomic.Int32
		opts := []terrascale.Option{kit.InFile(filepath.Join(mounted, "token.json")), terrascale.WithSaveErrorHandler(func(error) { reports.Add(1) })}
		if password != "" {
			opts = append(opts, terrascale.WithPasswordLogin(w.Account.Email, strings.Replace(password, "right", w.Account.Password, 1)))
		}
		mc := w.Client(opts...)

		time.Sleep(56 * time.Minute)
		for range 4 {
			require.NoError(t, kit.Call(t.Context(), mc))
			time.Sleep(time.Minute)
		}
		assert.Equal(t, 1, w.Count(kit.RouteLogin, kit.RouteRefresh), "the access token is used while it lasts")

		require.NoError(t, kit.Call(t.Context(), mc))
		assert.Positive(t, reports.Load())
		assert.Equal(t, password == "right", kit.Call(t.Context(), w.Client(kit.InFile(owners))) == nil, "whether the owner is still logged in")
	})
}

func TestAFileMountedAloneIsSavedInPlace(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		host := kit.TokenFile(t, "")
		inContainer := func() string {
			path := filepath.Join(t.TempDir(), "my token.json")
			require.NoError(t, os.WriteFile(path, nil, 0o600))
			mount(t, host, path, 0)
			return path
		}
		paths, turn := []string{inContainer(), inContainer()}, 0
		require.NoError(t, terrascaletest.CheckTokenStore(t.Context(), func() terrascale.TokenStore {
			turn++
			return terrascale.NewFileTokenStore(paths[turn%2])
		}))

		require.NoError(t, os.Truncate(host, 0))
		mc := w.Client(kit.InFile(paths[0]), kit.Unattended(w.Account))
		for range 3 {
			require.NoError(t, kit.Call(t.Context(), mc))
			time.Sleep(time.Hour)
		}
		assert.Equal(t, w.Account.UserID, kit.UserOf(t, w.Client(kit.InFile(paths[1]))))
		require.NoError(t, mc.Logout(t.Context()))
		require.ErrorIs(t, kit.Call(t.Context(), w.Client(kit.InFile(host))), terrascale.ErrNotLoggedIn)
	})
}

func TestWhatRootCreatesOrReplacesStaysTheOwners(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		const uid, gid = 4321, 4322
		home := t.TempDir()
		if err := os.Chown(home, uid, gid); err != nil {
			t.Skip("giving files away needs root:", err)
		}
		path := filepath.Join(home, ".config", "app", "token.json")
		mc := w.LoggedIn(kit.InFile(path))
		time.Sleep(time.Hour)
		require.NoError(t, kit.Call(t.Context(), mc))
		for _, name := range []string{path, path + ".lock", filepath.Dir(path), filepath.Join(home, ".config")} {
			var stat syscall.Stat_t
			require.NoError(t, syscall.Stat(name, &stat))
			assert.Equal(t, []uint32{uid, gid}, []uint32{stat.Uid, stat.Gid}, name)
		}
	})
}

func TestASecretFileFollowsALinkThatKubernetesSwaps(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, os.Symlink("..data/token.json", filepath.Join(dir, "key")))
	secret := terrascale.SecretFile(filepath.Join(dir, "key"))
	for _, want := range []string{"first", "second"} {
		require.NoError(t, os.Symlink(filepath.Dir(kit.TokenFile(t, want)), filepath.Join(dir, "..tmp")))
		require.NoError(t, os.Rename(filepath.Join(dir, "..tmp"), filepath.Join(dir, "..data")))
		got, err := secret(t.Context())
		require.NoError(t, err)
		assert.Equal(t, want, got)
	}
}
