package terrascale

import "github.com/terrascale-go/terrascale/internal/operr"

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
	cfg := &config{client: *c.transport}
	if err := cfg.apply(opts); err != nil {
		return nil, err
	}
	if name := cfg.firstNotFor(forViews); name != "" {
		return nil, invalid("%s applies to a new client, not to a view", name)
	}
	view, p := *c, *c.pipeline
	p.transport = &cfg.client
	view.pipeline, view.lifetime = &p, newLifetime(c.lifetime)
	if cfg.organizationID != "" {
		if c.organizations == nil {
			return nil, errNeedsManagement("WithOrganization")
		}
		view.credential = c.organizations.credential(cfg.organizationID)
	}
	return &view, nil
}
