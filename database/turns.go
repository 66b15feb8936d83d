package database

import (
	"context"
	"sync"

	"github.com/terrascale-go/terrascale/internal/operr"
)

// turns lets one client's calls of Modify on a key go one at a time, since all but one
// would clash. The zero value is ready to use.
type turns struct {
	mu    sync.Mutex
	byKey map[Key]*turn
}

type turn struct {
	held  chan struct{}
	users int // guarded by turns.mu
}

func (t *turns) take(ctx context.Context, key Key) (release func(), err error) {
	mine := t.count(key, 1)
	select {
	case mine.held <- struct{}{}:
		return func() { <-mine.held; t.count(key, -1) }, nil
	case <-ctx.Done():
		t.count(key, -1)
		return nil, operr.ContextErr(ctx)
	}
}

// count keeps a key's turn for as long as it has users.
func (t *turns) count(key Key, users int) *turn {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byKey == nil {
		t.byKey = map[Key]*turn{}
	}
	if t.byKey[key] == nil {
		t.byKey[key] = &turn{held: make(chan struct{}, 1)}
	}
	found := t.byKey[key]
	if found.users += users; found.users == 0 {
		delete(t.byKey, key)
	}
	return found
}
