package session

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"time"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/terrascale-go/terrascale/internal/jsonx"
)

// A record is the stored form of a session, which the token file, Redis and
// PostgreSQL share. Every released version must stay readable.
const version = 1

// LoggedOutRecord is what a logout writes to a file that can't be removed.
const LoggedOutRecord = `{"version": 1, "loggedOut": true}` + "\n"

// document holds the public Session, which this package can't name.
type document[S any] struct {
	Version int `json:"version"`
	Session S   `json:"session"`
}

// EncodeRecord returns the record of s. It is in ASCII, since Windows PowerShell would
// read the rest of Unicode in the local code page.
func EncodeRecord[S any](s S) (ascii []byte, err error) {
	data, err := json.MarshalIndent(document[S]{version, s}, "", "  ")
	for _, unit := range utf16.Encode([]rune(string(data))) {
		if unit < utf8.RuneSelf {
			ascii = append(ascii, byte(unit))
		} else {
			ascii = fmt.Appendf(ascii, `\u%04x`, unit)
		}
	}
	return append(ascii, '\n'), err
}

// DecodeRecord returns the session in data. Its errors never quote data, which holds secrets.
func DecodeRecord[S any](data []byte) (S, error) {
	var full document[S]
	var none S
	data = bytes.TrimLeft(data, "\uFEFF")
	loggedOut, err := checkVersion(data)
	switch {
	case err != nil || loggedOut:
		return none, err
	case !utf8.Valid(data):
		return none, damagedError("damaged: its text is neither UTF-8 nor UTF-16")
	}
	place, err := jsonx.UnmarshalStored(data, &full)
	switch {
	case errors.Is(err, jsonx.ErrTimestamp):
		return none, damagedError("damaged: " + place + " is not a time in RFC 3339 form")
	case err != nil:
		return none, damagedError("damaged: wrong type in " + place)
	}
	if !hasToken(data) {
		return none, damagedError("damaged: no token")
	}
	return full.Session, nil
}

// hasToken reports whether a record holds an access token or a refresh token.
func hasToken(data []byte) bool {
	var record document[struct {
		Token struct{ AccessToken, RefreshToken string }
	}]
	_ = json.Unmarshal(data, &record) // What can't be read is no token.
	token := record.Session.Token
	return token.AccessToken != "" || token.RefreshToken != ""
}

// checkVersion reads the version alone, since a newer format may change everything else.
func checkVersion(data []byte) (loggedOut bool, err error) {
	if len(bytes.TrimSpace(data)) == 0 {
		return false, damagedError("it is empty")
	}
	var head struct {
		Version   int
		LoggedOut json.RawMessage
	}
	err = json.Unmarshal(data, &head)
	syntax, malformed := errors.AsType[*json.SyntaxError](err)
	switch {
	case malformed:
		return false, damagedError(fmt.Sprintf("damaged: invalid JSON at byte %d", syntax.Offset))
	case err != nil || head.Version < 1:
		return false, damagedError("damaged: no format version as a whole number")
	case head.Version > version:
		return false, fmt.Errorf("%w (format version %d; this release reads up to %d)", ErrNewerFormat, head.Version, version)
	}
	return string(head.LoggedOut) == "true", nil
}

// One release marked a rejected refresh token by moving IssuedAt back this far.
const legacyRejectionShift = 73_000 * 24 * time.Hour

// withTrueDate undoes that mark, in whichever store and form the session was kept.
func (s Session) withTrueDate() Session {
	epoch := time.Unix(0, 0)
	unshifted := s.IssuedAt.Add(legacyRejectionShift)
	switch {
	case unshifted.Equal(epoch): // The session had no date.
		s.IssuedAt = time.Time{}
	case unshifted.After(epoch) && s.IssuedAt.Year() < 1969:
		s.IssuedAt = unshifted
	}
	return s
}

func damagedError(cause string) error { return fmt.Errorf("%s; %w", cause, ErrDamaged) }
