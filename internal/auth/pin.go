package auth

import (
	"context"
	"sync/atomic"

	"github.com/terrascale-go/terrascale/internal/session"
)

// Pin ties the requests of one call to the user and organization of its first token.
// The zero value is ready to use.
type Pin struct {
	source atomic.Pointer[Source]
	first  atomic.Pointer[session.Token]
}

type pinKey struct{}

// WithPin returns the context for a call that makes several requests. Within
// another such call, it keeps that one's pin.
func WithPin(ctx context.Context) context.Context {
	if ctx.Value(pinKey{}) != nil {
		return ctx
	}
	return context.WithValue(ctx, pinKey{}, new(Pin))
}

// Pinned returns source wrapped by the pin of ctx. Without a pin, it returns source itself.
func Pinned(ctx context.Context, source Source) Source {
	if pin, ok := ctx.Value(pinKey{}).(*Pin); ok {
		return pin.Wrap(source)
	}
	return source
}

// Wrap returns a source that fails if a token's identity differs from the first token's.
// A pin applies only to the first source that it is given, and returns any other as it is,
// since a context may reach another client through the user's own functions.
func (p *Pin) Wrap(source Source) Source {
	p.source.CompareAndSwap(nil, &source)
	if *p.source.Load() == source {
		return pinnedSource{source, p}
	}
	return source
}

// First returns the first token that the wrapped source gave, or nil if it has given none.
func (p *Pin) First() *session.Token { return p.first.Load() }

type pinnedSource struct {
	Source
	pin *Pin
}

func (p pinnedSource) Token(ctx context.Context) (*session.Token, error) {
	t, err := p.Source.Token(ctx)
	if err == nil {
		p.pin.first.CompareAndSwap(nil, t)
	}
	return session.SameIdentity(p.pin.First(), t, err)
}
