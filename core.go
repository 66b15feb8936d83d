package terrascale

import (
	"context"
	"net/http"
	"sync"

	"github.com/terrascale-go/terrascale/internal/answer"
	"github.com/terrascale-go/terrascale/internal/jsonx"
)

// core is what a client's methods send through: a pipeline and a credential.
// Secrets sit at least two pointers away from any exported type, out of fmt's reach.
type core struct {
	*pipeline
	credential credential
	login      *login // nil for a client with an API key
	*lifetime
}

// lifetime is the time until a client is closed.
type lifetime struct {
	once   sync.Once
	closed chan struct{}
}

func newLifetime() *lifetime { return &lifetime{closed: make(chan struct{})} }

func (l *lifetime) end() { l.once.Do(func() { close(l.closed) }) }

// err is ErrClosed once the client is closed.
func (l *lifetime) err() error {
	select {
	case <-l.closed:
		return ErrClosed
	default:
		return nil
	}
}

// as returns c with another credential.
func (c *core) as(other credential) *core {
	next := *c
	next.credential = other
	return &next
}

// do sends req. out is an [*answer.Reader], or what the user gave to Do.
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
	err := c.do(ctx, req, answer.Into(&out, jsonx.UnmarshalAPI))
	return out, err
}

// fetchSecret is fetch for a secret that is sent only once, which no other
// member of the reply may cost.
func fetchSecret[T any](ctx context.Context, c *core, req Request) (T, error) {
	var out T
	err := c.do(ctx, req, answer.Into(&out, jsonx.Salvage))
	return out, err
}

// get reads one resource.
func get[T any](ctx context.Context, c *core, operation, route string, args ...string) (T, error) {
	return fetch[T](ctx, c, Request{Operation: operation, Method: http.MethodGet, Route: route, Args: args, Effect: EffectRead})
}

// remove deletes one resource.
func (c *core) remove(ctx context.Context, operation, route string, args ...string) error {
	return c.do(ctx, Request{Operation: operation, Method: http.MethodDelete, Route: route, Args: args, Effect: EffectDelete}, answer.Empty())
}
