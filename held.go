package terrascale

import (
	"cmp"
	"slices"
	"sync/atomic"
	"time"
)

const (
	staleWindow = 5 * time.Minute
	// The documented lifetime, for a reply that states none.
	defaultLifetime = time.Hour
	longestLifetime = 10 * 365 * 24 * time.Hour
	// How many replaced pairs a saved session still recognizes as its own.
	rememberedPairs = 16
)

// identity is whom a token acts for.
type identity struct{ user, organization string }

// saveState is how a session in memory relates to the store.
type saveState int

const (
	saved          saveState = iota
	unsavedRenewal           // newer than the store, unless another client wrote since
	unsavedChoice            // an explicit login, which replaces whatever is stored
)

// held is a session in memory. It is never changed once calls can see it,
// apart from refused, so they read it with no lock.
type held struct {
	Session
	who     identity
	bearer  *bearer
	staleAt time.Time
	refused *atomic.Bool // the access token has drawn a 401
	fixed   bool         // given to SetAccessToken: no expiry, no refresh
	ended   error        // why there will be no refresh
	earlier []Token      // the pairs that this one replaced
	state   saveState
	inStore bool // the store has held this session, so an empty store is a logout
}

func newHeld(s Session) *held {
	window := staleWindow
	if !s.IssuedAt.IsZero() {
		window = min(window, max(s.Token.ExpiresAt.Sub(s.IssuedAt)/2, 0))
	}
	// A session of an unknown user is told from others by its first token.
	who := identity{cmp.Or(s.UserID, s.Email, s.Token.AccessToken), s.OrganizationID}
	return &held{
		Session: s, who: who, bearer: newBearer(s.Token.AccessToken),
		staleAt: s.Token.ExpiresAt.Add(-window), refused: new(atomic.Bool),
	}
}

// followedBy is the next pair of the same identity. h may be nil.
func (h *held) followedBy(s Session) *held {
	next := newHeld(s)
	if h != nil {
		earlier := h.earlier
		if h.state == saved {
			earlier = earlier[max(len(earlier)-rememberedPairs, 0):]
		}
		next.earlier = append(slices.Clip(earlier), h.Token)
		next.who, next.state, next.inStore = h.who, h.state, h.inStore
	}
	return next
}

// with returns a changed copy.
func (h *held) with(change func(*held)) *held {
	next := *h
	change(&next)
	return &next
}

func (h *held) fresh(now time.Time) bool {
	return h != nil && !h.refused.Load() && (h.fixed || now.Before(h.staleAt))
}

func (h *held) usable(now time.Time) bool {
	return h != nil && !h.refused.Load() && (h.fixed || now.Before(h.Token.ExpiresAt))
}

func (h *held) unsaved() bool { return h != nil && h.state != saved }

// coolDown leaves room for about ten tries at a background refresh.
func (h *held) coolDown() time.Duration { return h.Token.ExpiresAt.Sub(h.staleAt) / 10 }

// had tells whether the present or an earlier pair matches.
func (h *held) had(match func(Token) bool) bool {
	return h != nil && (match(h.Token) || slices.ContainsFunc(h.earlier, match))
}

func (h *held) hadRefreshToken(refreshToken string) bool {
	return h.had(func(t Token) bool { return t.RefreshToken == refreshToken })
}

// reissued puts a reply's tokens into s. A reply with no refresh token keeps the old one.
func reissued(s Session, reply AuthResponse, now time.Time) Session {
	lifetime := defaultLifetime
	if reply.ExpiresIn > 0 {
		lifetime = time.Duration(min(int64(reply.ExpiresIn), int64(longestLifetime/time.Second))) * time.Second
	}
	// Round drops the monotonic reading, which stands still during a suspend.
	s.IssuedAt = now.Round(0).UTC()
	s.Token = Token{
		AccessToken:  reply.AccessToken,
		RefreshToken: cmp.Or(reply.RefreshToken, s.Token.RefreshToken),
		ExpiresAt:    s.IssuedAt.Add(lifetime),
	}
	if s.LoggedInAt.IsZero() {
		s.LoggedInAt = s.IssuedAt
	}
	return s
}
