package auth

import (
	"context"

	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/session"
)

// Session is the source of a client that has a login of its own.
type Session interface {
	Source
	// Refresh is [session.Manager.Refresh].
	Refresh(ctx context.Context, refreshToken string) (*session.Token, error)
}

// NewSession returns a manager and its source, whose calls go on while a token
// that still works is being refreshed.
func NewSession(cfg session.Config) (*session.Manager, Session) {
	manager := session.New(cfg)
	return manager, &backgroundSource{manager}
}

// backgroundSource gives the manager's tokens, and doesn't wait for an early refresh.
type backgroundSource struct{ manager *session.Manager }

func (b *backgroundSource) Token(ctx context.Context) (*session.Token, error) {
	return b.tokenWithIdentityOf(ctx, b.manager.Current())
}

func (b *backgroundSource) Replace(ctx context.Context, refused *session.Token, refusal error) (*session.Token, error) {
	b.manager.Refuse(refused)
	t, err := b.tokenWithIdentityOf(ctx, refused)
	return t, withRefusal(refusal, err)
}

func (b *backgroundSource) Invalidate(refused session.Session) {
	b.manager.Invalidate(refused.AccessToken)
}

func (b *backgroundSource) Refresh(ctx context.Context, refreshToken string) (*session.Token, error) {
	t, err := b.manager.Refresh(ctx, refreshToken)
	return t, operr.WrapTokenError(err)
}

// tokenWithIdentityOf returns the manager's token, or fails if it acts for another user or
// organization than first. A call that began as one identity must never go on as another.
func (b *backgroundSource) tokenWithIdentityOf(ctx context.Context, first *session.Token) (*session.Token, error) {
	t, err := b.manager.Token(ctx)
	return session.SameIdentity(first, t, operr.WrapTokenError(err))
}
