package session

import (
	"context"
	"errors"
	"fmt"

	"github.com/terrascale-go/terrascale/internal/operr"
)

// Replace makes a session of the grant that fetch gets. For a switch, fetch also
// returns the token that it used. A grant with no access token changes nothing.
func (m *Manager) Replace(ctx context.Context, fetch func() (grant Grant, from *Token, err error)) error {
	change := m.changes.Add(1)
	grant, from, err := fetch()
	if err != nil || grant.AccessToken == "" {
		return err
	}
	var base Session
	if from != nil {
		base = from.Session
		if !from.static && (grant.RefreshToken == "" || m.state.Load().hadRefreshToken(grant.RefreshToken)) {
			// The old refresh token carries on, and a refresh may be replacing it.
			_ = m.Wait(context.WithoutCancel(ctx)) // that operation's callers hear of its failure
			if t := m.state.Load().token; t != nil && t.Identity == from.Identity {
				base = t.Session
			}
			grant.RefreshToken = ""
		}
	}
	base.Endpoint = m.cfg.Endpoint
	return m.install(ctx, change, entry{}.next(base.With(grant, m.cfg.Now())), from)
}

// install saves e and makes it the session. If ctx ends while the store is
// locked, e is the session all the same and is saved later.
func (m *Manager) install(ctx context.Context, change uint64, e entry, switchedFrom *Token) (err error) {
	var op, canceled *operation
	m.update(func(s *state) {
		if change > s.change {
			canceled = s.current
			op, s.change, s.loggedOut = s.begin(ctx), change, false
		}
	})
	if op == nil {
		return errSuperseded
	}
	m.run(op, func(op *operation) {
		previous := op.entry
		op.entry, op.change = e, change
		if m.cfg.Store != nil {
			op.standing = loggingIn
		}
		if switchedFrom != nil {
			op.carryOn(ctx, switchedFrom, previous, canceled)
		}
		if m.sync(ctx, op); errors.Is(op.saveErr, ErrNewerFormat) { // no retry will get past this
			err, op.entry, op.change, op.saveErr = op.saveErr, previous, 0, nil
		}
	})
	if err != nil {
		return err
	}
	if !op.committed {
		return errSuperseded
	}
	return op.err
}

// carryOn gives a switch the standing in the store of the session that it came
// from, so that a logout of that one is a logout of this.
func (op *operation) carryOn(ctx context.Context, from *Token, previous entry, canceled *operation) {
	// What the switch has canceled may still have saved that session, or another login.
	if canceled != nil && canceled.wait(ctx) == nil {
		previous = canceled.entry
	}
	if previous.token != nil && previous.token.Identity == from.Identity {
		op.replaces = previous.replaces
		if previous.wasStored() || errors.Is(previous.ended, errRemoved) {
			op.standing = switching
		}
	}
}

// SetAccessToken puts a static token in front of the session, unless it is the
// session's own. If malformed is set, calls fail with it instead.
func (m *Manager) SetAccessToken(accessToken string, malformed error) {
	m.update(func(s *state) {
		own := malformed == nil && s.hadAccessToken(accessToken)
		if own && s.static == nil {
			return // no change, so none that could supersede a login
		}
		// The session goes on underneath: a refresh under way must still reach the store.
		s.change, s.static, s.staticErr = m.changes.Add(1), nil, nil
		if !own {
			s.static = StaticToken(accessToken)
		}
		if malformed != nil {
			s.staticErr = fmt.Errorf("%w: %w", ErrNotLoggedIn, malformed)
		}
	})
}

// Logout forgets the session and clears the store.
func (m *Manager) Logout(ctx context.Context) error {
	m.update(func(s *state) {
		s.cancelCurrent()
		s.change, s.loggedOut = m.changes.Add(1), true
		s.entry, s.refused, s.static, s.staticErr = entry{}, nil, nil, nil
		m.scheduleSave(s)
	})
	return operr.Guard(func() error { return m.clear(ctx) })
}

func (m *Manager) clear(ctx context.Context) error {
	unlock, err := m.lock(ctx)
	defer unlock()
	// A login that has come since replaces what is stored.
	if err != nil || m.cfg.Store == nil || !m.state.Load().loggedOut {
		return err
	}
	if err := m.cfg.Store.Clear(ctx); err != nil {
		return fmt.Errorf("clearing the token store: %w", err)
	}
	return nil
}

// Refresh refreshes now. An empty refreshToken is the session's own, one that
// the session has spent gives its successor, and any other begins a new session.
func (m *Manager) Refresh(ctx context.Context, refreshToken string) (t *Token, err error) {
	change := m.changes.Add(1)
	if refreshToken == "" {
		if t = m.Current(); t == nil {
			if t, err = m.Token(ctx); err != nil {
				return nil, err
			}
		}
		return m.force(ctx, t)
	}

	var resumed *Token
	var resumeErr error
	op, err := m.inTurn(ctx, func(op *operation) {
		if !op.hadRefreshToken(refreshToken) && !m.state.Load().loggedOut {
			m.sync(op.waits, op)
		}
		if !op.hadRefreshToken(refreshToken) {
			resumed, resumeErr = m.resume(context.WithoutCancel(ctx), change, refreshToken)
		}
	})
	switch {
	case err != nil:
		return nil, err
	case op.err != nil:
		return nil, op.err
	case !op.hadRefreshToken(refreshToken):
		return resumed, resumeErr
	}
	m.update(func(s *state) {
		if s.static != nil && change > s.change {
			s.change, s.static, s.staticErr = change, nil, nil
		}
	})
	if op.token.RefreshToken == refreshToken {
		return m.force(ctx, op.token)
	}
	t, err = m.Token(ctx)
	return SameIdentity(op.token, t, err)
}

// force replaces old, unless another operation does so first.
func (m *Manager) force(ctx context.Context, old *Token) (*Token, error) {
	if old.static {
		return nil, errStaticRefresh
	}
	op, err := m.inTurn(ctx, func(op *operation) {
		if op.token == old {
			m.renew(op, old)
		}
	})
	if err != nil {
		return nil, err
	}
	if op.err != nil {
		return nil, op.err
	}
	t, err := m.Token(ctx)
	return SameIdentity(old, t, err)
}

// resume makes a session of a refresh token from elsewhere.
func (m *Manager) resume(ctx context.Context, change uint64, refreshToken string) (*Token, error) {
	grant, err := m.cfg.Refresh(ctx, refreshToken)
	if grant.AccessToken == "" {
		return nil, err
	}
	spent := Session{Endpoint: m.cfg.Endpoint, RefreshToken: refreshToken}
	e := entry{history: []pair{pairOf(spent)}}.next(spent.With(grant, m.cfg.Now()))
	if installErr := m.install(ctx, change, e, nil); installErr != nil {
		return nil, installErr
	}
	return e.token, err
}

// inTurn runs work when its turn comes, and waits for it. It runs on if the
// caller leaves, since a refresh token may be spent by then.
func (m *Manager) inTurn(ctx context.Context, work func(*operation)) (*operation, error) {
	op, err := m.takeTurn(ctx)
	if err != nil {
		return nil, err
	}
	if m.state.Load().closed {
		m.run(op, func(*operation) {})
		return nil, operr.ErrClosed
	}
	go m.run(op, work)
	return op, op.wait(ctx)
}
