package terrascale

import (
	"cmp"
	"context"
	"net/http"

	"github.com/terrascale-go/terrascale/internal/auth"
	"github.com/terrascale-go/terrascale/internal/lifetime"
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

// Do sends req under the session, with the retries and errors of any other
// call. Unless out is nil, it decodes the response into that pointer as
// encoding/json would, with numbers in an interface as json.Number. An attempt
// that fails leaves out as it was, and so does a 204, which is a success.
func (m *ManagementClient) Do(ctx context.Context, req Request, out any) error {
	req.Scope = "" // A user has a role, not scopes.
	return m.core.doInto(ctx, req, out)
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
	key  *auth.Key // It is nil under WithTokenSource.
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
	source, key, err := cfg.keySource(apiKey)
	if err != nil {
		return nil, err
	}
	return &Client{core: &core{pipeline: p, source: source, lifetime: lifetime.New(nil)}, key: key}, nil
}

// keySource picks a Client's token source. The key is nil if SetAPIKey can't change it.
func (c *config) keySource(apiKey string) (auth.Source, *auth.Key, error) {
	hasKey := apiKey != ""
	hasFunc := c.apiKey != nil
	hasSource := c.source != nil
	if hasKey && hasFunc || hasKey && hasSource || hasFunc && hasSource {
		return nil, nil, operr.Invalid("give only one of an API key, WithAPIKeyFrom and WithTokenSource")
	}
	if hasSource {
		return callerSource(c.source), nil, nil
	}
	key := new(auth.Key)
	if hasFunc {
		return key.FetchedBy(c.apiKey), key, nil
	}
	apiKey = cmp.Or(apiKey, c.env("API_KEY"))
	if path := c.env("API_KEY_FILE"); apiKey == "" && path != "" {
		return key.FetchedBy(SecretFile(path)), key, nil
	}
	if err := key.Set(apiKey); err != nil {
		return nil, nil, err
	}
	return key, key, nil
}

// SetAPIKey makes calls that begin from now on use apiKey. If it is malformed,
// the old key stays.
func (c *Client) SetAPIKey(apiKey string) error {
	if err := c.core.lifetime.Err(); err != nil {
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
	return c.core.doInto(ctx, req, out)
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
	return &Client{core: view, key: c.key}, nil
}

// NewHTTPClient returns a client like the one that the SDK uses by default, to
// share, adjust or wrap and then pass to [WithHTTPClient]. Its Transport is an
// [*http.Transport] that takes its proxy from the environment, keeps up to 256
// idle connections, and pings an HTTP/2 connection that has gone silent.
func NewHTTPClient() *http.Client { return transport.NewHTTPClient() }
