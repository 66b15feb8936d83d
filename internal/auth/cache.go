package auth

import (
	"context"
	"sync/atomic"

	"github.com/terrascale-go/terrascale/internal/operr"
)

// cache holds a value that is fetched on demand. It is empty at first. When several
// callers need a new value, one of them fetches it and the others wait, so the cache
// starts no goroutine.
type cache[T any] struct {
	atomic.Pointer[T]
	fetching atomic.Pointer[fetch]
}

// fetch is one caller's attempt to fill the cache, for which the others wait.
type fetch struct {
	done chan struct{}
	// err may be read once done is closed. It is nil if the fetching caller's context
	// ended, so that a waiter takes over and doesn't fail with another's cancellation.
	err error
}

// replace returns the value that follows old. It calls get only if no other caller has
// replaced old, or is doing so.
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

// run carries out the fetch f, and wakes its waiters. If get ends the goroutine, f keeps
// the error that it began with.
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
