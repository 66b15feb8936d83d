package auth

import (
	"context"
	"errors"

	"github.com/terrascale-go/terrascale/internal/session"
)

// Anywhere is the source for requests that name an organization themselves. It is
// the session's own, unless the user has lost the session's organization.
type Anywhere struct {
	Session Source
	// Spare is a login of the same user that stays in the personal organization.
	Spare Source
}

// Token asks the session first.
func (a *Anywhere) Token(ctx context.Context) (*session.Token, error) {
	t, err := a.Session.Token(ctx)
	if errors.Is(err, session.ErrLostOrganization) {
		return a.Spare.Token(ctx)
	}
	return t, err
}

// Replace asks the session first.
func (a *Anywhere) Replace(ctx context.Context, refused *session.Token, refusal error) (*session.Token, error) {
	t, err := a.Session.Replace(ctx, refused, refusal)
	if errors.Is(err, session.ErrLostOrganization) {
		Invalidate(a.Spare, refused.Session)
		return a.Spare.Token(ctx)
	}
	return t, err
}
