// Package safefile keeps a small private file whole across crashes and
// between processes.
package safefile

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

const (
	// probeSize is how much CheckWritable writes, since a full disk shows only with data.
	probeSize = 4 << 10
	// maxPadding bounds the memory that overwrite takes to cover a huge file.
	maxPadding = 1 << 20
)

// Write replaces path with data, mode 0600, wholly or not at all. A file that is itself a
// mount point can only be overwritten in place, which a crash may leave half done.
func Write(path string, data []byte) error {
	path = resolveLinks(path)
	if IsMountPoint(path) {
		return overwrite(path, data)
	}
	temp, err := writeTemp(path, data)
	if err != nil {
		return err
	}
	err = retryWhileBusy(func() error { return os.Rename(temp, path) })
	if err != nil {
		_ = os.Remove(temp)
		if errors.Is(err, syscall.EBUSY) { // The file is a mount point that the system doesn't list.
			return overwrite(path, data)
		}
		return err
	}
	syncDir(filepath.Dir(path))
	return nil
}

// CheckWritable goes as far towards a Write as it can without changing path.
func CheckWritable(path string) error {
	path = resolveLinks(path)
	if IsMountPoint(path) {
		file, err := os.OpenFile(path, os.O_WRONLY, 0) //nolint:gosec // the caller chose the path
		if err != nil {
			return err
		}
		return file.Close()
	}
	temp, err := writeTemp(path, make([]byte, probeSize))
	if err != nil {
		return err
	}
	_ = os.Remove(temp)
	return nil
}

func writeTemp(path string, data []byte) (name string, err error) {
	dir := filepath.Dir(path)
	o := ownerOf(path)
	if err := o.mkdirAll(dir); err != nil {
		return "", err
	}
	temp, err := os.CreateTemp(dir, tempPrefix(path))
	if err != nil {
		return "", err
	}
	o.chown(temp)
	_, writeErr := temp.Write(data)
	closeErr := syncAndClose(temp)
	err = errors.Join(writeErr, closeErr)
	if err != nil {
		_ = os.Remove(temp.Name())
	}
	return temp.Name(), err
}

// overwrite covers the old text with one write, padded with spaces, so that the
// file is never empty and never has a tail of the old.
func overwrite(path string, data []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0) //nolint:gosec // the caller chose the path
	if err != nil {
		return err
	}
	info, err := file.Stat()
	if err == nil {
		padding := min(max(int(info.Size())-len(data), 0), maxPadding)
		padded := append(bytes.Clone(data), bytes.Repeat([]byte(" "), padding)...)
		_, err = file.Write(padded)
	}
	if err == nil {
		err = file.Truncate(int64(len(data)))
	}
	closeErr := syncAndClose(file)
	return errors.Join(err, closeErr)
}

// syncAndClose closes file even if the sync fails.
func syncAndClose(file *os.File) error {
	syncErr := file.Sync()
	closeErr := file.Close()
	return errors.Join(syncErr, closeErr)
}

// Remove deletes path if it exists.
func Remove(path string) error {
	path = resolveLinks(path)
	err := retryWhileBusy(func() error { return os.Remove(path) })
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	syncDir(filepath.Dir(path))
	return nil
}

func tempPrefix(path string) string { return "." + filepath.Base(path) + ".tmp-" }

// removeTempFiles deletes the temporary files that a killed writer left, since they hold secrets.
func removeTempFiles(path string) {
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
	d, err := os.Open(dir) //nolint:gosec // the caller chose the path
	if err != nil {
		return
	}
	_ = syncAndClose(d)
}
