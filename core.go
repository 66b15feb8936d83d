package terrascale

import (
	"context"
	"net/http"
	"sync"

	"github.com/terrascale-go/terrascale/internal/jsonx"
	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/transport"
)

// core is what a client's methods send through: a pipeline and a credential.
// Secrets sit at least two pointers away from any exported type, out of fmt's reach.
type core struct {
	*pipeline
	credential credential
	*lifetime

	login         *login         // nil under an API key or a token source
	organizations *organizations // nil for a Client
}

// lifetime is the time until a client, or one that it is a view of, is closed.
type lifetime struct {
	parent *lifetime // nil unless this is a view
	once   sync.Once
	closed chan struct{}
}

func newLifetime(parent *lifetime) *lifetime {
	return &lifetime{parent: parent, closed: make(chan struct{})}
}

// err is ErrClosed once the client is closed.
func (l *lifetime) err() error {
	for ; l != nil; l = l.parent {
		select {
		case <-l.closed:
			return ErrClosed
		default:
		}
	}
	return nil
}

// bound returns a context that also ends, with ErrClosed, when the client is closed.
func (l *lifetime) bound(ctx context.Context) (context.Context, func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	for ; l != nil; l = l.parent {
		go func(closed <-chan struct{}) {
			select {
			case <-closed:
				cancel(ErrClosed)
			case <-ctx.Done():
			}
		}(l.closed)
	}
	return ctx, func() { cancel(nil) }
}

// close ends a view, or a client with all that it holds.
func (c *core) close() error {
	c.once.Do(func() { close(c.closed) })
	if c.parent != nil {
		return nil
	}
	defer c.closeConnections()
	if c.login == nil {
		return nil
	}
	return operr.Wrap("Close", c.login.Close())
}

var errNoLogin = invalid("a client with WithTokenSource has no session of its own")

// ownLogin returns the session of a client that is open and has one.
func (c *core) ownLogin() (*login, error) {
	if c.login == nil {
		return nil, errNoLogin
	}
	return c.login, c.err()
}

// as returns c with another credential.
func (c *core) as(other credential) *core {
	next := *c
	next.credential = other
	return &next
}

// do sends req. out is an [*transport.Reader], or what the user gave to Do.
func (c *core) do(ctx context.Context, req Request, out any) error {
	if err := c.err(); err != nil {
		req.invalid = err
	}
	if req.Public {
		return c.send(ctx, fixed{}, req, out)
	}
	return c.send(ctx, c.credential, req, out)
}

// fetch sends req and decodes the response into one of this package's types.
func fetch[T any](ctx context.Context, c *core, req Request) (T, error) {
	var out T
	err := c.do(ctx, req, transport.Into(&out, jsonx.UnmarshalAPI))
	return out, err
}

// fetchSecret is fetch for a secret that is sent only once, which no other
// member of the reply may cost.
func fetchSecret[T any](ctx context.Context, c *core, req Request) (T, error) {
	var out T
	err := c.do(ctx, req, transport.Into(&out, jsonx.Salvage))
	return out, err
}

// get reads one resource.
func get[T any](ctx context.Context, c *core, operation, route string, args ...string) (T, error) {
	return fetch[T](ctx, c, Request{Operation: operation, Method: http.MethodGet, Route: route, Args: args, Effect: EffectRead})
}

// remove deletes one resource.
func (c *core) remove(ctx context.Context, operation, route string, args ...string) error {
	return c.do(ctx, Request{Operation: operation, Method: http.MethodDelete, Route: route, Args: args, Effect: EffectDelete}, transport.Empty())
}
