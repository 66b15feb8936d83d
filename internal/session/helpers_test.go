package session_test

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/terrascale-go/terrascale/internal/backoff"
	"github.com/terrascale-go/terrascale/internal/session"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// service issues numbered pairs, whose refresh tokens work once.
type service struct {
	mu                        sync.Mutex
	issued, refreshes, logins int
	live                      map[string]bool
	delay                     time.Duration // of a refresh's reply
	fault                     error
}

func (s *service) locked(do func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	do()
}

func (s *service) grant(user string) (g session.Grant) {
	s.locked(func() {
		s.issued++
		g = session.Grant{UserID: user, Email: user, AccessToken: fmt.Sprint("a", s.issued), RefreshToken: fmt.Sprint("r", s.issued)}
		s.live[g.RefreshToken] = true
	})
	return g
}

func (s *service) refresh(ctx context.Context, token string) (_ session.Grant, err error) {
	s.locked(func() {
		if s.refreshes++; s.fault != nil {
			err = s.fault
		} else if !s.live[token] {
			err = session.ErrExpired
		} else {
			delete(s.live, token)
		}
	})
	if err != nil {
		return session.Grant{}, err
	}
	return s.grant(""), backoff.Sleep(ctx, s.delay)
}

func (s *service) logIn(context.Context, session.LoginRequest) (session.Grant, error) {
	s.locked(func() { s.logins++ })
	return s.grant("ada"), nil
}

// store keeps a session in memory.
type store struct {
	lock chan struct{}

	mu      sync.Mutex
	session session.Session
	saveErr error
}

func (s *store) Lock(ctx context.Context) (func(), error) {
	select {
	case s.lock <- struct{}{}:
		return func() { <-s.lock }, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (s *store) get() session.Session {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.session
}

func (s *store) failSaves(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.saveErr = err
}

func (s *store) Load(context.Context) (session.Session, error) { return s.get(), nil }
func (s *store) Clear(ctx context.Context) error               { return s.Save(ctx, session.Session{}) }

func (s *store) Save(_ context.Context, next session.Session) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.saveErr == nil {
		s.session = next
	}
	return s.saveErr
}

type world struct {
	*service
	store *store
	t     *testing.T
}

func inBubble(t *testing.T, test func(*testing.T, *world)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		test(t, &world{&service{live: map[string]bool{}}, &store{lock: make(chan struct{}, 1)}, t})
	})
}

func baseConfig() session.Config {
	return session.Config{RetryAfter: func(error) time.Duration { return 0 }, Now: time.Now, Logger: slog.New(slog.DiscardHandler)}
}

func (w *world) manager(withPassword bool) *session.Manager {
	cfg := baseConfig()
	cfg.Refresh, cfg.Store = w.refresh, w.store
	if withPassword {
		cfg.Email, cfg.LogIn = "ada", w.logIn
	}
	m := session.New(cfg)
	w.t.Cleanup(func() { _ = m.Close() })
	return m
}

func (w *world) enter(m *session.Manager, user string, delay time.Duration) error {
	return m.Replace(w.t.Context(), func() (session.Grant, *session.Token, error) {
		time.Sleep(delay)
		return w.grant(user), nil, nil
	})
}

func (w *world) loggedIn() *session.Manager {
	m := w.manager(false)
	require.NoError(w.t, w.enter(m, "ada", 0))
	return m
}

func (w *world) token(m *session.Manager) *session.Token {
	w.t.Helper()
	token, err := m.Token(w.t.Context())
	require.NoError(w.t, err)
	return token
}

func (w *world) tokenErr(m *session.Manager) error {
	_, err := m.Token(w.t.Context())
	return err
}
