package keyplan

import (
	"slices"
	"time"
)

// publishingTime is how long another renewer is given to publish its key, however short Grace is.
const publishingTime = 5 * time.Minute

// isOlderThan is true only if both the client's clock and the server's say so.
func (s snapshot) isOlderThan(key Key, age time.Duration) bool {
	return !key.CreatedAt.IsZero() && s.clock.earliest.Sub(key.CreatedAt) > age
}

// isOldEnoughToRevoke tells whether the key is older than Grace, and too old for
// another renewer to be publishing it.
func (s snapshot) isOldEnoughToRevoke(key Key) bool {
	wait := publishingTime + s.clock.uncertainty
	wait = min(wait, s.spec.period()/2) // Otherwise keys would pile up under a spec that renews within minutes.
	return s.isOlderThan(key, max(s.spec.Grace, wait))
}

// obsolete lists the keys that may be revoked because readers have had Grace to get the published one.
func (s snapshot) obsolete() []Key {
	if s.published == nil || !s.isOlderThan(*s.published, s.spec.Grace) {
		return nil
	}
	var keys []Key
	for _, key := range s.active {
		if key.ID != s.published.ID && s.isOldEnoughToRevoke(key) {
			keys = append(keys, key)
		}
	}
	return keys
}

// obsoletePredecessors leaves out the obsolete keys that are newer than the published one. When
// a renewal is due, its ID may be stale, and one of those the key that is really published.
func (s snapshot) obsoletePredecessors() []Key { return slices.DeleteFunc(s.obsolete(), s.isSuccessor) }

// isSuccessor tells whether the key is another than the published one, and no older.
func (s snapshot) isSuccessor(key Key) bool {
	if s.published == nil || key.ID == s.published.ID {
		return false
	}
	return !key.CreatedAt.Before(s.published.CreatedAt)
}

// lastUsedSuccessor returns the zero Key if no successor has been used. When a renewal
// is due, the key that it returns may be one that another renewer has published.
func (s snapshot) lastUsedSuccessor() Key {
	var latest Key
	for _, key := range s.active {
		if s.isSuccessor(key) && key.LastUsedAt.After(latest.LastUsedAt) {
			latest = key
		}
	}
	return latest
}

// surplus lists the keys to revoke so that a new one leaves no more than maxActive. Those that
// may be published wait for the renewal to fail. It lists too few if no others are safe to revoke.
func (s snapshot) surplus() (first, afterFailure []Key) {
	needed := len(s.active) + 1 - maxActive
	first = s.obsoletePredecessors()

	// If the ID is wrong, even a key that seems unused may be the published one. The likeliest
	// are spared: the newest, and the two oldest, which are what the last renewal left.
	candidates := s.active[2 : len(s.active)-1]
	for _, key := range slices.Backward(candidates) {
		if len(first) < needed && s.seemsAbandoned(key) {
			first = append(first, key)
		}
	}
	spared := append([]Key{s.lastUsedSuccessor(), s.active[len(s.active)-1]}, first...)
	for _, key := range slices.Backward(s.obsolete()) {
		if len(first)+len(afterFailure) < needed && !slices.Contains(spared, key) {
			afterFailure = append(afterFailure, key)
		}
	}
	return first, afterFailure
}

// longAbandoned lists the abandoned keys that are over a day old, or older than the published one
// has left. By then its expiry is a greater risk than that its ID is stale.
func (s snapshot) longAbandoned() []Key {
	return slices.DeleteFunc(s.obsolete(), func(key Key) bool {
		waited := s.clock.Now.Sub(key.CreatedAt)
		isOverdue := waited > 24*time.Hour || s.expiresWithin(*s.published, waited)
		return !isOverdue || !s.seemsAbandoned(key)
	})
}

// seemsAbandoned tells whether the key looks like one whose publishing failed.
func (s snapshot) seemsAbandoned(key Key) bool {
	if s.published != nil && !s.isSuccessor(key) {
		return false
	}
	return key.LastUsedAt.IsZero() && s.isOldEnoughToRevoke(key)
}
