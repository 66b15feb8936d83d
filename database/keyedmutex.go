package database

import (
	"context"
	"sync"

	"github.com/terrascale-go/terrascale/internal/operr"
)

// keyedMutex lets one client's calls of Modify on a key go one at a time, since all but one
// would clash. The zero value is ready to use.
type keyedMutex struct {
	mu    sync.Mutex
	byKey map[Key]*keyLock
}

type keyLock struct {
	held chan struct{}
	refs int // guarded by turns.mu
}

func (m *keyedMutex) acquire(ctx context.Context, key Key) (release func(), err error) {
	mine := m.count(key, 1)
	select {
	case mine.held <- struct{}{}:
		return func() { <-mine.held; m.count(key, -1) }, nil
	case <-ctx.Done():
		m.count(key, -1)
		return nil, operr.ContextErr(ctx)
	}
}

// count keeps a key's turn for as long as it has users.
func (m *keyedMutex) count(key Key, refs int) *keyLock {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.byKey == nil {
		m.byKey = map[Key]*keyLock{}
	}
	if m.byKey[key] == nil {
		m.byKey[key] = &keyLock{held: make(chan struct{}, 1)}
	}
	found := m.byKey[key]
	if found.refs += refs; found.refs == 0 {
		delete(m.byKey, key)
	}
	return found
}
