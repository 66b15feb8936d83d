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
	case s.isShortLived(key) && s.serverLimitsLifeTo(life(key)):
		// Renewing at once would only bring another short-lived key.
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

// serverLimitsLifeTo tells whether a key with about that life was replaced early, and its
// replacement got no more. A short life alone proves nothing, since it may have been
// chosen by hand or by an earlier spec.
func (s situation) serverLimitsLifeTo(limit time.Duration) bool {
	var created []time.Time
	for _, key := range s.all {
		isNearLimit := (life(key) - limit).Abs() <= limit/10 // a server may round an expiry
		if isNearLimit && s.isShortLived(key) {
			created = append(created, key.CreatedAt)
		}
	}
	slices.SortFunc(created, time.Time.Compare)
	for i := 1; i < len(created); i++ {
		if created[i].Sub(created[i-1]) < limit/2 {
			return true
		}
	}
	return false
}

func life(key Key) time.Duration { return key.ExpiresAt.Sub(key.CreatedAt) }
