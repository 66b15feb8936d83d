// Package safefile keeps a small private file whole across crashes and
// between processes.
package safefile

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/gofrs/flock"
)

const pollEvery = 10 * time.Millisecond

// Lock waits for the exclusive lock on path, which the system releases if the
// process dies. The lock is on a sibling file, since Write replaces path.
func Lock(ctx context.Context, path string) (unlock func(), err error) {
	path = resolve(path)
	lock := flock.New(path+".lock", flock.SetPermissions(0o600))
	if err = os.MkdirAll(filepath.Dir(path), 0o700); err == nil {
		_, err = lock.TryLockContext(ctx, pollEvery)
	}
	if err != nil {
		// Where no lock file can be made, nobody holds a lock, and the file
		// should still be readable.
		if _, statErr := os.Stat(lock.Path()); unwritable(err) && errors.Is(statErr, fs.ErrNotExist) {
			return func() {}, nil
		}
		return nil, err
	}
	removeLeftovers(path)
	return func() { _ = lock.Unlock() }, nil
}

func unwritable(err error) bool {
	return errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS) ||
		errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

// Write replaces path with data, mode 0600, wholly or not at all.
func Write(path string, data []byte) error {
	path = resolve(path)
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	temp, err := os.CreateTemp(dir, tempPrefix(path))
	if err != nil {
		return err
	}
	_, err = temp.Write(data)
	if err = errors.Join(err, temp.Sync(), temp.Close()); err == nil {
		err = os.Rename(temp.Name(), path)
	}
	if err != nil {
		_ = os.Remove(temp.Name())
		return err
	}
	syncDir(dir)
	return nil
}

// Remove deletes path if it exists.
func Remove(path string) error {
	path = resolve(path)
	if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	syncDir(filepath.Dir(path))
	return nil
}

// resolve follows links, also to a file that doesn't exist yet, so that all
// names of a file share one lock and a rename doesn't replace the link.
func resolve(path string) string {
	for range 40 {
		target, err := os.Readlink(path)
		if err != nil {
			break
		}
		if !filepath.IsAbs(target) {
			dir, err := filepath.EvalSymlinks(filepath.Dir(path))
			if err != nil {
				break
			}
			target = filepath.Join(dir, target)
		}
		path = target
	}
	return path
}

func tempPrefix(path string) string { return "." + filepath.Base(path) + ".tmp-" }

// removeLeftovers deletes what a killed writer left, which holds secrets.
func removeLeftovers(path string) {
	entries, _ := os.ReadDir(filepath.Dir(path))
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), tempPrefix(path)) {
			_ = os.Remove(filepath.Join(filepath.Dir(path), entry.Name()))
		}
	}
}

// syncDir makes a rename survive power loss where the system can; Windows and
// some network file systems can't.
func syncDir(dir string) {
	if d, err := os.Open(dir); err == nil { //nolint:gosec // the caller chose the path
		_ = d.Sync()
		_ = d.Close()
	}
}
