package keyplan

import (
	"slices"
	"time"
)

// isDue tells whether the published key must be replaced.
func (s situation) isDue(key Key) bool {
	switch {
	case !key.HasScopes:
		return true
	case s.hasReached(key, s.spec.period()): // however late it expires
		return true
	case s.isShortLived(key) && s.hasOtherShortLived(key):
		// One short life may have been chosen by hand. A second shows that the server
		// grants no more, so that renewing at once would gain nothing.
		return s.hasReached(key, life(key)/2)
	}
	return !key.ExpiresAt.IsZero() && key.ExpiresAt.Sub(s.clock.Now) <= s.spec.RenewBefore
}

func (s situation) hasReached(key Key, age time.Duration) bool {
	return !key.CreatedAt.IsZero() && s.clock.Now.Sub(key.CreatedAt) >= age
}

// isShortLived tells whether the key got less than the spec's Lifetime, and RenewBefore
// would have it replaced in the first half of that.
func (s situation) isShortLived(key Key) bool {
	if key.CreatedAt.IsZero() || key.ExpiresAt.IsZero() {
		return false
	}
	return life(key) < s.spec.Lifetime && life(key)/2 < s.spec.RenewBefore
}

func (s situation) hasOtherShortLived(key Key) bool {
	return slices.ContainsFunc(s.all, func(other Key) bool { return other.ID != key.ID && s.isShortLived(other) })
}

func life(key Key) time.Duration { return key.ExpiresAt.Sub(key.CreatedAt) }
