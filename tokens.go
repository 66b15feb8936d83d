package terrascale

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/terrascale-go/terrascale/internal/auth"
	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/safefile"
	"github.com/terrascale-go/terrascale/internal/sanitize"
	"github.com/terrascale-go/terrascale/internal/session"
)

// Token is an access token with the means to replace it.
type Token struct {
	AccessToken string `json:"accessToken" secret:"true"`
	// RefreshToken works once. Leave it to the client that holds the session.
	RefreshToken string `json:"refreshToken" secret:"true"`
	// ExpiresAt is when the access token ends, by the local clock. It is zero
	// for a token given to SetAccessToken.
	ExpiresAt time.Time `json:"expiresAt"`
}

// TokenSource supplies valid tokens, to [WithTokenSource] for instance. A
// [*ManagementClient] is one. A source that caches should also have a method like
// [ManagementClient.Invalidate], to hear when its token is refused.
type TokenSource interface {
	// Token must be safe for concurrent use.
	Token(ctx context.Context) (Token, error)
}

// callerSource adapts the user's TokenSource to the pipeline's auth.Source.
func callerSource(source TokenSource) auth.Source {
	caller := &auth.Caller{Get: func(ctx context.Context) (session.Session, session.Identity, error) {
		token, err := source.Token(ctx)
		return Session{Token: token}.internal(), session.Identity{}, err
	}}
	if listener, ok := source.(interface{ Invalidate(Token) }); ok {
		caller.OnRefused = func(s session.Session) { listener.Invalidate(publicSession(s).Token) }
	}
	// Unlike other sources, a client may change user or organization, so its identity is passed on.
	if mc, ok := source.(*ManagementClient); ok {
		caller.Get = func(ctx context.Context) (session.Session, session.Identity, error) {
			t, err := mc.token(ctx)
			if err != nil {
				return session.Session{}, session.Identity{}, err
			}
			return t.Session, t.Identity, nil
		}
	}
	return caller
}

// Session is a login as a [TokenStore] keeps it. Store the whole value, with
// encoding/json for instance: later releases may add fields. Under
// [WithTokenEncryption] a store sees only a marker in Endpoint and ciphertext in
// Token.AccessToken.
type Session struct {
	// Endpoint is the base URL that issued the tokens. They are sent nowhere else.
	Endpoint string `json:"endpoint"`
	// UserID, Email and OrganizationID say whom the tokens act for. They are
	// empty for a session that began with a bare refresh token.
	UserID         string `json:"userId"`
	Email          string `json:"email"`
	OrganizationID string `json:"organizationId"`
	Token          Token  `json:"token"`
	// IssuedAt is when Token was received, and LoggedInAt when the session began.
	// Clients order the saves of one login by IssuedAt, so within a login it never goes
	// back with a clock. A store must keep both to the millisecond.
	IssuedAt   time.Time `json:"issuedAt"`
	LoggedInAt time.Time `json:"loggedInAt"`
}

// TokenStore keeps one [Session] for any number of clients, on any number of
// machines. A client holds the lock while it loads, refreshes or logs in, and
// saves; that is how a refresh token gets spent only once. It calls Load, Save
// and Clear only under the lock.
//
// Package tokenstore has stores on Redis and PostgreSQL, and
// terrascaletest.CheckTokenStore tests one of your own.
type TokenStore interface {
	// Lock waits until it excludes every other holder, in this process and in
	// others, or until ctx ends. ctx bounds only the wait: the lock lasts until
	// unlock is called, which may be minutes later. It must come free by
	// itself if its holder dies. If it can lapse while its holder lives, that
	// holder's Save and Clear must then fail and change nothing.
	Lock(ctx context.Context) (unlock func(), err error)
	// Load returns what was saved last, or the zero Session if there is nothing.
	Load(ctx context.Context) (Session, error)
	// Save replaces the session, wholly or not at all, and durably.
	Save(ctx context.Context, session Session) error
	// Clear removes the session. An empty store is no error.
	Clear(ctx context.Context) error
}

// UnlockedLoader is a [TokenStore] that can also be read without its lock. A
// client that finds a fresh token that way doesn't lock at all.
type UnlockedLoader interface {
	// LoadUnlocked is Load, but may run at the same time as any other method. It
	// returns a whole session, and none older than the last completed Save or Clear.
	LoadUnlocked(ctx context.Context) (Session, error)
}

// Token returns a valid token, refreshing or logging in first if it must. With
// a fresh token it neither allocates nor locks. Nor does it ask the server, so it
// goes on returning a token that the server has revoked, until that is due for its
// refresh or [ManagementClient.Invalidate] is called.
func (m *ManagementClient) Token(ctx context.Context) (Token, error) {
	s, err := m.session(ctx)
	return s.Token, operr.Wrap("Token", err)
}

// Session tells who is logged in and where. Like Token, it doesn't ask the server
// while the token is fresh, so it is no proof that the session is alive. The user and
// the organization are empty where the client was given only a token.
func (m *ManagementClient) Session(ctx context.Context) (Session, error) {
	s, err := m.session(ctx)
	return s, operr.Wrap("Session", err)
}

func (m *ManagementClient) session(ctx context.Context) (Session, error) {
	t, err := m.token(ctx)
	if err != nil {
		return Session{}, err
	}
	return publicSession(t.Session), nil
}

func (m *ManagementClient) token(ctx context.Context) (*session.Token, error) {
	if err := m.core.lifetime.Err(); err != nil {
		return nil, err
	}
	t, err := m.core.source.Token(ctx)
	return t, operr.WithCause(ctx, err)
}

// Invalidate tells the client that a server has refused token with a 401, so that
// the next call or Token renews it. It does nothing unless token is still the current
// one, so any number of calls for one token cause one refresh. It does no I/O, and
// leaves a token given to SetAccessToken alone. The store isn't told, so a client
// that is made for one request must call Token afterwards.
//
// The client's own calls don't need it. It is for a program that sends the token by
// other means, and for a [TokenSource] that wraps the client to pass on.
func (m *ManagementClient) Invalidate(token Token) {
	if m.core.lifetime.Err() == nil {
		auth.Invalidate(m.core.source, Session{Token: token}.internal())
	}
}

// SetAccessToken makes calls use accessToken. It is never needed after a login,
// and does no harm there: a token of the client's own session keeps being
// refreshed. Any other is used as it is, and is not stored; once the server
// refuses it, calls fail with [ErrSessionExpired]. If it is malformed, they
// fail with [ErrInvalidArgument]. Under [WithTokenSource] it only logs a warning.
func (m *ManagementClient) SetAccessToken(accessToken string) {
	l, err := m.core.ownLogin()
	if err != nil {
		m.core.transport.Logger.Warn("terrascale: SetAccessToken ignored", "cause", err.Error())
		return
	}
	accessToken, malformed := sanitize.Bearer("token given to SetAccessToken", accessToken)
	l.SetAccessToken(accessToken, malformed)
}

// Logout forgets the session and clears the store. Automatic login stays off
// until the next explicit login, for this client only: another that has the password
// logs in again. The API can't revoke tokens, so a copy kept elsewhere works until
// it expires.
func (m *ManagementClient) Logout(ctx context.Context) error {
	l, err := m.core.ownLogin()
	if err != nil {
		return operr.Wrap("Logout", err)
	}
	err = l.Logout(ctx)
	return operr.Wrap("Logout", operr.WithCause(ctx, err))
}

// KeepAlive refreshes the session whenever it is due, so that it doesn't lapse
// while the program makes no calls. It rides out transient faults, and blocks
// until ctx ends, the client is closed or the session is lost, as when the server
// rejects its refresh token. Its error says which.
func (m *ManagementClient) KeepAlive(ctx context.Context) error {
	l, err := m.core.ownLogin()
	if err != nil {
		return operr.Wrap("KeepAlive", err)
	}
	untilClosed, stop := m.core.lifetime.WithCancel(ctx)
	defer stop()
	err = l.KeepAlive(untilClosed)
	if closedErr := m.core.lifetime.Err(); closedErr != nil && ctx.Err() == nil {
		return operr.Wrap("KeepAlive", closedErr)
	}
	return operr.Wrap("KeepAlive", operr.WrapTokenError(err))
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

const maxTokenFile = 1 << 20

// NewFileTokenStore keeps the session in a JSON file at path, for the processes
// of one machine. A leading "~/" is the home folder. The file has mode 0600,
// missing folders are made with 0700, and the lock is on path + ".lock". A crash
// leaves the old session or the new. On Windows the file has its folder's permissions,
// and the store waits up to 5 seconds for another program that has it open.
//
// An empty or damaged file is an error until a login or Logout replaces it. A
// file from a newer release is never changed.
func NewFileTokenStore(path string) TokenStore { return fileStore{safefile.Locate(path)} }

type fileStore struct{ location safefile.Location }

func (s fileStore) Lock(ctx context.Context) (func(), error) {
	if s == (fileStore{}) {
		return nil, operr.Invalid("the token file's path is empty")
	}
	if err := s.location.Err(); err != nil {
		return nil, s.wrapError(err)
	}
	unlock, err := safefile.Lock(ctx, s.location.Path())
	return unlock, s.wrapError(err)
}

func (s fileStore) Load(ctx context.Context) (Session, error) {
	path := s.location.Path()
	data, err := s.location.ReadText(ctx, maxTokenFile)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return Session{}, nil
	case err != nil:
		return Session{}, s.wrapError(err)
	case len(data) == 0 && safefile.IsMountPoint(path):
		return Session{}, nil // A file must exist before it can be mounted, so it begins empty.
	}
	stored, err := session.DecodeRecord[Session](data)
	return stored, s.wrapError(err)
}

func (s fileStore) LoadUnlocked(ctx context.Context) (Session, error) { return s.Load(ctx) }

func (s fileStore) Save(ctx context.Context, next Session) error {
	if err := s.checkReplaceable(ctx); err != nil {
		return err
	}
	data, err := session.EncodeRecord(next)
	if err == nil {
		err = safefile.Write(s.location.Path(), data)
	}
	return s.wrapError(err)
}

func (s fileStore) Clear(ctx context.Context) error {
	if err := s.checkReplaceable(ctx); err != nil {
		return err
	}
	path := s.location.Path()
	if safefile.IsMountPoint(path) {
		err := safefile.Write(path, []byte(session.LoggedOutRecord))
		return s.wrapError(err)
	}
	return s.wrapError(safefile.Remove(path))
}

// checkReplaceable returns an error if the path is invalid, or a newer release wrote the file.
// Any other file may be replaced, even one that can't be read.
func (s fileStore) checkReplaceable(ctx context.Context) error {
	_, err := s.Load(ctx)
	if errors.Is(err, session.ErrNewerFormat) || s.location.Err() != nil {
		return err
	}
	return nil
}

// checkWritable finds out whether Save would work, and changes nothing.
func (s fileStore) checkWritable() error {
	return s.wrapError(safefile.CheckWritable(s.location.Path()))
}

func (s fileStore) wrapError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("token file %s: %w", s.location.Path(), err)
}
