package terrascale

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/terrascale-go/terrascale/internal/safefile"
	engine "github.com/terrascale-go/terrascale/internal/session"
)

const tokenFileVersion = 1

// tokenFile is the format on disk. Released versions must stay readable.
type tokenFile struct {
	Version int     `json:"version"`
	Session Session `json:"session"`
}

// NewFileTokenStore keeps the session in a JSON file at path, for the processes
// of one machine. The file has mode 0600, missing folders are made with 0700,
// and the lock is on path + ".lock". A crash leaves the old session or the new.
//
// An empty or damaged file is an error until a login or Logout replaces it. A
// file from a newer release is never changed.
func NewFileTokenStore(path string) TokenStore {
	if abs, err := filepath.Abs(path); err == nil && path != "" {
		path = abs // a later change of directory mustn't lose the login
	}
	return fileStore(path)
}

type fileStore string

func (s fileStore) Lock(ctx context.Context) (func(), error) {
	if s == "" {
		return nil, invalid("the token file's path is empty")
	}
	unlock, err := safefile.Lock(ctx, string(s))
	return unlock, s.describe(err)
}

func (s fileStore) Load(context.Context) (Session, error) {
	data, err := safefile.ReadText(string(s))
	if errors.Is(err, fs.ErrNotExist) {
		return Session{}, nil
	}
	if err != nil {
		return Session{}, s.describe(err)
	}
	session, err := parseTokenFile(data)
	return session, s.describe(err)
}

func (s fileStore) Save(ctx context.Context, session Session) error {
	if _, err := s.Load(ctx); errors.Is(err, engine.ErrNewerFormat) {
		return err
	}
	data, err := json.MarshalIndent(tokenFile{tokenFileVersion, session}, "", "  ")
	if err == nil {
		err = safefile.Write(string(s), append(asciiOnly(data), '\n'))
	}
	return s.describe(err)
}

// asciiOnly escapes the rest of Unicode in JSON, which Windows PowerShell would
// read in the local code page.
func asciiOnly(data []byte) (escaped []byte) {
	for _, unit := range utf16.Encode([]rune(string(data))) {
		if unit < utf8.RuneSelf {
			escaped = append(escaped, byte(unit))
		} else {
			escaped = fmt.Appendf(escaped, `\u%04x`, unit)
		}
	}
	return escaped
}

func (s fileStore) Clear(ctx context.Context) error {
	if _, err := s.Load(ctx); errors.Is(err, engine.ErrNewerFormat) {
		return err
	}
	return s.describe(safefile.Remove(string(s)))
}

func (s fileStore) describe(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("token file %s: %w", string(s), err)
}

// parseTokenFile never quotes the file in an error, since it holds secrets.
func parseTokenFile(data []byte) (Session, error) {
	unusable := func(cause string) (Session, error) {
		return Session{}, fmt.Errorf("%s; log in again or delete the file", cause)
	}
	if len(bytes.TrimSpace(data)) == 0 {
		return unusable("it is empty")
	}
	// The version is read alone, since a newer format may change everything else.
	var head struct {
		Version int `json:"version"`
	}
	err := json.Unmarshal(data, &head)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return unusable(fmt.Sprintf("damaged: invalid JSON at byte %d", syntax.Offset))
	}
	switch {
	case err != nil || head.Version < 1:
		return unusable("damaged: no format version as a whole number")
	case head.Version > tokenFileVersion:
		return Session{}, fmt.Errorf("%w (format version %d; this release reads up to %d)", engine.ErrNewerFormat, head.Version, tokenFileVersion)
	case !utf8.Valid(data):
		return unusable("damaged: its text is neither UTF-8 nor UTF-16")
	}

	var file tokenFile
	err = json.Unmarshal(data, &file)
	switch mistyped, ok := errors.AsType[*json.UnmarshalTypeError](err); {
	case ok:
		return unusable("damaged: wrong type in " + mistyped.Field)
	case err != nil:
		return unusable("damaged: a time is not in RFC 3339 form")
	case file.Session.Token.AccessToken == "" && file.Session.Token.RefreshToken == "":
		return unusable("damaged: no token")
	}
	return file.Session, nil
}
