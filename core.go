package terrascale

import (
	"context"
	"net/http"
	"net/url"
	"sync/atomic"

	"github.com/terrascale-go/terrascale/internal/answer"
	"github.com/terrascale-go/terrascale/internal/backoff"
	"github.com/terrascale-go/terrascale/internal/jsonx"
	"github.com/terrascale-go/terrascale/internal/transport"
)

// core is what all of a client's calls share. Secrets sit at least two pointers
// away from any exported type, out of fmt's reach.
type core struct {
	base      *url.URL
	userAgent string
	transport *transport.Client
	ownsHTTP  bool
	decoder   *jsonx.Decoder
	closed    atomic.Bool

	session *session               // of a ManagementClient
	key     atomic.Pointer[bearer] // of a Client
}

// bearer is an Authorization header, built once for all calls.
type bearer string

func newBearer(secret string) *bearer { return new(bearer("Bearer " + secret)) }

func newCore(cfg *config) (*core, error) {
	base, err := cfg.endpoint()
	if err != nil {
		return nil, err
	}
	c := &core{base: base, userAgent: cfg.userAgent, ownsHTTP: cfg.httpClient == nil, decoder: jsonx.NewDecoder()}
	c.transport = &transport.Client{
		HTTP:       cfg.httpClient,
		Timeout:    cfg.timeout,
		MaxRetries: cfg.retry.MaxRetries,
		Backoff:    backoff.Policy{Base: cfg.retry.BaseDelay, Max: cfg.retry.MaxDelay},
		Limit:      cfg.limit,
		Logger:     cfg.logger,
		Now:        cfg.now,
	}
	if c.ownsHTTP {
		c.transport.HTTP = transport.NewHTTPClient()
	}
	return c, nil
}

func (c *core) closeConnections() {
	if c.ownsHTTP {
		c.transport.HTTP.CloseIdleConnections()
	}
}

func (c *core) do(ctx context.Context, req Request, out any) error {
	return (&call{core: c, req: req, out: out}).start(ctx)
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
