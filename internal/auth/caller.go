package auth

import (
	"context"
	"fmt"

	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/session"
)

// Caller asks the caller's own token source for each request.
type Caller struct {
	// Get returns a token, and whom it acts for. That is the zero Identity for a source
	// that doesn't say, whose tokens all count as one user's.
	Get func(context.Context) (session.Session, session.Identity, error)
	// OnRefused is told of a 401. It may be nil.
	OnRefused func(session.Session)
}

// Token asks the source.
func (c *Caller) Token(ctx context.Context) (*session.Token, error) {
	var given session.Session
	var identity session.Identity
	err := operr.Guard(func() (err error) {
		given, identity, err = c.Get(ctx)
		return err
	})
	if err != nil {
		return nil, operr.WrapTokenError(fmt.Errorf("the token source: %w", err))
	}
	t, err := staticToken("token source's token", given.AccessToken)
	if err != nil {
		return nil, err
	}
	t.Given = given.AccessToken
	given.AccessToken = t.AccessToken
	t.Session = given
	t.Identity = identity
	return t, nil
}

// Replace tells the source of the refusal, in the source's own spelling of the token, and
// asks it once more.
func (c *Caller) Replace(ctx context.Context, refused *session.Token, refusal error) (*session.Token, error) {
	given := refused.Session
	given.AccessToken = refused.Given
	err := operr.Guard(func() error {
		c.Invalidate(given)
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("%w; the token source: %w", refusal, err)
	}
	t, err := c.Token(ctx)
	t, err = session.SameIdentity(refused, t, err)
	return unlessSameToken(refused, refusal, t, err)
}

// Invalidate calls OnRefused, if there is one.
func (c *Caller) Invalidate(refused session.Session) {
	if c.OnRefused != nil {
		c.OnRefused(refused)
	}
}
