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

// Config connects a Manager to the service and the store.
type Config struct {
	// Endpoint, Email and OrganizationID say which stored session is acceptable
	// before there is one in memory. The last two may be empty.
	Endpoint, Email, OrganizationID string
	// EmailFromEnv makes a mismatch name the variable, which may have been set for another purpose.
	EmailFromEnv bool

	// Refresh spends a refresh token. Only a definite rejection matches ErrExpired.
	Refresh func(ctx context.Context, refreshToken string) (Grant, error)
	// LogIn logs in as Email. It is nil if there is no password.
	LogIn func(ctx context.Context, req LoginRequest) (Grant, error)
	// RetryAfter is the delay that an error from Refresh or LogIn asks for.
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
	cfg Config
	// changeCounter numbers logins, switches and logouts as they begin, so that a slow one
	// can't undo one that began later.
	changeCounter atomic.Uint64

	mu    sync.Mutex // mu serializes update. Readers of state don't take it.
	state atomic.Pointer[state]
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
func (m *Manager) Current() *Token { return m.state.Load().activeToken() }

// Accepted is Current, but nil for a token that is refused or logged out.
func (m *Manager) Accepted() *Token { return m.state.Load().acceptedToken() }

// Usable returns the token in memory if a call may use it, and otherwise nil.
func (m *Manager) Usable() *Token {
	if t := m.state.Load().acceptedToken(); t.Valid(m.cfg.Now()) {
		return t
	}
	return nil
}

// Wait returns once the operation under way has ended. Of its failures it
// reports only a panic.
func (m *Manager) Wait(ctx context.Context) error {
	op := m.state.Load().currentOp
	if op == nil {
		return nil
	}
	if err := op.wait(ctx); err != nil {
		return err
	}
	if errors.Is(op.err, operr.ErrPanic) {
		return op.err
	}
	return nil
}

// Token returns a usable token, and waits only if there is none. With a fresh
// one it neither allocates nor locks.
func (m *Manager) Token(ctx context.Context) (*Token, error) {
	for {
		s := m.state.Load()
		now := m.cfg.Now()
		if m.isRenewalDue(s, now) && ctx.Err() == nil {
			s = m.startRenewal(ctx, now)
		}
		switch {
		case s.closed:
			return nil, operr.ErrClosed
		case s.acceptedToken().Valid(now):
			return s.activeToken(), nil
		case s.static != nil:
			return nil, s.staticErr
		case s.currentOp == nil:
			return nil, m.whyNoRenewal(ctx, s, now)
		}

		op := s.currentOp
		if err := op.wait(ctx); err != nil {
			return nil, err
		}
		t := m.state.Load().acceptedToken()
		failed := op.err != nil && !t.Valid(m.cfg.Now())
		if failed || errors.Is(op.err, operr.ErrPanic) {
			return nil, op.err
		}
		// A renewed token isn't checked for expiry again, so a racing clock can't cause a loop.
		if t != nil && t == op.renewed {
			return t, nil
		}
	}
}

// startRenewal starts a renewal in the background, unless another caller has just done so.
func (m *Manager) startRenewal(ctx context.Context, now time.Time) *state {
	stillDue := func(s *state) bool { return m.isRenewalDue(s, now) }
	return m.startIf(ctx, stillDue, func(op *operation) { m.renew(op, nil) })
}

// whyNoRenewal returns the error for a caller that has no token and no operation to wait for.
func (m *Manager) whyNoRenewal(ctx context.Context, s *state, now time.Time) error {
	switch {
	case m.canRenew(s, now):
		return operr.ContextErr(ctx) // Otherwise a renewal would have started.
	case s.token != nil:
		return s.rejection(now)
	}
	return ErrNotLoggedIn
}

// isRenewalDue reports whether a renewal should start.
func (m *Manager) isRenewalDue(s *state, now time.Time) bool {
	t := s.acceptedToken()
	if t.Fresh(now) || s.static != nil || s.currentOp != nil {
		return false
	}
	isBackingOff := t.Valid(now) && now.Before(s.nextEarlyRefresh)
	return !isBackingOff && m.canRenew(s, now)
}

// canRenew reports whether a renewal could give a token.
func (m *Manager) canRenew(s *state, now time.Time) bool {
	if s.closed || s.loggedOut {
		return false
	}
	canRefresh := s.token != nil && s.rejection(now) == nil
	return canRefresh || m.cfg.Store != nil || m.canLogIn(s.token)
}

// canLogIn reports whether an automatic login may replace t. It may not after an explicit
// login as someone else, whose calls mustn't go on under the configured credentials.
func (m *Manager) canLogIn(t *Token) bool {
	if m.cfg.LogIn == nil {
		return false
	}
	return t == nil || strings.EqualFold(t.Email, m.cfg.Email)
}

// Refuse records that the server has answered t with a 401, so that Token replaces it.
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
		// It wakes at least once a minute, because timers stand still while a machine is suspended.
		delay := time.Minute
		if err == nil && !t.static {
			untilStale := t.staleAt.Sub(m.cfg.Now())
			untilDue := max(untilStale, t.EarlyRefreshBackoff(), time.Second)
			delay = min(delay, untilDue)
		}
		delay += backoff.Jitter(delay / 10)
		if err := backoff.Sleep(ctx, delay); err != nil {
			return err
		}
	}
}
