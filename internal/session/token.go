package session

import (
	"cmp"
	"time"
)

const (
	staleWindow = 5 * time.Minute
	// defaultLifetime is the documented lifetime, for a reply that states none.
	defaultLifetime = time.Hour
	longestLifetime = 10 * 365 * 24 * time.Hour
	// datePrecision is how exactly a store must keep a session's dates.
	datePrecision = time.Millisecond
)

// Session is a login as a store keeps it.
type Session struct {
	Endpoint, UserID, Email, OrganizationID string
	AccessToken, RefreshToken               string
	ExpiresAt, IssuedAt, LoggedInAt         time.Time
}

func (s Session) isEmpty() bool { return s.AccessToken == "" && s.RefreshToken == "" }

// isAnonymous reports whether the session began with a bare token, whose user is unknown.
func (s Session) isAnonymous() bool { return s.UserID == "" && s.Email == "" }

// Grant is the service's reply to a login, a switch or a refresh.
type Grant struct {
	UserID, Email, OrganizationID string
	AccessToken, RefreshToken     string
	ExpiresIn                     int // seconds
}

// lifetime returns how long the access token lasts. The cap keeps a Duration from overflowing.
func (g Grant) lifetime() time.Duration {
	if g.ExpiresIn <= 0 {
		return defaultLifetime
	}
	seconds := min(int64(g.ExpiresIn), int64(longestLifetime/time.Second))
	return time.Duration(seconds) * time.Second
}

// With returns s with g's tokens. What g leaves out stays as it was.
func (s Session) With(g Grant, now time.Time) Session {
	s.IssuedAt = storableTime(now)
	s.ExpiresAt = s.IssuedAt.Add(g.lifetime())
	s.LoggedInAt = cmp.Or(s.LoggedInAt, s.IssuedAt)
	s.AccessToken = g.AccessToken
	s.RefreshToken = cmp.Or(g.RefreshToken, s.RefreshToken)
	s.UserID = cmp.Or(s.UserID, g.UserID)
	s.Email = cmp.Or(s.Email, g.Email)
	s.OrganizationID = cmp.Or(g.OrganizationID, s.OrganizationID)
	return s
}

// storableTime returns t as any store can keep it. That also drops the monotonic reading,
// which stands still during a suspend.
func storableTime(t time.Time) time.Time { return t.Truncate(datePrecision).UTC() }

// Identity is whom a token acts for.
type Identity struct{ User, Organization string }

// identityOf returns whom s acts for. If the user is unknown, the session's first access token
// stands for the user, so that two such sessions differ.
func identityOf(s Session) Identity {
	return Identity{User: cmp.Or(s.UserID, s.Email, s.AccessToken), Organization: s.OrganizationID}
}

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
	// After a clock has gone back, IssuedAt may be past ExpiresAt and tell nothing of the lifetime.
	if lifetime := s.ExpiresAt.Sub(s.IssuedAt); lifetime > 0 {
		window = min(window, lifetime/2)
	}
	header := "Bearer " + s.AccessToken
	// The two share their bytes, which matters to a backend with many users.
	s.AccessToken = header[len("Bearer "):]
	return &Token{Session: s, Identity: identityOf(s), Header: header, staleAt: s.ExpiresAt.Add(-window)}
}

// StaticToken returns a token that never expires and can't be refreshed.
func StaticToken(secret string) *Token {
	t := NewToken(Session{AccessToken: secret})
	t.static = true
	return t
}

// Fresh reports whether t is not yet due for a refresh. t may be nil.
func (t *Token) Fresh(now time.Time) bool { return t != nil && (t.static || now.Before(t.staleAt)) }

// Valid reports whether t has yet to expire. t may be nil.
func (t *Token) Valid(now time.Time) bool { return t != nil && (t.static || now.Before(t.ExpiresAt)) }

// EarlyRefreshBackoff returns the wait after a failed early refresh. It leaves room for about ten tries
// while t is stale.
func (t *Token) EarlyRefreshBackoff() time.Duration { return t.ExpiresAt.Sub(t.staleAt) / 10 }

// issuedAfter returns t with an IssuedAt later than earlier, which another machine's clock
// may have given.
func (t *Token) issuedAfter(earlier time.Time) *Token {
	if t.IssuedAt.After(earlier) {
		return t
	}
	return t.withDates(storableTime(earlier).Add(datePrecision), t.LoggedInAt)
}

// withDates returns a copy of t that is due for its refresh at the same time.
func (t *Token) withDates(issuedAt, loggedInAt time.Time) *Token {
	dated := *t
	dated.IssuedAt = issuedAt
	dated.LoggedInAt = loggedInAt
	return &dated
}

// Pause is a wait after a rejection, or one that the server has asked for. Its zero value is none.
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
