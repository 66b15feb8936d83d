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
	return newManagementClient(c), nil
}

func newManagementClient(c *core) *ManagementClient {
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
	}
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
	c := &core{pipeline: p, lifetime: newLifetime(nil)}
	if cfg.source != nil {
		c.credential = newSourceCredential(cfg.source)
	} else {
		c.login, c.credential = newLogin(p, cfg)
	}
	c.organizations = &organizations{api: authAPI{p}, parent: c.credential}
	return c, nil
}

// Do sends req under the session, with the retries and errors of any other
// call. Unless out is nil, it decodes the response into that pointer as
// encoding/json would, with numbers in an interface as json.Number. An attempt
// that fails leaves out as it was.
func (m *ManagementClient) Do(ctx context.Context, req Request, out any) error {
	req.Scope = "" // a user has a role, not scopes
	return m.core.do(ctx, req, out)
}

// Close waits for a refresh in flight, so that its tokens are saved, and stops
// all background work. It returns an error if the session remains unsaved. It
// doesn't log out. Later calls fail with [ErrClosed].
func (m *ManagementClient) Close() error { return m.core.close() }

// Client sends requests with an API key. Package database is built on it; use
// it directly only for a route that has no method there. It is safe for
// concurrent use.
type Client struct {
	core *core
	key  *keyCredential // nil under a token source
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
	if name := cfg.firstNotFor(forKeys); name != "" {
		return nil, errNeedsManagement(name)
	}
	p, err := newPipeline(cfg)
	if err != nil {
		return nil, err
	}
	c := &Client{core: &core{pipeline: p, lifetime: newLifetime(nil)}}
	c.core.credential, c.key, err = cfg.keyCredential(apiKey)
	return c, err
}

// keyCredential picks a Client's credential. key is nil if SetAPIKey can't change it.
func (c *config) keyCredential(apiKey string) (_ credential, key *keyCredential, err error) {
	key = new(keyCredential)
	switch path := c.env("API_KEY_FILE"); {
	case apiKey != "" && (c.source != nil || c.apiKey != nil), c.source != nil && c.apiKey != nil:
		return nil, nil, invalid("give only one of an API key, WithAPIKeyFrom and WithTokenSource")
	case c.source != nil:
		return newSourceCredential(c.source), nil, nil
	case c.apiKey != nil:
		return rotatingKey{key, c.apiKey}, key, nil
	case apiKey == "" && c.env("API_KEY") == "" && path != "":
		return rotatingKey{key, SecretFile(path)}, key, nil
	}
	return key, key, key.set(cmp.Or(apiKey, c.env("API_KEY")))
}

// SetAPIKey makes calls that begin from now on use apiKey. If it is malformed,
// the old key stays.
func (c *Client) SetAPIKey(apiKey string) error {
	if c.key == nil {
		return operr.Wrap("SetAPIKey", invalid("a client with WithTokenSource takes no key"))
	}
	return operr.Wrap("SetAPIKey", c.key.set(apiKey))
}

// Do is [ManagementClient.Do] with the API key.
func (c *Client) Do(ctx context.Context, req Request, out any) error {
	if c.key == nil {
		req.Scope = ""
	}
	return c.core.do(ctx, req, out)
}

// Close releases idle connections. Later calls fail with [ErrClosed].
func (c *Client) Close() error { return c.core.close() }
