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
	change := m.changeCounter.Add(1)
	grant, from, err := fetch()
	if err != nil || grant.AccessToken == "" {
		return err
	}
	var base Session
	if from != nil {
		base = from.Session
	}
	base.Endpoint = m.cfg.Endpoint
	next := m.newLogin(base.With(grant, m.cfg.Now()))
	if from == nil || from.static {
		return m.install(ctx, change, next)
	}
	if grant.RefreshToken == "" || m.state.Load().hadRefreshToken(grant.RefreshToken) {
		return m.switchWithSameRefreshToken(ctx, change, next, grant, from)
	}
	return m.switchWithNewRefreshToken(ctx, change, next, from)
}

// newLogin returns the entry of a session that replaces whatever is stored.
func (m *Manager) newLogin(s Session) entry {
	var e entry
	e.setToken(NewToken(s))
	if m.cfg.Store != nil {
		e.sync = loggingIn
	}
	return e
}

// install makes next the session, and saves it.
func (m *Manager) install(ctx context.Context, change uint64, next entry) error {
	return m.runChange(ctx, change, func(ctx context.Context, op, _ *operation) {
		op.entry = next
		m.syncStore(ctx, op)
	})
}

// runChange runs the work of a login or a switch, unless a later one has taken effect. change
// is its number from changeCounter. work is given the operation that this cancels, which may be
// nil. If ctx ends while the store is locked, the change takes effect anyway and is saved later.
func (m *Manager) runChange(ctx context.Context, change uint64, work func(ctx context.Context, op, canceled *operation)) error {
	var op, canceled *operation
	s := m.update(func(s *state) {
		if change > s.lastChange {
			canceled = s.currentOp
			op = s.begin(ctx)
			s.lastChange = change
			s.loggedOut = false
		}
	})
	if op == nil {
		return errSuperseded
	}
	var refusal error
	m.run(op, func(op *operation) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		stop := context.AfterFunc(op.waitCtx, cancel)
		defer stop()

		previous := op.entry
		work(ctx, op, canceled)
		if errors.Is(op.saveErr, ErrNewerFormat) { // No retry will get past this.
			refusal = op.saveErr
			op.saveErr = nil
			op.entry = previous
			return
		}
		op.changeNumber = change
	})
	switch {
	case refusal != nil:
		return refusal
	case !op.committed:
		return errSuperseded
	case s.closed && op.saveErr != nil: // Close may have returned, and nothing would save it later.
		return fmt.Errorf("%w: %w", operr.ErrClosed, op.saveErr)
	}
	return op.err
}

// SetAccessToken puts a static token in front of the session, unless it is the
// session's own. If malformed is set, calls fail with it instead.
func (m *Manager) SetAccessToken(accessToken string, malformed error) {
	m.update(func(s *state) {
		own := malformed == nil && s.hadAccessToken(accessToken)
		if own && s.static == nil {
			return // Nothing changes, so this must not supersede a login that is under way.
		}
		// The session goes on underneath: a refresh under way must still reach the store.
		s.lastChange = m.changeCounter.Add(1)
		s.clearStatic()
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
	var last operation // This tells callStore which tokens to mask in an error.
	m.update(func(s *state) {
		last.token = s.token
		s.cancelCurrent()
		s.lastChange = m.changeCounter.Add(1)
		s.loggedOut = true
		s.entry = entry{}
		s.refused = nil
		s.clearStatic()
		m.scheduleSave(s)
	})
	return operr.Guard(func() error { return m.clear(ctx, &last) })
}

func (m *Manager) clear(ctx context.Context, last *operation) error {
	unlock, err := m.lock(ctx)
	defer unlock()
	if err != nil || m.cfg.Store == nil {
		return err
	}
	if !m.state.Load().loggedOut {
		return nil // A login has come since, and replaces what is stored.
	}
	if err := last.callStore(ctx, m.cfg.Store.Clear); err != nil {
		return fmt.Errorf("clearing the token store: %w", err)
	}
	return nil
}
