package terrascale

import (
	"context"
	"strings"
	"sync/atomic"

	"github.com/terrascale-go/terrascale/internal/autologin"
	"github.com/terrascale-go/terrascale/internal/sanitize"
	"github.com/terrascale-go/terrascale/internal/session"
)

// login is the credential of a user's session: the engine, wired to the service
// and the store.
type login struct {
	*session.Manager
	unattended *autologin.Login    // nil without a password
	remembered *rememberedPassword // nil unless the password was given as a string
	foreground *foreground         // nil unless calls wait for an early refresh
	hasStore   bool
}

// newLogin returns the login, and the credential that calls should use it through.
func newLogin(p *pipeline, cfg *config) (*login, credential) {
	l, api := &login{remembered: cfg.remembered, hasStore: cfg.store != nil}, authAPI{p}
	engine := session.Config{
		Endpoint: p.base.String(), Email: cfg.email, OrganizationID: cfg.organizationID,
		Refresh: api.refresh, RetryAfter: retryAfter, OnSaveError: cfg.onSaveError, Now: p.transport.Now, Logger: p.transport.Logger,
	}
	if cfg.store != nil {
		engine.Store = engineStore{cfg.store}
	}
	if loader, ok := cfg.store.(UnlockedLoader); ok {
		engine.LoadUnlocked = func(ctx context.Context) (session.Session, error) {
			stored, err := loader.LoadUnlocked(ctx)
			return stored.internal(), err
		}
	}
	if file, ok := cfg.store.(interface{ checkWritable() error }); ok {
		engine.CheckWritable = file.checkWritable
	}
	if cfg.email != "" {
		l.unattended = autologin.New(autologin.Config{
			Service: api, Email: cfg.email, Password: cfg.password, TOTP: cfg.totp, Code: cfg.mfaCode,
			MaxRetries: p.transport.MaxRetries, Backoff: p.transport.Backoff, Now: p.transport.Now,
		})
		engine.LogIn = l.unattended.LogIn
	}
	var c credential = l
	if cfg.foreground {
		l.foreground = &foreground{login: l}
		c, engine.AfterFunc = l.foreground, l.foreground.afterFunc
	}
	l.Manager = session.New(engine)
	return l, c
}

func (l *login) token(ctx context.Context) (*session.Token, error) {
	return l.tokenLike(ctx, l.Current())
}

func (l *login) replace(ctx context.Context, refused *session.Token, refusal error) (*session.Token, error) {
	l.Refuse(refused)
	return orRefusal(refusal)(l.tokenLike(ctx, refused))
}

// refresh is an explicit refresh. With a spent token it may start an early one instead.
func (l *login) refresh(ctx context.Context, refreshToken string) (*session.Token, error) {
	t, err := l.Refresh(ctx, refreshToken)
	if err != nil || l.foreground == nil {
		return t, hideResult(err)
	}
	return l.foreground.settle(ctx, t, nil)
}

// tokenLike never lets a call that began as one identity go on as another.
func (l *login) tokenLike(ctx context.Context, first *session.Token) (*session.Token, error) {
	t, err := l.Token(ctx)
	return session.SameIdentity(first, t, hideResult(err))
}

// rememberedPassword is the password of WithPasswordLogin, until the user logs in with another.
type rememberedPassword struct {
	email    string
	password atomic.Pointer[string]
}

func (r *rememberedPassword) get(context.Context) (string, error) { return *r.password.Load(), nil }

// update takes credentials that the server has accepted. r may be nil.
func (r *rememberedPassword) update(req PasswordLoginRequest) {
	if r != nil && strings.EqualFold(sanitize.Trim(req.Email), r.email) {
		r.password.Store(&req.Password)
	}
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
