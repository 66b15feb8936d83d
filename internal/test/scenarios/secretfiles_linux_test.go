package scenarios_test

import (
	"context"
	"errors"
	"os"
	"os/user"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

func TestASecretFileMayBeANamedPipe(t *testing.T) {
	path := filepath.Join(t.TempDir(), "password")
	require.NoError(t, syscall.Mkfifo(path, 0o600))
	read := terrascale.SecretFile(path)
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		require.ErrorIs(t, kit.Second(read(ctx)), context.DeadlineExceeded)
		require.ErrorContains(t, kit.Second(read(t.Context())), "named pipe")

		time.AfterFunc(time.Second, func() { assert.NoError(t, os.WriteFile(path, []byte("hunter2\n"), 0o600)) })
		secret, err := read(t.Context())
		require.NoError(t, err)
		assert.Equal(t, "hunter2", secret)

		silent, err := os.OpenFile(path, os.O_RDWR, 0)
		require.NoError(t, err)
		defer silent.Close()
		require.ErrorContains(t, kit.Second(read(t.Context())), "named pipe")
	})
}

func TestASecretIsReadWhileKubernetesSwapsIt(t *testing.T) {
	dir := t.TempDir()
	in := func(name string, n int) string { return filepath.Join(dir, name+strconv.Itoa(n)) }
	swap := func(n int) error {
		return errors.Join(os.Mkdir(in("..v", n), 0o700), os.WriteFile(in("..v", n)+"/key", []byte("secret"), 0o600),
			os.Symlink(in("..v", n), in("..tmp", n)), os.Rename(in("..tmp", n), in("..data", 0)), os.RemoveAll(in("..v", n-1)))
	}
	require.NoError(t, errors.Join(swap(0), os.Symlink("..data0/key", in("key", 0))))
	var done atomic.Bool
	require.NoError(t, kit.Together(8, func(i int) (err error) {
		defer done.Store(true)
		for n := 1; err == nil && !done.Load() && (i > 0 || n < 1000); n++ {
			if i == 0 {
				err = swap(n)
			} else {
				_, err = terrascale.SecretFile(in("key", 0))(t.Context())
			}
		}
		return err
	}))
}

func TestAHomePathNeedsNoHOME(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("HOME", "")
	want := "no home folder"
	if current, err := user.Current(); err == nil && current.HomeDir != "" {
		want = current.HomeDir
	}
	require.ErrorContains(t, kit.Second(terrascale.SecretFile("~/terrascale-no-such-file")(t.Context())), want)
}
