package auth

import (
	"context"
	"sync/atomic"

	"github.com/terrascale-go/terrascale/internal/operr"
)

// cache holds a value that is fetched on demand, once for all the callers that need
// a new one. It is empty at first, and starts no goroutine: one of them fetches.
type cache[T any] struct {
	atomic.Pointer[T]
	fetching atomic.Pointer[fetch]
}

type fetch struct {
	done chan struct{}
	err  error // nil also if the caller who was fetching gave up
}

// replace returns the successor of old, and calls get unless there is one already.
func (c *cache[T]) replace(ctx context.Context, old *T, get func() (*T, error)) (*T, error) {
	for c.Load() == old {
		f := &fetch{done: make(chan struct{}), err: operr.ErrExited}
		if c.fetching.CompareAndSwap(nil, f) {
			if err := c.run(ctx, f, old, get); err != nil {
				return nil, err
			}
		} else if f = c.fetching.Load(); f != nil {
			select {
			case <-f.done:
			case <-ctx.Done():
				return nil, operr.ContextErr(ctx)
			}
			if f.err != nil {
				return nil, f.err
			}
		}
	}
	return c.Load(), nil
}

func (c *cache[T]) run(ctx context.Context, f *fetch, old *T, get func() (*T, error)) (err error) {
	defer close(f.done)
	defer c.fetching.Store(nil)
	if c.Load() == old { // or a fetch ended just before this one began
		var next *T
		if next, err = operr.GuardValue(get); err == nil {
			c.CompareAndSwap(old, next)
		}
	}
	if f.err = err; ctx.Err() != nil {
		f.err = nil
	}
	return err
}
