package safefile

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/gofrs/flock"
)

const (
	pollInterval = 10 * time.Millisecond
	lockSuffix   = ".lock"
)

// Lock waits for the exclusive lock on path, which the system releases if the
// process dies. The lock is on a sibling file, since Write replaces path.
func Lock(ctx context.Context, path string) (unlock func(), err error) {
	path = resolveLinks(path)
	siblingLock := flock.New(path+lockSuffix, flock.SetPermissions(0o600))
	mountLock := flock.New(path)
	unlock = func() {
		_ = mountLock.Unlock()
		_ = siblingLock.Unlock()
	}
	err = lockSibling(ctx, path, siblingLock)
	// Containers that mount the file alone share nothing else to lock.
	if err == nil && IsMountPoint(path) {
		_, err = mountLock.TryLockContext(ctx, pollInterval)
	}
	if err != nil {
		unlock()
		return nil, err
	}
	return unlock, nil
}

// lockSibling waits for the lock on path's lock file, and then cleans up after earlier holders.
func lockSibling(ctx context.Context, path string, siblingLock *flock.Flock) error {
	err := createLockFile(path)
	if err == nil {
		_, err = siblingLock.TryLockContext(ctx, pollInterval)
	}
	if err == nil {
		removeTempFiles(path)
		return nil
	}
	_, statErr := os.Stat(siblingLock.Path())
	if isUnwritable(err) && errors.Is(statErr, fs.ErrNotExist) {
		// Where no lock file can be made, nobody holds a lock, and the file
		// should still be readable.
		return nil
	}
	return err
}

func createLockFile(path string) error {
	if _, err := os.Stat(path + lockSuffix); err == nil {
		return nil
	}
	o := ownerOf(path)
	if err := o.mkdirAll(filepath.Dir(path)); err != nil {
		return err
	}
	file, err := os.OpenFile(path+lockSuffix, os.O_RDONLY|os.O_CREATE|os.O_EXCL, 0o600) //nolint:gosec // the caller chose the path
	if err != nil {
		return nil //nolint:nilerr // another process made it, or locking reports the cause
	}
	o.chown(file)
	return file.Close()
}

func isUnwritable(err error) bool {
	return errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS) ||
		errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}
