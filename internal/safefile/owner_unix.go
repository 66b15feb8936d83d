//go:build unix

package safefile

import (
	"os"
	"path/filepath"
	"syscall"
)

// ownerOf returns who should own the files made for path: the owner of the file, or else of its
// lock, or else of the nearest folder. Only root can give files away, as under sudo.
func ownerOf(path string) owner {
	if os.Geteuid() != 0 {
		return owner{}
	}
	info, err := os.Stat(path)
	if err != nil {
		info, err = os.Stat(path + lockSuffix)
	}
	for err != nil && path != filepath.Dir(path) {
		path = filepath.Dir(path)
		info, err = os.Stat(path)
	}
	if err != nil {
		return owner{}
	}
	stat, ok := info.Sys().(*syscall.Stat_t)
	if !ok {
		return owner{}
	}
	return owner{known: true, uid: int(stat.Uid), gid: int(stat.Gid)}
}
