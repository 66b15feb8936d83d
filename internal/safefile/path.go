package safefile

import (
	"errors"
	"os"
	"os/user"
	"path/filepath"
	"strings"
)

// Location is a path as a user wrote it, fixed against a later change of directory.
type Location struct {
	literal   string // the absolute path, with any "~" taken as a folder's name
	inHome    string // the path with a leading "~/" expanded, or empty
	lacksHome bool   // the path begins with "~/", and there is no home folder
}

// Locate returns the location of path. It reads a leading "~/" as the home folder, since
// the path may not have passed through a shell that would expand it.
func Locate(path string) Location {
	l := Location{literal: path}
	abs, err := filepath.Abs(path)
	if err == nil && path != "" {
		l.literal = abs
	}
	if rest, ok := strings.CutPrefix(filepath.ToSlash(path), "~/"); ok {
		home := homeDir()
		if home == "" {
			l.lacksHome = true
		} else {
			l.inHome = filepath.Join(home, rest)
		}
	}
	return l
}

// homeDir asks the system's list of users if HOME is unset, as under cron or systemd.
func homeDir() string {
	if home, err := os.UserHomeDir(); err == nil {
		return home
	}
	current, err := user.Current()
	if err == nil && filepath.IsAbs(current.HomeDir) {
		return current.HomeDir
	}
	return ""
}

var errNoHome = errors.New(`there is no home folder for its "~/"; set HOME or give the whole path`)

// Err returns an error if the path needs a home folder and there is none.
func (l Location) Err() error {
	if l.lacksHome {
		if _, err := os.Lstat(l.literal); err != nil {
			return errNoHome
		}
	}
	return nil
}

// Path returns where the file is now. A file that exists in a folder really named "~" is
// preferred to one in the home folder.
func (l Location) Path() string {
	if l.inHome != "" {
		if _, err := os.Lstat(l.literal); err != nil {
			return l.inHome
		}
	}
	return l.literal
}

// resolveLinks follows links, also to a file that doesn't exist yet, so that all
// names of a file share one lock and a rename doesn't replace the link.
func resolveLinks(path string) string {
	const maxLinks = 40 // Linux follows no more, and a loop of links must end.
	for range maxLinks {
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

// IsMountPoint reports whether the file at path is itself a mount, as after
// docker run -v token.json:/app/token.json. It can't be renamed over or removed.
func IsMountPoint(path string) bool {
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return false
	}
	mounts, _ := os.ReadFile("/proc/self/mountinfo") // only Linux has it
	escaped := strings.NewReplacer(" ", `\040`, "\t", `\011`, "\n", `\012`, `\`, `\134`).Replace(path)
	for line := range strings.Lines(string(mounts)) {
		const mountPointField = 4
		fields := strings.SplitN(line, " ", mountPointField+2)
		if len(fields) == mountPointField+2 && fields[mountPointField] == escaped {
			return true
		}
	}
	return false
}
