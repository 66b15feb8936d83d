package scenarios_test

import (
	"context"
	"os"
	"os/user"
	"path/filepath"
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

func TestAHomePathNeedsNoHOME(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("HOME", "")
	want := "no home folder"
	if current, err := user.Current(); err == nil && current.HomeDir != "" {
		want = current.HomeDir
	}
	require.ErrorContains(t, kit.Second(terrascale.SecretFile("~/terrascale-no-such-file")(t.Context())), want)
}
