package auth

import (
	"context"
	"errors"

	"github.com/terrascale-go/terrascale/internal/session"
)

// AnyOrgSource is the source for requests that name an organization themselves, so that a
// token for any organization will do. It gives the session's token, unless the user has
// lost access to the session's organization.
type AnyOrgSource struct {
	Session Source
	// Fallback is a login of the same user that stays in the personal organization.
	Fallback Source
}

// Token asks the session, and asks Fallback if the session's organization is lost.
func (a *AnyOrgSource) Token(ctx context.Context) (*session.Token, error) {
	t, err := a.Session.Token(ctx)
	if errors.Is(err, session.ErrLostOrganization) {
		return a.Fallback.Token(ctx)
	}
	return t, err
}

// Replace asks the session. If its organization is lost, the refused token may be
// Fallback's, so Fallback is told of the refusal and asked for a token.
func (a *AnyOrgSource) Replace(ctx context.Context, refused *session.Token, refusal error) (*session.Token, error) {
	t, err := a.Session.Replace(ctx, refused, refusal)
	if errors.Is(err, session.ErrLostOrganization) {
		Invalidate(a.Fallback, refused.Session)
		return a.Fallback.Token(ctx)
	}
	return t, err
}
