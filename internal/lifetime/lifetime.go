// Package lifetime tracks whether a client is still open, and ends its
// background work when it is closed.
package lifetime

import (
	"context"
	"sync"

	"github.com/terrascale-go/terrascale/internal/operr"
)

// Lifetime lasts until it or one of its ancestors is closed. It is safe for concurrent use.
type Lifetime struct {
	parent *Lifetime
	once   sync.Once
	closed chan struct{}
}

// New returns a Lifetime that also ends when parent does. parent may be nil.
func New(parent *Lifetime) *Lifetime {
	return &Lifetime{parent: parent, closed: make(chan struct{})}
}

// HasParent tells whether l was made with a parent, as a view's is.
func (l *Lifetime) HasParent() bool { return l.parent != nil }

// Close ends l and its descendants. It may be called more than once.
func (l *Lifetime) Close() {
	l.once.Do(func() { close(l.closed) })
}

// Err returns ErrClosed once l has ended, and nil until then.
func (l *Lifetime) Err() error {
	for ; l != nil; l = l.parent {
		select {
		case <-l.closed:
			return operr.ErrClosed
		default:
		}
	}
	return nil
}

// WithCancel returns a copy of ctx that is also canceled when l ends, with ErrClosed as its cause.
func (l *Lifetime) WithCancel(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	for ; l != nil; l = l.parent {
		go func(closed <-chan struct{}) {
			select {
			case <-closed:
				cancel(operr.ErrClosed)
			case <-ctx.Done():
			}
		}(l.closed)
	}
	return ctx, func() { cancel(nil) }
}

// Go runs work in the background, where it may outlive ctx, but not l.
func (l *Lifetime) Go(ctx context.Context, work func(context.Context)) {
	go func() {
		ctx, cancel := l.WithCancel(context.WithoutCancel(ctx))
		defer cancel()
		work(ctx)
	}()
}
