package terrascale

import (
	"cmp"
	"context"
	"net/http"
	"sync"

	"github.com/terrascale-go/terrascale/internal/auth"
	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/transport"
)

// ManagementClient holds one user's session and manages what that user can
// reach. Make one with [NewManagementClient]. It is safe for concurrent use.
type ManagementClient struct {
	Auth          *AuthService
	Users         *UsersService
	Organizations *OrganizationsService
	Databases     *DatabasesService
	Repositories  *RepositoriesService
	APIKeys       *APIKeysService
	Payment       *PaymentService
	Plans         *PlansService
	Health        *HealthService

	core *core
}

// NewManagementClient returns a client with no session yet. It does no I/O.
func NewManagementClient(opts ...Option) (*ManagementClient, error) {
	c, err := newSessionCore(opts)
	if err != nil {
		return nil, operr.Wrap("NewManagementClient", err)
	}
	return newManagementClient(c), nil
}

func newManagementClient(c *core) *ManagementClient {
	return &ManagementClient{
		Auth:          &AuthService{c},
		Users:         &UsersService{c},
		Organizations: &OrganizationsService{c.withSource(c.anyOrgSource)},
		Databases:     &DatabasesService{c},
		Repositories:  &RepositoriesService{c},
		APIKeys:       &APIKeysService{c},
		Payment:       &PaymentService{c},
		Plans:         &PlansService{c},
		Health:        &HealthService{c},
		core:          c,
	}
}

func newSessionCore(opts []Option) (*core, error) {
	cfg, err := newConfig(opts)
	if err != nil {
		return nil, err
	}
	if err := cfg.resolveSessionOptions(); err != nil {
		return nil, err
	}
	p, err := newPipeline(cfg)
	if err != nil {
		return nil, err
	}
	c := &core{pipeline: p, lifetime: newLifetime(nil)}
	if cfg.source != nil {
		c.source = callerSource(cfg.source)
		c.anyOrgSource = c.source
	} else {
		c.login = newLogin(p, cfg)
		c.source, c.anyOrgSource = c.login.source, c.login.anyOrgSource
	}
	runEarly := cfg.runEarly
	c.organizations = &auth.Organizations{Parent: c.anyOrgSource, Switcher: auth.Switcher{
		Switch: authAPI{p}.switchOrganization, RetryAfter: retryAfter, Endpoint: p.base.String(), Now: p.transport.Now,
		RunEarly: func(ctx context.Context, run func(context.Context)) { runEarly(ctx, c.lifetime, run) },
	}}
	return c, nil
}

// Do sends req under the session, with the retries and errors of any other
// call. Unless out is nil, it decodes the response into that pointer as
// encoding/json would, with numbers in an interface as json.Number. An attempt
// that fails leaves out as it was, and so does a 204, which is a success.
func (m *ManagementClient) Do(ctx context.Context, req Request, out any) error {
	req.Scope = "" // a user has a role, not scopes
	return m.core.do(ctx, req, out)
}

// Close waits for a refresh in flight, so that its tokens are saved, and stops
// all background work. If the store has lost this client's last save, it saves
// again. It returns an error if the session remains unsaved. It doesn't log out.
//
// Close doesn't wait for calls, so let them finish first: one that needs a token
// afterwards fails with [ErrClosed]. So do later calls, which send nothing.
func (m *ManagementClient) Close() error { return m.core.close() }

// Client sends requests with an API key. Package database is built on it; use
// it directly only for a route that has no method there. It is safe for
// concurrent use.
type Client struct {
	core *core
	key  *auth.Key // nil under a token source
}

// NewClient returns a client for apiKey. Space, a byte-order mark or "Bearer "
// around a pasted key is dropped. apiKey is empty where an option gives the
// credential. It does no I/O.
func NewClient(apiKey string, opts ...Option) (*Client, error) {
	c, err := newClient(apiKey, opts)
	if err != nil {
		return nil, operr.Wrap("new client", err)
	}
	return c, nil
}

func newClient(apiKey string, opts []Option) (*Client, error) {
	cfg, err := newConfig(opts)
	if err != nil {
		return nil, err
	}
	if name := cfg.inapplicableOption(forKeys); name != "" {
		return nil, errNeedsManagement(name)
	}
	p, err := newPipeline(cfg)
	if err != nil {
		return nil, err
	}
	c := &Client{core: &core{pipeline: p, lifetime: newLifetime(nil)}}
	c.core.source, c.key, err = cfg.keySource(apiKey)
	return c, err
}

// keySource picks a Client's token source. key is nil if SetAPIKey can't change it.
func (c *config) keySource(apiKey string) (_ auth.Source, key *auth.Key, err error) {
	key = new(auth.Key)
	switch path := c.env("API_KEY_FILE"); {
	case apiKey != "" && (c.source != nil || c.apiKey != nil), c.source != nil && c.apiKey != nil:
		return nil, nil, operr.Invalid("give only one of an API key, WithAPIKeyFrom and WithTokenSource")
	case c.source != nil:
		return callerSource(c.source), nil, nil
	case c.apiKey != nil:
		return key.FetchedBy(c.apiKey), key, nil
	case apiKey == "" && c.env("API_KEY") == "" && path != "":
		return key.FetchedBy(SecretFile(path)), key, nil
	}
	return key, key, key.Set(cmp.Or(apiKey, c.env("API_KEY")))
}

// SetAPIKey makes calls that begin from now on use apiKey. If it is malformed,
// the old key stays.
func (c *Client) SetAPIKey(apiKey string) error {
	if err := c.core.err(); err != nil {
		return operr.Wrap("SetAPIKey", err)
	}
	if c.key == nil {
		return operr.Wrap("SetAPIKey", operr.Invalid("a client with WithTokenSource takes no key"))
	}
	return operr.Wrap("SetAPIKey", c.key.Set(apiKey))
}

// Do is [ManagementClient.Do] with the API key.
func (c *Client) Do(ctx context.Context, req Request, out any) error {
	if c.key == nil {
		req.Scope = ""
	}
	return c.core.do(ctx, req, out)
}

// Close releases idle connections, and doesn't wait for calls. Later ones fail with [ErrClosed].
func (c *Client) Close() error { return c.core.close() }

// With returns a view of m that shares its login, connections and pacing. It
// takes [WithTimeout], [WithRetry], [WithLogger], [WithObserver] and
// [WithOrganization], and does no I/O.
// Refreshes and automatic logins keep the first client's settings.
//
// A view with an organization acts there whatever m switches to. A login or a
// logout through any view is one for all. Closing a view leaves m open, and
// closing m closes its views.
func (m *ManagementClient) With(opts ...Option) (*ManagementClient, error) {
	view, err := m.core.view(opts)
	if err != nil {
		return nil, operr.Wrap("With", err)
	}
	return newManagementClient(view), nil
}

// With is [ManagementClient.With] for a client with an API key, which the view
// shares. It takes no organization.
func (c *Client) With(opts ...Option) (*Client, error) {
	view, err := c.core.view(opts)
	if err != nil {
		return nil, operr.Wrap("With", err)
	}
	return &Client{view, c.key}, nil
}

func (c *core) view(opts []Option) (*core, error) {
	if err := c.err(); err != nil {
		return nil, err
	}
	cfg := &config{client: *c.transport}
	if err := cfg.apply(opts); err != nil {
		return nil, err
	}
	if name := cfg.inapplicableOption(forViews); name != "" {
		return nil, operr.Invalid("%s applies to a new client, not to a view", name)
	}
	view, p := *c, *c.pipeline
	p.transport = &cfg.client
	view.pipeline, view.lifetime = &p, newLifetime(c.lifetime)
	if cfg.organizationID != "" {
		if c.organizations == nil {
			return nil, errNeedsManagement("WithOrganization")
		}
		view.source = c.organizations.Source(cfg.organizationID)
		view.anyOrgSource = view.source
	}
	return &view, nil
}

// NewHTTPClient returns a client like the one that the SDK uses by default, to
// share, adjust or wrap and then pass to [WithHTTPClient]. Its Transport is an
// [*http.Transport] that takes its proxy from the environment, keeps up to 256
// idle connections, and pings an HTTP/2 connection that has gone silent.
func NewHTTPClient() *http.Client { return transport.NewHTTPClient() }

// core is what a client's methods send through: a pipeline and a token source.
// Secrets sit at least two pointers away from any exported type, out of fmt's reach.
type core struct {
	*pipeline
	source auth.Source
	*lifetime

	anyOrgSource  auth.Source         // for requests that name an organization; nil for a Client
	login         *login              // nil under an API key or a token source
	organizations *auth.Organizations // nil for a Client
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

// inBackground runs work that may outlive its call, but not the client.
func inBackground(ctx context.Context, l *lifetime, work func(context.Context)) {
	go func() {
		ctx, stop := l.bound(context.WithoutCancel(ctx))
		defer stop()
		work(ctx)
	}()
}

func inForeground(ctx context.Context, _ *lifetime, work func(context.Context)) { work(ctx) }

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
	return operr.Wrap("Close", c.login.close())
}

var errNoLogin = operr.Invalid("a client with WithTokenSource has no session of its own")

// ownLogin returns the session of a client that is open and has one.
func (c *core) ownLogin() (*login, error) {
	if err := c.err(); err != nil {
		return nil, err
	}
	if c.login == nil {
		return nil, errNoLogin
	}
	return c.login, nil
}

// withSource returns c with another token source.
func (c *core) withSource(other auth.Source) *core {
	next := *c
	next.source = other
	return &next
}

// do sends req. out is an [*transport.Reader], or what the user gave to Do.
func (c *core) do(ctx context.Context, req Request, out any) error {
	if err := c.err(); err != nil {
		req.invalid = err
	}
	if req.Public {
		return c.send(ctx, auth.Fixed{}, req, out)
	}
	return c.send(ctx, auth.Pinned(ctx, c.source), req, out)
}
