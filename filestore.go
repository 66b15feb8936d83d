package terrascale

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/terrascale-go/terrascale/internal/safefile"
	"github.com/terrascale-go/terrascale/internal/session"
)

const maxTokenFile = 1 << 20

// NewFileTokenStore keeps the session in a JSON file at path, for the processes
// of one machine. A leading "~/" is the home folder. The file has mode 0600,
// missing folders are made with 0700, and the lock is on path + ".lock". A crash
// leaves the old session or the new.
//
// An empty or damaged file is an error until a login or Logout replaces it. A
// file from a newer release is never changed.
func NewFileTokenStore(path string) TokenStore { return fileStore{safefile.Locate(path)} }

type fileStore struct{ location safefile.Location }

func (s fileStore) Lock(ctx context.Context) (func(), error) {
	if s == (fileStore{}) {
		return nil, invalid("the token file's path is empty")
	}
	unlock, err := safefile.Lock(ctx, s.location.Path())
	return unlock, s.describe(err)
}

func (s fileStore) Load(context.Context) (Session, error) {
	path := s.location.Path()
	data, err := safefile.ReadText(path, maxTokenFile)
	switch {
	// A file must exist before it can be mounted, so that one begins empty.
	case errors.Is(err, fs.ErrNotExist), err == nil && len(data) == 0 && safefile.MountedAlone(path):
		return Session{}, nil
	case err != nil:
		return Session{}, s.describe(err)
	}
	stored, err := session.DecodeRecord[Session](data)
	return stored, s.describe(err)
}

func (s fileStore) LoadUnlocked(ctx context.Context) (Session, error) { return s.Load(ctx) }

func (s fileStore) Save(ctx context.Context, next Session) error {
	if _, err := s.Load(ctx); errors.Is(err, session.ErrNewerFormat) {
		return err
	}
	data, err := session.EncodeRecord(next)
	if err == nil {
		err = safefile.Write(s.location.Path(), data)
	}
	return s.describe(err)
}

func (s fileStore) Clear(ctx context.Context) error {
	if _, err := s.Load(ctx); errors.Is(err, session.ErrNewerFormat) {
		return err
	}
	path := s.location.Path()
	if safefile.MountedAlone(path) {
		return s.describe(safefile.Write(path, []byte(session.LoggedOutRecord)))
	}
	return s.describe(safefile.Remove(path))
}

// checkWritable finds out whether Save would work, and changes nothing.
func (s fileStore) checkWritable() error {
	return s.describe(safefile.CheckWritable(s.location.Path()))
}

func (s fileStore) describe(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("token file %s: %w", s.location.Path(), err)
}
