package safefile

import (
	"os"
	"path/filepath"
)

// owner is the user and group that new files are given to, where the file system allows it.
// The zero value leaves them with the process's own.
type owner struct {
	known    bool
	uid, gid int
}

func (o owner) chown(file *os.File) {
	if o.known {
		_ = file.Chown(o.uid, o.gid)
	}
}

// mkdirAll makes the folders that are missing, with mode 0700.
func (o owner) mkdirAll(dir string) error {
	var missing []string
	if o.known {
		missing = missingDirs(dir)
	}
	err := os.MkdirAll(dir, 0o700)
	for _, d := range missing {
		_ = os.Lchown(d, o.uid, o.gid)
	}
	return err
}

// missingDirs returns those of dir and its parents that don't exist.
func missingDirs(dir string) []string {
	var missing []string
	for d := dir; d != filepath.Dir(d); d = filepath.Dir(d) {
		if _, err := os.Lstat(d); err == nil {
			break
		}
		missing = append(missing, d)
	}
	return missing
}
