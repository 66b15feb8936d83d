package auth

import (
	"context"
	"errors"

	"github.com/terrascale-go/terrascale/internal/session"
)

// AnyOrgSource is the source for requests that name an organization themselves. It is
// the session's own, unless the user has lost the session's organization.
type AnyOrgSource struct {
	Session Source
	// Fallback is a login of the same user that stays in the personal organization.
	Fallback Source
}

// Token asks the session first.
func (a *AnyOrgSource) Token(ctx context.Context) (*session.Token, error) {
	t, err := a.Session.Token(ctx)
	if errors.Is(err, session.ErrLostOrganization) {
		return a.Fallback.Token(ctx)
	}
	return t, err
}

// Replace asks the session first.
func (a *AnyOrgSource) Replace(ctx context.Context, refused *session.Token, refusal error) (*session.Token, error) {
	t, err := a.Session.Replace(ctx, refused, refusal)
	if errors.Is(err, session.ErrLostOrganization) {
		Invalidate(a.Fallback, refused.Session)
		return a.Fallback.Token(ctx)
	}
	return t, err
}
