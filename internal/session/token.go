package session

import (
	"cmp"
	"time"
)

const (
	staleWindow = 5 * time.Minute
	// The documented lifetime, for a reply that states none.
	defaultLifetime = time.Hour
	longestLifetime = 10 * 365 * 24 * time.Hour
)

// Session is a login as a store keeps it.
type Session struct {
	Endpoint, UserID, Email, OrganizationID string
	AccessToken, RefreshToken               string
	ExpiresAt, IssuedAt, LoggedInAt         time.Time
}

// Grant is the service's reply to a login, a switch or a refresh.
type Grant struct {
	UserID, Email, OrganizationID string
	AccessToken, RefreshToken     string
	ExpiresIn                     int // seconds
}

// With returns s with g's tokens. What g leaves out stays as it was.
func (s Session) With(g Grant, now time.Time) Session {
	lifetime := defaultLifetime
	if g.ExpiresIn > 0 {
		lifetime = time.Duration(min(int64(g.ExpiresIn), int64(longestLifetime/time.Second))) * time.Second
	}
	// Round drops the monotonic reading, which stands still during a suspend.
	s.IssuedAt = now.Round(0).UTC()
	s.ExpiresAt, s.LoggedInAt = s.IssuedAt.Add(lifetime), cmp.Or(s.LoggedInAt, s.IssuedAt)
	s.AccessToken, s.RefreshToken = g.AccessToken, cmp.Or(g.RefreshToken, s.RefreshToken)
	s.UserID, s.Email, s.OrganizationID = cmp.Or(s.UserID, g.UserID), cmp.Or(s.Email, g.Email), cmp.Or(g.OrganizationID, s.OrganizationID)
	return s
}

// Identity is whom a token acts for.
type Identity struct{ User, Organization string }

// Token is a session at one moment. It never changes.
type Token struct {
	Session
	Identity Identity
	// Header is the value for Authorization.
	Header string
	// Given is the access token as a caller's source spelled it.
	Given string

	staleAt time.Time
	static  bool
}

// NewToken returns the token of s.
func NewToken(s Session) *Token {
	window := staleWindow
	if !s.IssuedAt.IsZero() {
		window = min(window, max(s.ExpiresAt.Sub(s.IssuedAt)/2, 0))
	}
	header := "Bearer " + s.AccessToken
	s.AccessToken = header[len("Bearer "):] // one copy, for a backend with many users
	// A session of an unknown user is told from others by its first token.
	who := Identity{cmp.Or(s.UserID, s.Email, s.AccessToken), s.OrganizationID}
	return &Token{Session: s, Identity: who, Header: header, staleAt: s.ExpiresAt.Add(-window)}
}

// StaticToken returns a token that never expires and can't be refreshed.
func StaticToken(secret string) *Token {
	t := NewToken(Session{AccessToken: secret})
	t.static = true
	return t
}

// Fresh tells whether t is not yet due for a refresh. t may be nil.
func (t *Token) Fresh(now time.Time) bool { return t != nil && (t.static || now.Before(t.staleAt)) }

// Valid tells whether t has yet to expire. t may be nil.
func (t *Token) Valid(now time.Time) bool { return t != nil && (t.static || now.Before(t.ExpiresAt)) }

// CoolDown leaves room for about ten tries at a refresh while t is stale.
func (t *Token) CoolDown() time.Duration { return t.ExpiresAt.Sub(t.staleAt) / 10 }

// after returns s with an IssuedAt later than earlier, which another machine's clock may have given.
func (s Session) after(earlier time.Time) Session {
	if !s.IssuedAt.After(earlier) {
		s.IssuedAt = earlier.Add(time.Millisecond)
	}
	return s
}

// Pause is a wait that the server has asked for. Its zero value is none.
type Pause struct {
	Until time.Time
	Cause error
}

// Err is the server's error for as long as the pause lasts.
func (p Pause) Err(now time.Time) error {
	if now.Before(p.Until) {
		return p.Cause
	}
	return nil
}
