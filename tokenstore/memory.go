package tokenstore

import (
	"context"
	"sync/atomic"

	"github.com/terrascale-go/terrascale"
)

// Memory returns a new, empty store for the clients of one process.
func Memory() terrascale.TokenStore { return &memory{mu: newContextMutex()} }

type memory struct {
	mu      contextMutex
	session atomic.Pointer[terrascale.Session]
}

func (m *memory) Lock(ctx context.Context) (func(), error) { return m.mu.lock(ctx) }

func (m *memory) LoadUnlocked(ctx context.Context) (terrascale.Session, error) { return m.Load(ctx) }

func (m *memory) Load(context.Context) (terrascale.Session, error) {
	if s := m.session.Load(); s != nil {
		return *s, nil
	}
	return terrascale.Session{}, nil
}

func (m *memory) Save(_ context.Context, s terrascale.Session) error {
	m.session.Store(&s)
	return nil
}

func (m *memory) Clear(context.Context) error {
	m.session.Store(nil)
	return nil
}
