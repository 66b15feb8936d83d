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
		var err error
		if c.fetching.CompareAndSwap(nil, f) {
			err = c.run(ctx, f, old, get)
		} else {
			err = c.wait(ctx)
		}
		if err != nil {
			return nil, err
		}
	}
	return c.Load(), nil
}

// wait waits for another caller's fetch, if one is still running, and returns its error.
func (c *cache[T]) wait(ctx context.Context) error {
	f := c.fetching.Load()
	if f == nil {
		return nil
	}
	select {
	case <-f.done:
		return f.err
	case <-ctx.Done():
		return operr.ContextErr(ctx)
	}
}

func (c *cache[T]) run(ctx context.Context, f *fetch, old *T, get func() (*T, error)) (err error) {
	defer close(f.done)
	defer c.fetching.Store(nil)
	// Another fetch may have ended just before this one began.
	if c.Load() == old {
		var next *T
		next, err = operr.GuardValue(get)
		if err == nil {
			c.CompareAndSwap(old, next)
		}
	}
	f.err = err
	if ctx.Err() != nil {
		f.err = nil
	}
	return err
}
