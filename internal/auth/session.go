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
	return engine, &background{engine}
}

type background struct{ engine *session.Manager }

func (b *background) Token(ctx context.Context) (*session.Token, error) {
	return b.tokenLike(ctx, b.engine.Current())
}

func (b *background) Replace(ctx context.Context, refused *session.Token, refusal error) (*session.Token, error) {
	b.engine.Refuse(refused)
	t, err := b.tokenLike(ctx, refused)
	return t, withRefusal(refusal, err)
}

func (b *background) Invalidate(refused session.Session) { b.engine.Invalidate(refused.AccessToken) }

func (b *background) Refresh(ctx context.Context, refreshToken string) (*session.Token, error) {
	t, err := b.engine.Refresh(ctx, refreshToken)
	return t, operr.HideResult(err)
}

// tokenLike never lets a call that began as one identity go on as another.
func (b *background) tokenLike(ctx context.Context, first *session.Token) (*session.Token, error) {
	t, err := b.engine.Token(ctx)
	return session.SameIdentity(first, t, operr.HideResult(err))
}
