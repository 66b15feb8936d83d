// Package keyplan decides what one call of APIKeys.Ensure does: whether it renews
// the published key, and which keys it revokes. It does no I/O.
//
// The published ID was read before the call, so another renewer may have replaced
// that key since. And a publish that reports failure may have stored its key.
package keyplan

import (
	"cmp"
	"slices"
	"time"
)

// maxActive is how many keys of one name a renewal aims to leave active. The
// vendor's smaller example allows an organization ten.
const maxActive = 5

// Spec holds the durations of an APIKeySpec.
type Spec struct {
	Lifetime, RenewBefore, Grace time.Duration
}

// period is the time between renewals.
func (s Spec) period() time.Duration { return s.Lifetime - s.RenewBefore }

// Key is a listed key that has the spec's name. A time that the server didn't give is zero.
type Key struct {
	ID                               string
	CreatedAt, ExpiresAt, LastUsedAt time.Time
	Active                           bool
	HasScopes                        bool // it has the spec's scopes and no others
}

// Plan is what to do, in the order of its fields.
type Plan struct {
	// RevokeFirst makes room for a new key. It can't wait for the renewal to fail,
	// since a job that is killed each time would never get that far.
	RevokeFirst []string
	// Renew asks for a key to be created and published.
	Renew bool
	// RevokeUnlessRenewed is left for a later call if a new key has been published,
	// since the keys that it replaces are then owed their grace.
	RevokeUnlessRenewed []string
	// RevokeIfRefused makes room if the server refuses the new key, as it may at a quota.
	RevokeIfRefused []string
}

// Decide plans a call. keys are all that have the spec's name, in any state and order.
func Decide(spec Spec, clock Clock, keys []Key, publishedID string) Plan {
	s := newSnapshot(spec, clock, keys, publishedID)
	if s.published != nil && !s.isDue(*s.published) {
		return Plan{RevokeUnlessRenewed: ids(s.obsolete())}
	}
	if len(s.active) < maxActive {
		return Plan{Renew: true, RevokeUnlessRenewed: ids(s.obsoletePredecessors()), RevokeIfRefused: ids(s.longAbandoned())}
	}
	first, afterFailure := s.surplus()
	return Plan{RevokeFirst: ids(first), Renew: true, RevokeUnlessRenewed: ids(afterFailure)}
}

// snapshot holds the keys and the time as one call of Ensure saw them.
type snapshot struct {
	spec      Spec
	clock     Clock
	all       []Key // the oldest first
	active    []Key // the oldest first
	published *Key  // nil unless it is among the active ones
}

func newSnapshot(spec Spec, clock Clock, keys []Key, publishedID string) snapshot {
	s := snapshot{spec: spec, clock: clock}
	s.all = slices.SortedFunc(slices.Values(keys), func(a, b Key) int {
		return cmp.Or(a.CreatedAt.Compare(b.CreatedAt), cmp.Compare(a.ID, b.ID))
	})
	for _, key := range s.all {
		if !key.Active {
			continue
		}
		s.active = append(s.active, key)
		if key.ID == publishedID {
			s.published = &key
		}
	}
	return s
}

func ids(keys []Key) []string {
	var list []string
	for _, key := range keys {
		list = append(list, key.ID)
	}
	return list
}
