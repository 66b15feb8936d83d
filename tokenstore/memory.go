package tokenstore

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/operr"
)

// Memory returns a new, empty store for the clients of one process.
func Memory() terrascale.TokenStore { return &memory{turn: newTurn()} }

type memory struct {
	turn    turn
	session atomic.Pointer[terrascale.Session]
}

func (m *memory) Lock(ctx context.Context) (func(), error) { return m.turn.take(ctx) }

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

// turn is a mutex that a waiter can leave.
type turn chan struct{}

func newTurn() turn { return make(turn, 1) }

func (t turn) take(ctx context.Context) (release func(), err error) {
	if ctx.Err() != nil {
		return nil, operr.ContextErr(ctx)
	}
	select {
	case t <- struct{}{}:
		return sync.OnceFunc(func() { <-t }), nil
	case <-ctx.Done():
		return nil, operr.ContextErr(ctx)
	}
}
