package autologin

import (
	"slices"
	"sync"
)

// factorMatcher remembers what earlier logins have shown about the factor that a key belongs to.
// A secret doesn't name its factor, so only the server's answers can tell.
type factorMatcher struct {
	mu        sync.Mutex
	key       TOTPKey
	factorID  string // the factor to try first
	confirmed bool   // whether the server has accepted a code for factorID
}

// candidates returns those of the account's factors that key may belong to, the likeliest first.
func (m *factorMatcher) candidates(key *TOTPKey, factorIDs []string) []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	i := slices.Index(factorIDs, m.factorID)
	if i < 0 || m.key != *key {
		return factorIDs
	}
	if m.confirmed {
		return []string{m.factorID}
	}
	return slices.Concat(factorIDs[i:], factorIDs[:i])
}

// recordAccepted records that the server accepted a code of key for the factor.
func (m *factorMatcher) recordAccepted(key *TOTPKey, factorID string) { m.set(key, factorID, true) }

// recordRefused makes the next login begin with the second candidate. This rotation lets
// every factor be tried first, which matters if the server limits wrong codes in a row.
func (m *factorMatcher) recordRefused(key *TOTPKey, candidates []string) {
	next := candidates[0]
	if len(candidates) > 1 {
		next = candidates[1]
	}
	m.set(key, next, false)
}

func (m *factorMatcher) set(key *TOTPKey, factorID string, confirmed bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.key = *key
	m.factorID = factorID
	m.confirmed = confirmed
}
