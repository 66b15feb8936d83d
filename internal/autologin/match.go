package autologin

import (
	"slices"
	"sync"
)

// match is what earlier logins have shown about the factor that a key belongs to.
// A secret doesn't name its factor, so only the server's answers can tell.
type match struct {
	mu       sync.Mutex
	key      TOTPKey
	factorID string // the one to begin with
	proven   bool   // by a code that the server accepted
}

// candidates returns those of the account's factors that key may belong to, the likeliest first.
func (m *match) candidates(key *TOTPKey, factorIDs []string) []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	i := slices.Index(factorIDs, m.factorID)
	switch {
	case i < 0 || m.key != *key:
		return factorIDs
	case m.proven:
		return []string{m.factorID}
	}
	return slices.Concat(factorIDs[i:], factorIDs[:i])
}

// accepted notes the factor that has taken a code of key.
func (m *match) accepted(key *TOTPKey, factorID string) { m.set(key, factorID, true) }

// refused makes the next login begin with the second of the candidates. Each of them
// then comes first in its turn, on a server that takes only so many wrong codes in a row.
func (m *match) refused(key *TOTPKey, candidates []string) {
	m.set(key, candidates[1%len(candidates)], false)
}

func (m *match) set(key *TOTPKey, factorID string, proven bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.key = *key
	m.factorID = factorID
	m.proven = proven
}
