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
	case s.isShortLived(key) && s.serverLimitsLifeTo(life(key)):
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

// serverLimitsLifeTo tells whether a key with about that life was replaced early, and its
// replacement got no more. A short life alone proves nothing, since it may have been
// chosen by hand or by an earlier spec.
func (s snapshot) serverLimitsLifeTo(limit time.Duration) bool {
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
