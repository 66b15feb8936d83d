package terrascale

import (
	"context"
	"fmt"

	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/session"
)

// sourceCredential asks a caller's TokenSource for each request.
type sourceCredential struct{ source TokenSource }

func newSourceCredential(source TokenSource) credential {
	if mc, ok := source.(*ManagementClient); ok {
		return clientCredential{mc.core}
	}
	return &sourceCredential{source}
}

func (s *sourceCredential) token(ctx context.Context) (*session.Token, error) {
	given, err := operr.GuardValue(func() (Token, error) { return s.source.Token(ctx) })
	if err != nil {
		return nil, hideResult(fmt.Errorf("the token source: %w", err))
	}
	t, err := staticToken("token source's token", given.AccessToken)
	if err == nil {
		// A source doesn't say whom it acts for, so all its tokens count as one user's.
		t.Identity, t.ExpiresAt = session.Identity{}, given.ExpiresAt
	}
	return t, err
}

func (s *sourceCredential) replace(ctx context.Context, refused *session.Token, refusal error) (*session.Token, error) {
	t, err := s.token(ctx)
	return ifDifferent(refused, refusal, t, err)
}

// clientCredential is another client as the source. Unlike any other, it can be
// told of a 401, and so replaces a token that it still took for fresh.
type clientCredential struct{ source *core }

func (c clientCredential) token(ctx context.Context) (*session.Token, error) {
	if err := c.source.err(); err != nil {
		return nil, fmt.Errorf("the token source: %w", err)
	}
	return c.source.credential.token(ctx)
}

func (c clientCredential) replace(ctx context.Context, refused *session.Token, refusal error) (*session.Token, error) {
	if refused.ExpiresAt.IsZero() { // from SetAccessToken, which a 401 would end for good
		t, err := c.token(ctx)
		t, err = session.SameIdentity(refused, t, err)
		return ifDifferent(refused, refusal, t, err)
	}
	return c.source.credential.replace(ctx, refused, refusal)
}
