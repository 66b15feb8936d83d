package tokenstore

import (
	"context"
	"sync"

	"github.com/terrascale-go/terrascale/internal/operr"
)

// contextMutex is a mutex whose waiters give up when their context ends.
type contextMutex chan struct{}

func newContextMutex() contextMutex { return make(contextMutex, 1) }

func (m contextMutex) lock(ctx context.Context) (unlock func(), err error) {
	if ctx.Err() != nil {
		return nil, operr.ContextErr(ctx)
	}
	select {
	case m <- struct{}{}:
		return sync.OnceFunc(func() { <-m }), nil
	case <-ctx.Done():
		return nil, operr.ContextErr(ctx)
	}
}
