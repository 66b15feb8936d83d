package terrascale

import (
	"cmp"
	"context"

	"github.com/terrascale-go/terrascale/internal/operr"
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
	return &ManagementClient{
		Auth:          &AuthService{c},
		Users:         &UsersService{c},
		Organizations: &OrganizationsService{c},
		Databases:     &DatabasesService{c},
		Repositories:  &RepositoriesService{c},
		APIKeys:       &APIKeysService{c},
		Payment:       &PaymentService{c},
		Plans:         &PlansService{c},
		Health:        &HealthService{c},
		core:          c,
	}, nil
}

func newSessionCore(opts []Option) (*core, error) {
	cfg, err := newConfig(opts)
	if err != nil {
		return nil, err
	}
	if err := cfg.completeSession(); err != nil {
		return nil, err
	}
	p, err := newPipeline(cfg)
	if err != nil {
		return nil, err
	}
	l := newLogin(p, cfg)
	return &core{pipeline: p, credential: l, login: l, lifetime: newLifetime()}, nil
}

// Do sends req under the session, with the retries and errors of any other
// call. Unless out is nil, it decodes the response into that pointer as
// encoding/json would, with numbers in an interface as json.Number.
func (m *ManagementClient) Do(ctx context.Context, req Request, out any) error {
	req.Scope = "" // a user has a role, not scopes
	return m.core.do(ctx, req, out)
}

// Close waits for a refresh in flight, so that its tokens are saved, and stops
// all background work. It returns an error if the session remains unsaved. It
// doesn't log out. Later calls fail with [ErrClosed].
func (m *ManagementClient) Close() error {
	m.core.end()
	defer m.core.closeConnections()
	return operr.Wrap("Close", m.core.login.Close())
}

// Client sends requests with an API key. Package database is built on it; use
// it directly only for a route that has no method there. It is safe for
// concurrent use.
type Client struct {
	core *core
	key  *keyCredential
}

// NewClient returns a client for apiKey. Space, a byte-order mark or "Bearer "
// around a pasted key is dropped. It does no I/O.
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
	if cfg.sessionOption != "" {
		return nil, invalid("%s applies to a ManagementClient, not to a client with an API key", cfg.sessionOption)
	}
	p, err := newPipeline(cfg)
	if err != nil {
		return nil, err
	}
	key := new(keyCredential)
	return &Client{&core{pipeline: p, credential: key, lifetime: newLifetime()}, key}, key.set(cmp.Or(apiKey, cfg.env("TERRASCALE_API_KEY")))
}

// SetAPIKey makes calls that begin from now on use apiKey. If it is malformed,
// the old key stays.
func (c *Client) SetAPIKey(apiKey string) error {
	return operr.Wrap("SetAPIKey", c.key.set(apiKey))
}

// Do is [ManagementClient.Do] with the API key.
func (c *Client) Do(ctx context.Context, req Request, out any) error {
	return c.core.do(ctx, req, out)
}

// Close releases idle connections. Later calls fail with [ErrClosed].
func (c *Client) Close() error {
	c.core.end()
	c.core.closeConnections()
	return nil
}
