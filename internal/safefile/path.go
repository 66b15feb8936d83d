package safefile

import (
	"os"
	"path/filepath"
	"strings"
)

// Location is a path as a user wrote it, fixed against a later change of directory.
type Location struct{ literal, inHome string }

// Locate reads a leading "~/" as the home folder, which only a shell would expand.
func Locate(path string) Location {
	l := Location{literal: path}
	if abs, err := filepath.Abs(path); err == nil && path != "" {
		l.literal = abs
	}
	if rest, ok := strings.CutPrefix(filepath.ToSlash(path), "~/"); ok {
		if home, err := os.UserHomeDir(); err == nil {
			l.inHome = filepath.Join(home, rest)
		}
	}
	return l
}

// Path is where the file is now. One that lies in a folder really named "~" stays there.
func (l Location) Path() string {
	if l.inHome != "" {
		if _, err := os.Lstat(l.literal); err != nil {
			return l.inHome
		}
	}
	return l.literal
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

// MountedAlone tells whether the file at path is itself a mount, as after
// docker run -v token.json:/app/token.json. It can't be renamed over or removed.
func MountedAlone(path string) bool {
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return false
	}
	mounts, _ := os.ReadFile("/proc/self/mountinfo") // only Linux has it
	escaped := strings.NewReplacer(" ", `\040`, "\t", `\011`, "\n", `\012`, `\`, `\134`).Replace(path)
	for line := range strings.Lines(string(mounts)) {
		if fields := strings.SplitN(line, " ", 6); len(fields) == 6 && fields[4] == escaped {
			return true
		}
	}
	return false
}
