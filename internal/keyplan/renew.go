package keyplan

import (
	"slices"
	"time"
)

// isDue tells whether the published key must be replaced.
func (s snapshot) isDue(key Key) bool {
	isTooOld := s.hasReachedAge(key, s.spec.period()) && !s.mayBeAgedBySkew(key)
	switch {
	case !key.HasScopes:
		return true
	case isTooOld: // even if it never expires
		return true
	case s.isShortLived(key) && s.serverLimitsLifeOf(key):
		// Renewing at once would only bring another short-lived key.
		return s.hasReachedAge(key, life(key)/2)
	}
	return s.expiresWithin(key, s.spec.RenewBefore)
}

func (s snapshot) expiresWithin(key Key, span time.Duration) bool {
	return !key.ExpiresAt.IsZero() && key.ExpiresAt.Sub(s.clock.Now) <= span
}

// mayBeAgedBySkew tells whether the key may look old only because the client's clock is far
// ahead. Such a client asks for an expiry that gives a key more than Lifetime by the
// server's clock. Each new key would look just as old, so every call would renew.
func (s snapshot) mayBeAgedBySkew(key Key) bool {
	isServerTimeKnown := s.clock.uncertainty == 0
	if isServerTimeKnown {
		return false
	}
	return life(key) > s.spec.Lifetime && s.expiresWithin(key, s.spec.Lifetime)
}

func (s snapshot) hasReachedAge(key Key, age time.Duration) bool {
	return !key.CreatedAt.IsZero() && s.clock.Now.Sub(key.CreatedAt) >= age
}

// isShortLived tells whether the key got less than the spec's Lifetime, and RenewBefore
// would have it replaced in the first half of that.
func (s snapshot) isShortLived(key Key) bool {
	if key.CreatedAt.IsZero() || key.ExpiresAt.IsZero() {
		return false
	}
	return life(key) < s.spec.Lifetime && life(key)/2 < s.spec.RenewBefore
}

// serverLimitsLifeOf tells whether the key replaced one with about its life early, and got no more.
// A short life alone proves nothing, since it may have been chosen by hand or by an earlier spec.
// A few renewals at half a life hand that proof on, if the first key with that life was replaced early.
func (s snapshot) serverLimitsLifeOf(key Key) bool {
	const maxHandOvers = 5 // The early renewal may have been a Rotate, so its proof lapses.
	limit := life(key)
	published := slices.Index(s.all, key)
	wasEarly, hasRecentProof := false, false
	for i := published; i > 0; i-- {
		replaced := s.all[i-1]
		kept := s.all[i].CreatedAt.Sub(replaced.CreatedAt)
		isNearLimit := (life(replaced) - limit).Abs() <= limit/10 // a server may round an expiry
		if !isNearLimit || !s.isShortLived(replaced) || kept > limit/2+limit/20 {
			break
		}
		wasEarly = kept < limit/2
		if wasEarly && i == published {
			return true
		}
		hasRecentProof = hasRecentProof || wasEarly && published-i <= maxHandOvers
	}
	return wasEarly && hasRecentProof
}

func life(key Key) time.Duration { return key.ExpiresAt.Sub(key.CreatedAt) }
