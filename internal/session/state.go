package session

import (
	"crypto/sha256"
	"slices"
	"time"
)

// rememberedPairs is how many replaced pairs a saved session still knows as its own.
const rememberedPairs = 16

// state is all that a Manager knows.
type state struct {
	entry
	refused *Token // the entry's token, once it has drawn a 401

	static    *Token // from SetAccessToken; it stands in front of the entry
	staticErr error  // why static can't be used

	current *operation
	running []*operation // the current one, and canceled ones that have yet to end
	change  uint64       // the latest login, switch or logout to take effect

	loggedOut, closed bool
	saveTries         int
	stopSaveTimer     func() bool
}

// active is the token for calls, usable or not.
func (s *state) active() *Token {
	if s.static != nil {
		return s.static
	}
	return s.token
}

// accepted is the active token, or nil if it is refused or logged out.
func (s *state) accepted() *Token {
	if t := s.active(); s.staticErr == nil && t != s.refused && (t == s.static || s.standing != removed) {
		return t
	}
	return nil
}

// entry is a token with its history and its standing in the store.
type entry struct {
	token   *Token
	history []pair    // ends with the token's own
	ended   error     // why there will be no refresh
	retryAt time.Time // no early refresh before this
	pause   Pause

	standing standing
	seen     time.Time // the IssuedAt of what the store last held for this session
	replaces predecessor
	lender   predecessor // whose refresh token an unsaved switch goes on with
}

// next returns e with new tokens for the same identity.
func (e entry) next(s Session) entry {
	t := NewToken(s)
	if e.token != nil {
		t.Identity = e.token.Identity
	}
	if !e.unsaved() { // or the store may still hold the oldest
		e.history = e.history[max(len(e.history)-rememberedPairs, 0):]
	}
	e.token, e.history, e.ended, e.retryAt = t, append(slices.Clip(e.history), pairOf(s)), nil, time.Time{}
	return e
}

// pair stands for two tokens in a fraction of their size.
type pair struct{ access, refresh digest }

type digest [16]byte

func digestOf(token string) digest {
	sum := sha256.Sum256([]byte(token))
	return digest(sum[:])
}

func pairOf(s Session) pair { return pair{digestOf(s.AccessToken), digestOf(s.RefreshToken)} }

func (e entry) hadAccessToken(token string) bool {
	want := digestOf(token)
	return slices.ContainsFunc(e.history, func(p pair) bool { return p.access == want })
}

func (e entry) hadRefreshToken(token string) bool {
	want := digestOf(token)
	return slices.ContainsFunc(e.history, func(p pair) bool { return p.refresh == want })
}
