package database

import (
	"context"
	"sync"

	"github.com/terrascale-go/terrascale/internal/operr"
)

// keyedMutex lets one client's calls of Modify on a key run one at a time. Otherwise all but
// one would get a conflict and have to start again. The zero value is ready to use.
type keyedMutex struct {
	mu    sync.Mutex
	byKey map[Key]*keyLock
}

type keyLock struct {
	held chan struct{}
	refs int // guarded by keyedMutex.mu
}

// acquire waits until it holds key's lock, or until ctx ends.
func (m *keyedMutex) acquire(ctx context.Context, key Key) (release func(), err error) {
	lock := m.ref(key)
	select {
	case lock.held <- struct{}{}:
		return func() { m.release(key, lock) }, nil
	case <-ctx.Done():
		m.unref(key, lock)
		return nil, operr.ContextErr(ctx)
	}
}

func (m *keyedMutex) release(key Key, lock *keyLock) {
	<-lock.held
	m.unref(key, lock)
}

// ref returns key's lock, and keeps it in the map until a matching call of unref.
func (m *keyedMutex) ref(key Key) *keyLock {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.byKey == nil {
		m.byKey = map[Key]*keyLock{}
	}
	lock := m.byKey[key]
	if lock == nil {
		lock = &keyLock{held: make(chan struct{}, 1)}
		m.byKey[key] = lock
	}
	lock.refs++
	return lock
}

// unref forgets a lock that nobody holds or waits for, so that the map doesn't grow forever.
func (m *keyedMutex) unref(key Key, lock *keyLock) {
	m.mu.Lock()
	defer m.mu.Unlock()
	lock.refs--
	if lock.refs == 0 {
		delete(m.byKey, key)
	}
}
