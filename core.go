package terrascale

import (
	"context"

	"github.com/terrascale-go/terrascale/internal/auth"
	"github.com/terrascale-go/terrascale/internal/lifetime"
	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/transport"
)

// core is the state behind a client and its services: a pipeline, a token source
// and a lifetime. Secrets are kept at least two pointers away from any exported
// type, so that package fmt can't print them.
type core struct {
	*pipeline
	source   auth.Source
	lifetime *lifetime.Lifetime

	// The rest is nil for a Client.

	// anyOrgSource serves requests that name their organization in the path.
	anyOrgSource auth.Source
	// login is the client's own session. It is nil under WithTokenSource.
	login *login
	// organizations holds the token sources of the views that name an organization.
	organizations *auth.Organizations
}

// newSessionCore returns the core of a ManagementClient.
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
	c := &core{pipeline: p, lifetime: lifetime.New(nil)}
	if cfg.source != nil {
		c.source = callerSource(cfg.source)
		c.anyOrgSource = c.source
	} else {
		c.login = newLogin(p, cfg)
		c.source = c.login.source
		c.anyOrgSource = c.login.anyOrgSource
	}
	switcher := auth.Switcher{
		Switch:     authAPI{p}.switchOrganization,
		RetryAfter: retryAfter,
		Endpoint:   p.base.String(),
		Now:        p.transport.Now,
		RunEarly:   c.lifetime.Go,
	}
	if cfg.foreground {
		switcher.RunEarly = func(ctx context.Context, run func(context.Context)) { run(ctx) }
	}
	c.organizations = &auth.Organizations{Parent: c.anyOrgSource, Switcher: switcher}
	return c, nil
}

// view returns a core that shares c's credentials and connections, and has the settings in opts.
func (c *core) view(opts []Option) (*core, error) {
	if err := c.lifetime.Err(); err != nil {
		return nil, err
	}
	cfg := &config{client: *c.transport}
	if err := cfg.apply(opts); err != nil {
		return nil, err
	}
	if name := cfg.inapplicableOption(forViews); name != "" {
		return nil, operr.Invalid("%s applies to a new client, not to a view", name)
	}
	p := *c.pipeline
	p.transport = &cfg.client
	view := *c
	view.pipeline = &p
	view.lifetime = lifetime.New(c.lifetime)
	if cfg.organizationID != "" {
		if c.organizations == nil {
			return nil, errNeedsManagement("WithOrganization")
		}
		view.source = c.organizations.Source(cfg.organizationID)
		view.anyOrgSource = view.source
	}
	return &view, nil
}

// close ends c. Unless c is a view, it also closes the session and the idle connections.
func (c *core) close() error {
	c.lifetime.Close()
	if c.lifetime.HasParent() {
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
	if err := c.lifetime.Err(); err != nil {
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

// doInto is both clients' Do. It is the one place that looks at what out is.
func (c *core) doInto(ctx context.Context, req Request, out any) error {
	// Package database can reach only Do, so it passes its own readers as out.
	reader, isReader := out.(*transport.Reader)
	if !isReader {
		var err error
		reader, err = transport.IntoPointer(out, c.decoder)
		req.invalid = err // The pipeline reports it under the operation's name.
	}
	return c.do(ctx, req, reader)
}

// do sends req with the client's credentials, and gives the response to reader.
func (c *core) do(ctx context.Context, req Request, reader *transport.Reader) error {
	if err := c.lifetime.Err(); err != nil {
		req.invalid = err
	}
	if req.Public {
		return c.send(ctx, auth.Fixed{}, req, reader)
	}
	return c.send(ctx, auth.Pinned(ctx, c.source), req, reader)
}
