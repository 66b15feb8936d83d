package session

import (
	"cmp"
	"fmt"
	"strings"
)

// origin identifies a session by what a refresh doesn't change.
type origin struct {
	userID, email, organizationID string
	loggedInAt                    int64
}

func originOf(s Session) origin {
	return origin{s.UserID, s.Email, s.OrganizationID, s.LoggedInAt.UnixNano()}
}

// mismatch compares a stored session with the one in memory or, before there
// is one, with the configuration.
func mismatch(cfg *Config, t *Token, stored Session) error {
	differs := func(what, got, want string) error {
		if cfg.EmailFromEnv && strings.EqualFold(want, cfg.Email) {
			want += ", which FromEnv took from TERRASCALE_EMAIL"
		}
		return fmt.Errorf("%w: the stored session is for the %s %s, but this client's is %s",
			ErrMismatch, what, cmp.Or(got, "(unknown)"), cmp.Or(want, "(unknown)"))
	}
	switch {
	case stored.Endpoint != cfg.Endpoint:
		return differs("endpoint", stored.Endpoint, cfg.Endpoint)
	case t == nil && cfg.Email != "" && !strings.EqualFold(stored.Email, cfg.Email):
		return differs("user", stored.Email, cfg.Email)
	case t == nil && cfg.OrganizationID != "" && stored.OrganizationID != cfg.OrganizationID:
		return differs("organization", stored.OrganizationID, cfg.OrganizationID)
	case t == nil:
		return nil
	case !sameUser(stored, t.Session) && stored.isAnonymous() && t.isAnonymous():
		return fmt.Errorf("%w: the stored session began with another refresh token than this client's, so it may be another user's", ErrMismatch)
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

// sameLogin reports whether a and b descend from one login, by refreshes and switches.
func sameLogin(a, b Session) bool {
	return !a.LoggedInAt.IsZero() && a.LoggedInAt.Equal(b.LoggedInAt) && a.Endpoint == b.Endpoint && sameUser(a, b)
}

// SameIdentity returns next, unless it acts for someone other than first, which may be nil.
func SameIdentity(first, next *Token, err error) (*Token, error) {
	if err == nil && first != nil && next.Identity != first.Identity {
		return nil, fmt.Errorf("%w: the client changed user, organization or token during the call", ErrMismatch)
	}
	return next, err
}
