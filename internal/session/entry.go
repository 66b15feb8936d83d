package session

import (
	"crypto/sha256"
	"errors"
	"slices"
	"time"
)

// rememberedPairs is how many former pairs of tokens a saved session remembers.
const rememberedPairs = 16

// entry is a session's token, and all that the client knows about it.
type entry struct {
	token *Token
	// knownPairs is the pairs that the session has had, by which it knows a token that the
	// user hands back. It ends with the present one.
	knownPairs []tokenPair

	nextEarlyRefresh time.Time // No early refresh begins before this.
	pause            Pause     // No refresh is sent during this.
	rejections       int       // This counts how often the present refresh token was rejected.

	sync syncState
	// storedIssuedAt is the IssuedAt of what the store last held for this login.
	storedIssuedAt time.Time
	// replacedPairs is the pairs that this client knows to have come before the present one.
	replacedPairs []tokenPair
	// overwrites is the stored session that an unsaved login or switch has found.
	overwrites origin
}

func (e entry) isUnsaved() bool { return e.sync.isUnsaved() }

// isLoginLost reports whether a login or a switch met a logout before it was ever saved.
func (e entry) isLoginLost() bool { return e.sync == removed && e.overwrites != origin{} }

// rejection is the server's error for as long as the pause after a rejected refresh lasts.
func (e entry) rejection(now time.Time) error {
	err := e.pause.Err(now)
	if errors.Is(err, ErrExpired) {
		return err
	}
	return nil
}

// setToken gives the session t, which acts for the same identity as the token before it.
func (e *entry) setToken(t *Token) {
	if e.token != nil {
		t.Identity = e.token.Identity
	}
	e.token = t
	e.knownPairs = e.remember(e.knownPairs, t.Session)
	e.nextEarlyRefresh = time.Time{}
	e.rejections = 0
	if errors.Is(e.pause.Cause, ErrExpired) {
		e.pause = Pause{} // It was about the former refresh token.
	}
}

// prepareSuccessor notes that next replaces the present token, and returns it with the
// IssuedAt that it needs in the store. IssuedAt orders the saves of one login only.
func (e *entry) prepareSuccessor(next *Token) *Token {
	if e.token == nil {
		return next
	}
	e.noteReplaced(e.token.Session)
	if !sameLogin(next.Session, e.token.Session) {
		e.storedIssuedAt = time.Time{}
		return next
	}
	// The present token counts too, since a save that seemed to fail may have stored it.
	return next.issuedAfter(e.storedIssuedAt).issuedAfter(e.token.IssuedAt)
}

// markSaved records that the store has taken the present tokens.
func (e *entry) markSaved() {
	e.sync = saved
	e.storedIssuedAt = e.token.IssuedAt
	e.overwrites = origin{}
}

func (e *entry) noteReplaced(s Session) {
	if !slices.Contains(e.replacedPairs, pairOf(s)) {
		e.replacedPairs = e.remember(e.replacedPairs, s)
	}
}

// remember returns a new list that ends with the pair of s. An unsaved session forgets
// nothing, since the store may still hold its oldest pair.
func (e entry) remember(pairs []tokenPair, s Session) []tokenPair {
	if !e.isUnsaved() && len(pairs) > rememberedPairs {
		pairs = pairs[len(pairs)-rememberedPairs:]
	}
	return append(slices.Clip(pairs), pairOf(s))
}

// hasReplaced reports whether this client has replaced the tokens of s. A switch may have
// put another access token beside a refresh token, so a replaced refresh token is enough.
func (e entry) hasReplaced(s Session) bool {
	if s.RefreshToken == "" || s.RefreshToken == e.token.RefreshToken {
		return slices.Contains(e.replacedPairs, pairOf(s))
	}
	return hasRefreshToken(e.replacedPairs, s.RefreshToken)
}

// ownsRefreshToken reports whether no other client can have the refresh token, which is
// so if it arrived with tokens that are still unsaved.
func (e entry) ownsRefreshToken() bool {
	if !e.isUnsaved() {
		return false
	}
	return e.token.RefreshToken == "" || !hasRefreshToken(e.replacedPairs, e.token.RefreshToken)
}

func (e entry) hadAccessToken(token string) bool {
	want := digestOf(token)
	return slices.ContainsFunc(e.knownPairs, func(p tokenPair) bool { return p.access == want })
}

func (e entry) hadRefreshToken(token string) bool { return hasRefreshToken(e.knownPairs, token) }

// tokenPair identifies an access token and a refresh token in a fraction of their size.
type tokenPair struct{ access, refresh digest }

type digest [16]byte

func digestOf(token string) digest {
	sum := sha256.Sum256([]byte(token))
	return digest(sum[:])
}

func pairOf(s Session) tokenPair { return tokenPair{digestOf(s.AccessToken), digestOf(s.RefreshToken)} }

func hasRefreshToken(pairs []tokenPair, token string) bool {
	want := digestOf(token)
	return slices.ContainsFunc(pairs, func(p tokenPair) bool { return p.refresh == want })
}
