package session

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/terrascale-go/terrascale/internal/backoff"
	"github.com/terrascale-go/terrascale/internal/operr"
)

// Config is all that a Manager knows of the world.
type Config struct {
	// Endpoint, Email and OrganizationID say which stored session is acceptable
	// before there is one in memory. The last two may be empty.
	Endpoint, Email, OrganizationID string

	// Refresh spends a refresh token. Only a definite rejection matches ErrExpired.
	Refresh func(ctx context.Context, refreshToken string) (Grant, error)
	// LogIn logs in as Email. It is nil if there is no password.
	LogIn func(ctx context.Context, req LoginRequest) (Grant, error)
	// RetryAfter is the delay that an error of those two asks for.
	RetryAfter func(error) time.Duration

	// Store may be nil, and so may each of the functions that go with it.
	Store Store
	// LoadUnlocked is Load for a caller that doesn't hold the lock.
	LoadUnlocked func(context.Context) (Session, error)
	// CheckWritable finds out whether Save would work, before a refresh token is spent.
	CheckWritable func() error
	OnSaveError   func(error)

	// AfterFunc puts off the next try at a failed save. It is time.AfterFunc if nil.
	AfterFunc func(time.Duration, func()) (stop func() bool)
	Now       func() time.Time
	Logger    *slog.Logger
}

// Manager keeps one session alive. It is safe for concurrent use.
type Manager struct {
	cfg     Config
	changes atomic.Uint64 // numbers logins, switches and logouts as they begin
	state   atomic.Pointer[state]
	mu      sync.Mutex // for update alone
}

// New returns a Manager with no session yet.
func New(cfg Config) *Manager {
	if cfg.AfterFunc == nil {
		cfg.AfterFunc = func(d time.Duration, f func()) func() bool { return time.AfterFunc(d, f).Stop }
	}
	m := &Manager{cfg: cfg}
	m.state.Store(new(state))
	return m
}

// update replaces the state with a changed copy. change must not block.
func (m *Manager) update(change func(*state)) *state {
	m.mu.Lock()
	defer m.mu.Unlock()
	next := *m.state.Load()
	change(&next)
	m.state.Store(&next)
	return &next
}

// Current returns the token in memory, usable or not. It may be nil.
func (m *Manager) Current() *Token { return m.state.Load().active() }

// Accepted is Current, but nil for a token that is refused or logged out.
func (m *Manager) Accepted() *Token { return m.state.Load().accepted() }

// Usable returns the token in memory if a call may use it, and otherwise nil.
func (m *Manager) Usable() *Token {
	if t := m.state.Load().accepted(); t.Valid(m.cfg.Now()) {
		return t
	}
	return nil
}

// Wait returns once the operation under way has ended. Of its failures it
// reports only a panic.
func (m *Manager) Wait(ctx context.Context) error {
	op := m.state.Load().current
	if op == nil {
		return nil
	}
	if err := op.wait(ctx); err != nil || !errors.Is(op.err, operr.ErrPanic) {
		return err
	}
	return op.err
}

// Token returns a usable token, and waits only if there is none. With a fresh
// one it neither allocates nor locks.
func (m *Manager) Token(ctx context.Context) (*Token, error) {
	for {
		s, now := m.state.Load(), m.cfg.Now()
		if m.due(s, now) && ctx.Err() == nil {
			s = m.startIf(ctx, func(s *state) bool { return m.due(s, now) }, func(op *operation) { m.renew(op, nil) })
		}
		switch {
		case s.closed:
			return nil, operr.ErrClosed
		case s.accepted().Valid(now):
			return s.active(), nil
		case s.static != nil:
			return nil, s.staticErr
		case s.current != nil:
		case m.renewable(s, now):
			return nil, operr.ContextErr(ctx) // or a renewal would have started
		case s.token != nil:
			return nil, s.rejection(now)
		default:
			return nil, ErrNotLoggedIn
		}

		op := s.current
		if err := op.wait(ctx); err != nil {
			return nil, err
		}
		switch t := m.state.Load().accepted(); {
		case op.err != nil && !t.Valid(m.cfg.Now()), errors.Is(op.err, operr.ErrPanic):
			return nil, op.err
		case t != nil && t == op.renewed:
			return t, nil // not checked for expiry again, so a racing clock can't cause a loop
		}
	}
}

// due tells whether a renewal should start.
func (m *Manager) due(s *state, now time.Time) bool {
	t := s.accepted()
	return !t.Fresh(now) && s.static == nil && s.current == nil && m.renewable(s, now) && (!t.Valid(now) || !now.Before(s.retryAt))
}

// renewable reports whether a renewal could give a token.
func (m *Manager) renewable(s *state, now time.Time) bool {
	if s.closed || s.loggedOut {
		return false
	}
	canRefresh := s.token != nil && s.rejection(now) == nil
	return canRefresh || m.cfg.Store != nil || m.canLogIn(s.token)
}

// canLogIn is false after an explicit login as someone else, whose calls
// mustn't go on under the configured credentials.
func (m *Manager) canLogIn(t *Token) bool {
	return m.cfg.LogIn != nil && (t == nil || strings.EqualFold(t.Email, m.cfg.Email))
}

// Refuse records that t has drawn a 401, so that Token replaces it.
func (m *Manager) Refuse(t *Token) {
	m.update(func(s *state) {
		switch t {
		case s.token:
			s.refused = t
		case s.static:
			s.staticErr = errStaticRefused
		}
	})
}

// Invalidate is Refuse for a 401 that someone else has met. It leaves a static token
// alone, since nothing could replace that.
func (m *Manager) Invalidate(accessToken string) {
	m.update(func(s *state) {
		if s.token != nil && s.token.AccessToken == accessToken {
			s.refused = s.token
		}
	})
}

// KeepAlive renews the session whenever it is due, until ctx ends or the
// session is lost.
func (m *Manager) KeepAlive(ctx context.Context) error {
	for {
		t, err := m.Token(ctx)
		if Ended(err) || errors.Is(err, operr.ErrClosed) {
			return err
		}
		// Short naps, because timers stand still while a machine is suspended.
		nap := time.Minute
		if err == nil && !t.static {
			nap = min(nap, max(t.staleAt.Sub(m.cfg.Now()), t.CoolDown(), time.Second))
		}
		if err := backoff.Sleep(ctx, nap+backoff.Jitter(nap/10)); err != nil {
			return err
		}
	}
}
