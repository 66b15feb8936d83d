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

// Write replaces path with data, mode 0600, wholly or not at all. A file that is
// mounted alone can only be overwritten, which is not proof against a crash.
func Write(path string, data []byte) error {
	if path = resolve(path); IsMountPoint(path) {
		return overwrite(path, data)
	}
	temp, err := writeTemp(path, data)
	if err != nil {
		return err
	}
	if err := whileBusy(func() error { return os.Rename(temp, path) }); err != nil {
		_ = os.Remove(temp)
		if errors.Is(err, syscall.EBUSY) { // a mount that the system doesn't list
			return overwrite(path, data)
		}
		return err
	}
	syncDir(filepath.Dir(path))
	return nil
}

// CheckWritable goes as far towards a Write as it can without changing path.
func CheckWritable(path string) error {
	if path = resolve(path); IsMountPoint(path) {
		file, err := os.OpenFile(path, os.O_WRONLY, 0) //nolint:gosec // the caller chose the path
		if err != nil {
			return err
		}
		return file.Close()
	}
	temp, err := writeTemp(path, make([]byte, 4<<10)) // a full disk shows only with data
	if err == nil {
		_ = os.Remove(temp)
	}
	return err
}

func writeTemp(path string, data []byte) (name string, err error) {
	dir, o := filepath.Dir(path), ownerOf(path)
	if err := o.mkdirAll(dir); err != nil {
		return "", err
	}
	temp, err := os.CreateTemp(dir, tempPrefix(path))
	if err != nil {
		return "", err
	}
	o.give(temp)
	_, err = temp.Write(data)
	if err = errors.Join(err, temp.Sync(), temp.Close()); err != nil {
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
		_, err = file.Write(append(bytes.Clone(data), bytes.Repeat([]byte(" "), min(max(int(info.Size())-len(data), 0), 1<<20))...))
	}
	if err == nil {
		err = file.Truncate(int64(len(data)))
	}
	return errors.Join(err, file.Sync(), file.Close())
}

// Remove deletes path if it exists.
func Remove(path string) error {
	path = resolve(path)
	if err := whileBusy(func() error { return os.Remove(path) }); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	syncDir(filepath.Dir(path))
	return nil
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
