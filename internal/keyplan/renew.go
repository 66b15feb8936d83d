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
	case s.hasReached(key, s.spec.period()) && !s.mayOnlySeemOld(key): // however late it expires
		return true
	case s.isShortLived(key) && s.hasOtherOfLikeLife(key):
		// One short life may have been chosen by hand. A second of that length shows that
		// the server grants no more, so that renewing at once would gain nothing.
		return s.hasReached(key, life(key)/2)
	}
	return s.expiresWithin(key, s.spec.RenewBefore)
}

func (s situation) expiresWithin(key Key, span time.Duration) bool {
	return !key.ExpiresAt.IsZero() && key.ExpiresAt.Sub(s.clock.Now) <= span
}

// mayOnlySeemOld tells whether the key may have been asked for by a clock that is ahead
// and can't be corrected. Its successor would then seem just as old.
func (s situation) mayOnlySeemOld(key Key) bool {
	return s.clock.doubt > 0 && life(key) > s.spec.Lifetime && s.expiresWithin(key, s.spec.Lifetime)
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

// hasOtherOfLikeLife allows a tenth either way, since a server may round an expiry.
func (s situation) hasOtherOfLikeLife(key Key) bool {
	return slices.ContainsFunc(s.all, func(other Key) bool {
		difference := (life(other) - life(key)).Abs()
		return other.ID != key.ID && s.isShortLived(other) && difference <= life(key)/10
	})
}

func life(key Key) time.Duration { return key.ExpiresAt.Sub(key.CreatedAt) }
