package session

import (
	"cmp"
	"fmt"
	"strings"
)

// origin tells a session from others, whatever its tokens are by now.
type origin struct {
	userID, email, organizationID string
	loggedInAt                    int64
}

func originOf(s Session) origin {
	return origin{s.UserID, s.Email, s.OrganizationID, s.LoggedInAt.UnixNano()}
}

// mismatch compares a stored session with the one in memory or, before there
// is one, with the configuration.
func (m *Manager) mismatch(t *Token, stored Session) error {
	differs := func(what, got, want string) error {
		return fmt.Errorf("%w: the stored session is for the %s %s, but this client's is %s",
			ErrMismatch, what, cmp.Or(got, "(unknown)"), cmp.Or(want, "(unknown)"))
	}
	switch cfg := &m.cfg; {
	case stored.Endpoint != cfg.Endpoint:
		return differs("endpoint", stored.Endpoint, cfg.Endpoint)
	case t == nil && cfg.Email != "" && !strings.EqualFold(stored.Email, cfg.Email):
		return differs("user", stored.Email, cfg.Email)
	case t == nil && cfg.OrganizationID != "" && stored.OrganizationID != cfg.OrganizationID:
		return differs("organization", stored.OrganizationID, cfg.OrganizationID)
	case t == nil:
		return nil
	case !sameUser(stored, t.Session):
		return differs("user", cmp.Or(stored.Email, stored.UserID), cmp.Or(t.Email, t.UserID))
	case stored.OrganizationID != t.OrganizationID:
		return differs("organization", stored.OrganizationID, t.OrganizationID)
	}
	return nil
}

func sameUser(a, b Session) bool {
	switch {
	case a.UserID != "" || b.UserID != "":
		return a.UserID == b.UserID
	case a.Email != "" || b.Email != "":
		return strings.EqualFold(a.Email, b.Email)
	}
	return a.LoggedInAt.Equal(b.LoggedInAt)
}

// SameIdentity returns next, unless it acts for someone other than first, which may be nil.
func SameIdentity(first, next *Token, err error) (*Token, error) {
	if err == nil && first != nil && next.Identity != first.Identity {
		return nil, fmt.Errorf("%w: the client changed user, organization or token during the call", ErrMismatch)
	}
	return next, err
}

// yields tells whether found is the user's dead session in another organization than
// the configured one, which an automatic login may replace.
func (m *Manager) yields(op *operation, found record) bool {
	cfg := &m.cfg
	return found.rejected && cfg.LogIn != nil && found.Endpoint == cfg.Endpoint && strings.EqualFold(found.Email, cfg.Email) &&
		cfg.OrganizationID != "" && found.OrganizationID != cfg.OrganizationID &&
		(op.token == nil || op.token.OrganizationID == cfg.OrganizationID && sameUser(found.Session, op.token.Session))
}
