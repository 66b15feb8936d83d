package session

import (
	"context"
	"errors"

	"github.com/terrascale-go/terrascale/internal/operr"
)

// Refresh refreshes the session now, even if its token is fresh. An empty refreshToken means
// the session's own. For one that the session has already spent, Refresh returns the current
// token. Any other refresh token begins a new session.
func (m *Manager) Refresh(ctx context.Context, refreshToken string) (*Token, error) {
	change := m.changeCounter.Add(1)
	if refreshToken == "" {
		return m.refreshCurrent(ctx)
	}

	var own, resumed *Token
	var failure error
	op, err := m.runWhenIdle(ctx, func(op *operation) {
		detached := context.WithoutCancel(ctx)
		own, failure = m.findSessionOf(detached, op, change, refreshToken)
		if own == nil && failure == nil {
			resumed, failure = m.resume(detached, change, refreshToken)
		}
	})
	switch {
	case err != nil:
		return nil, err
	case op.err != nil:
		return nil, op.err
	case own == nil || failure != nil:
		return resumed, failure
	}
	m.update(func(s *state) {
		if s.static != nil && change > s.lastChange {
			s.lastChange = change
			s.clearStatic()
		}
	})
	if own.RefreshToken == refreshToken {
		return m.forceRefresh(ctx, own)
	}
	t, err := m.Token(ctx)
	return SameIdentity(own, t, err)
}

// refreshCurrent refreshes the session in memory, and loads one first if there is none.
func (m *Manager) refreshCurrent(ctx context.Context) (*Token, error) {
	if t := m.Current(); t != nil {
		return m.forceRefresh(ctx, t)
	}
	t, err := m.Token(ctx)
	if err != nil {
		return nil, err
	}
	return m.forceRefresh(ctx, t)
}

// findSessionOf returns the token of the session that refreshToken belongs to, or nil if it is
// from elsewhere. It fails if the store can't be read: the token may be the stored one.
func (m *Manager) findSessionOf(ctx context.Context, op *operation, change uint64, refreshToken string) (*Token, error) {
	if op.hadRefreshToken(refreshToken) {
		return op.token, nil
	}
	found, err := m.lockAndRead(op)
	if errors.Is(err, ErrDamaged) {
		return nil, nil //nolint:nilnil // A damaged record holds no session, which is no error here.
	}
	if err != nil {
		return nil, err
	}
	if m.cfg.Store != nil && !m.state.Load().loggedOut {
		conflictErr := m.apply(op, found)
		if conflictErr == nil && op.hadRefreshToken(refreshToken) {
			return op.token, nil
		}
	}
	if found.RefreshToken != refreshToken || found.Endpoint != m.cfg.Endpoint {
		return nil, nil //nolint:nilnil // The token is from elsewhere, which is no error.
	}
	// The caller has chosen the stored session over this client's own.
	var e entry
	e.adopt(found)
	return e.token, m.install(ctx, change, e)
}

func (m *Manager) lockAndRead(op *operation) (Session, error) {
	unlock, err := m.lock(op.waitCtx)
	defer unlock()
	if err != nil || m.cfg.Store == nil {
		return Session{}, err
	}
	return op.read(op.waitCtx, m.cfg.Store.Load)
}

// forceRefresh replaces old, unless another operation does so first.
func (m *Manager) forceRefresh(ctx context.Context, old *Token) (*Token, error) {
	if old.static {
		return nil, errStaticRefresh
	}
	op, err := m.runWhenIdle(ctx, func(op *operation) {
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
	e := m.newLogin(spent.With(grant, m.cfg.Now()))
	e.knownPairs = append([]tokenPair{pairOf(spent)}, e.knownPairs...)
	if installErr := m.install(ctx, change, e); installErr != nil {
		return nil, installErr
	}
	return e.token, err
}

// runWhenIdle runs work once no other operation is current, and waits for it. The work goes on
// if the caller leaves, since a refresh token may be spent by then.
func (m *Manager) runWhenIdle(ctx context.Context, work func(*operation)) (*operation, error) {
	op, err := m.beginWhenIdle(ctx)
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
