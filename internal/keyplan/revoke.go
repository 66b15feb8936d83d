package keyplan

import (
	"slices"
	"time"
)

// publishingTime is how long another renewer is given to publish its key, however short Grace is.
const publishingTime = 5 * time.Minute

func (s situation) isOlderThan(key Key, age time.Duration) bool {
	return !key.CreatedAt.IsZero() && s.clock.Now.Sub(key.CreatedAt) > age
}

// isSettled tells whether the key is too old for another renewer to be publishing it.
func (s situation) isSettled(key Key) bool {
	// A spec that renews within minutes must still see its keys revoked.
	wait := min(publishingTime+s.clock.doubt, s.spec.period()/2)
	return s.isOlderThan(key, max(s.spec.Grace, wait))
}

// unwanted lists the keys that the published one has made needless.
func (s situation) unwanted() []Key {
	if s.published == nil || !s.isOlderThan(*s.published, s.spec.Grace) {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(s.active), func(key Key) bool {
		return key.ID == s.published.ID || !s.isSettled(key)
	})
}

func (s situation) isSuccessor(key Key) bool {
	return s.published != nil && !key.CreatedAt.Before(s.published.CreatedAt) && key.ID != s.published.ID
}

// successorInUse is the key, if any, that was used last of those made after the published
// one. When a renewal is due, it may be one that another renewer has published.
func (s situation) successorInUse() Key {
	var latest Key
	for _, key := range s.active {
		if s.isSuccessor(key) && key.LastUsedAt.After(latest.LastUsedAt) {
			latest = key
		}
	}
	return latest
}

// overflow lists the keys to revoke so that one more leaves no more than maxActive.
func (s situation) overflow() []Key {
	excess := len(s.active) + 1 - maxActive
	if excess <= 0 {
		return nil
	}
	keys := slices.DeleteFunc(s.unwanted(), s.isSuccessor)

	// If the ID is wrong, even a key that seems unused may be the published one. The likeliest
	// are spared: the newest, and the two oldest, which are what the last renewal left.
	for _, key := range slices.Backward(s.active[2 : len(s.active)-1]) {
		mayBeLeftOver := s.published == nil || s.isSuccessor(key)
		if len(keys) < excess && mayBeLeftOver && key.LastUsedAt.IsZero() && s.isSettled(key) {
			keys = append(keys, key)
		}
	}
	return keys
}
