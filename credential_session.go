package terrascale

import (
	"context"

	"github.com/terrascale-go/terrascale/internal/autologin"
	"github.com/terrascale-go/terrascale/internal/session"
)

// login is the credential of a user's session: the engine, wired to the service
// and the store.
type login struct {
	*session.Manager
	unattended *autologin.Login // nil without a password
	hasStore   bool
}

func newLogin(p *pipeline, cfg *config) *login {
	l, api := &login{hasStore: cfg.store != nil}, authAPI{p}
	engine := session.Config{
		Endpoint: p.base.String(), Email: cfg.email, OrganizationID: cfg.organizationID,
		Refresh: api.refresh, RetryAfter: retryAfter, OnSaveError: cfg.onSaveError, Now: cfg.now, Logger: cfg.logger,
	}
	if cfg.store != nil {
		engine.Store = engineStore{cfg.store}
	}
	if file, ok := cfg.store.(interface{ checkWritable() error }); ok {
		engine.CheckWritable = file.checkWritable
	}
	if cfg.email != "" {
		l.unattended = autologin.New(autologin.Config{
			Service: api, Email: cfg.email, Password: cfg.password, TOTP: cfg.totp, Code: cfg.mfaCode,
			MaxRetries: p.transport.MaxRetries, Backoff: p.transport.Backoff, Now: cfg.now,
		})
		engine.LogIn = l.unattended.LogIn
	}
	l.Manager = session.New(engine)
	return l
}

func (l *login) token(ctx context.Context) (*session.Token, error) {
	before, _ := l.Current()
	return l.tokenLike(ctx, before)
}

func (l *login) replace(ctx context.Context, refused *session.Token) (*session.Token, error) {
	l.Refuse(refused)
	return l.tokenLike(ctx, refused)
}

// tokenLike never lets a call that began as one identity go on as another.
func (l *login) tokenLike(ctx context.Context, first *session.Token) (*session.Token, error) {
	t, err := l.Token(ctx)
	return session.SameIdentity(first, t, hideResult(err))
}

// ifUsable is the session's token where there is one, for routes that may need none.
func (l *login) ifUsable() fixed {
	if t, usable := l.Current(); usable {
		return fixed{t}
	}
	return fixed{}
}

// ifLoggedIn is ifUsable after a renewal, which it tries only if there may be a session.
func (l *login) ifLoggedIn(ctx context.Context) fixed {
	if t, _ := l.Current(); t != nil || l.hasStore {
		_, _ = l.Token(ctx) // the route may work with no token
	}
	return l.ifUsable()
}

// engineStore is a TokenStore in the engine's terms.
type engineStore struct{ TokenStore }

func (s engineStore) Load(ctx context.Context) (session.Session, error) {
	stored, err := s.TokenStore.Load(ctx)
	return stored.internal(), err
}

func (s engineStore) Save(ctx context.Context, next session.Session) error {
	return s.TokenStore.Save(ctx, publicSession(next))
}

func (s Session) internal() session.Session {
	return session.Session{
		Endpoint: s.Endpoint, UserID: s.UserID, Email: s.Email, OrganizationID: s.OrganizationID,
		AccessToken: s.Token.AccessToken, RefreshToken: s.Token.RefreshToken, ExpiresAt: s.Token.ExpiresAt,
		IssuedAt: s.IssuedAt, LoggedInAt: s.LoggedInAt,
	}
}

func publicSession(s session.Session) Session {
	return Session{
		Endpoint: s.Endpoint, UserID: s.UserID, Email: s.Email, OrganizationID: s.OrganizationID,
		Token: Token{s.AccessToken, s.RefreshToken, s.ExpiresAt}, IssuedAt: s.IssuedAt, LoggedInAt: s.LoggedInAt,
	}
}
