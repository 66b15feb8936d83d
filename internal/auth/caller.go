package auth

import (
	"context"
	"fmt"

	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/session"
)

// Caller asks the caller's own token source for each request.
type Caller struct {
	Get func(context.Context) (session.Session, error)
}

// Token asks the source.
func (c *Caller) Token(ctx context.Context) (*session.Token, error) {
	given, err := operr.GuardValue(func() (session.Session, error) { return c.Get(ctx) })
	if err != nil {
		return nil, operr.HideResult(fmt.Errorf("the token source: %w", err))
	}
	t, err := staticToken("token source's token", given.AccessToken)
	if err == nil {
		// A source doesn't say whom it acts for, so all its tokens count as one user's.
		t.Identity, t.ExpiresAt = session.Identity{}, given.ExpiresAt
	}
	return t, err
}

// Replace asks once more.
func (c *Caller) Replace(ctx context.Context, refused *session.Token, refusal error) (*session.Token, error) {
	t, err := c.Token(ctx)
	return ifDifferent(refused, refusal, t, err)
}

// Client is another client as the source. Unlike any other, it can be told of a
// 401, and so replaces a token that it still took for fresh.
type Client struct {
	Source Source
	Closed func() error
}

// Token asks the client, unless it is closed.
func (c *Client) Token(ctx context.Context) (*session.Token, error) {
	if err := c.Closed(); err != nil {
		return nil, fmt.Errorf("the token source: %w", err)
	}
	return c.Source.Token(ctx)
}

// Replace passes the 401 on.
func (c *Client) Replace(ctx context.Context, refused *session.Token, refusal error) (*session.Token, error) {
	if refused.ExpiresAt.IsZero() { // from SetAccessToken, which a 401 would end for good
		t, err := c.Token(ctx)
		t, err = session.SameIdentity(refused, t, err)
		return ifDifferent(refused, refusal, t, err)
	}
	return c.Source.Replace(ctx, refused, refusal)
}
