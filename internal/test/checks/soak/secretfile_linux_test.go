package soak

import (
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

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
