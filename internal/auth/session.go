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

// NewSession returns an engine and its source, whose calls go on while a token
// that still works is being refreshed.
func NewSession(cfg session.Config) (*session.Manager, Session) {
	engine := session.New(cfg)
	return engine, &backgroundSource{engine}
}

// backgroundSource gives the engine's tokens, and doesn't wait for an early refresh.
type backgroundSource struct{ engine *session.Manager }

func (b *backgroundSource) Token(ctx context.Context) (*session.Token, error) {
	return b.tokenWithIdentityOf(ctx, b.engine.Current())
}

func (b *backgroundSource) Replace(ctx context.Context, refused *session.Token, refusal error) (*session.Token, error) {
	b.engine.Refuse(refused)
	t, err := b.tokenWithIdentityOf(ctx, refused)
	return t, withRefusal(refusal, err)
}

func (b *backgroundSource) Invalidate(refused session.Session) {
	b.engine.Invalidate(refused.AccessToken)
}

func (b *backgroundSource) Refresh(ctx context.Context, refreshToken string) (*session.Token, error) {
	t, err := b.engine.Refresh(ctx, refreshToken)
	return t, operr.HideResult(err)
}

// tokenWithIdentityOf returns the engine's token, or fails if it acts for another user or
// organization than first. A call that began as one identity must never go on as another.
func (b *backgroundSource) tokenWithIdentityOf(ctx context.Context, first *session.Token) (*session.Token, error) {
	t, err := b.engine.Token(ctx)
	return session.SameIdentity(first, t, operr.HideResult(err))
}
