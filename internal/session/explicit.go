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
	var e entry
	if from != nil {
		base = from.Session
		if !from.static && (grant.RefreshToken == "" || m.state.Load().hadRefreshToken(grant.RefreshToken)) {
			base, e = m.borrowRefreshToken(ctx, from)
			grant.RefreshToken = ""
		}
	}
	base.Endpoint = m.cfg.Endpoint
	return m.install(ctx, change, m.asLogin(e.next(base.With(grant, m.cfg.Now()))), from)
}

// borrowRefreshToken is for a switch that brought no new refresh token, so that the old
// one carries on. It returns the session with that token, and what is known of its past.
func (m *Manager) borrowRefreshToken(ctx context.Context, from *Token) (base Session, e entry) {
	_ = m.Wait(context.WithoutCancel(ctx)) // a refresh may be replacing it, and its callers hear of a failure
	previous := m.state.Load().entry
	if previous.token == nil || previous.token.Identity != from.Identity {
		return from.Session, e
	}
	for _, p := range previous.history {
		e.history = append(e.history, pair{refresh: p.refresh}) // the access tokens are another organization's
	}
	if e.seen, e.lender = previous.seen, previous.lender; !previous.borrows() {
		e.lender = predecessor{originOf(previous.token.Session), pairOf(previous.token.Session)}
	}
	return previous.token.Session, e
}

func (m *Manager) asLogin(e entry) entry {
	if m.cfg.Store != nil {
		e.standing = loggingIn
	}
	return e
}

// install saves e and makes it the session. If ctx ends while the store is
// locked, e is the session all the same and is saved later.
func (m *Manager) install(ctx context.Context, change uint64, e entry, switchedFrom *Token) (err error) {
	var op, canceled *operation
	var late bool // Close may have returned, and nothing would save e later
	m.update(func(s *state) {
		if change > s.change {
			canceled, late = s.current, s.closed
			op, s.change, s.loggedOut = s.begin(ctx), change, false
		}
	})
	if op == nil {
		return errSuperseded
	}
	m.run(op, func(op *operation) {
		previous := op.entry
		op.entry, op.change = e, change
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		defer context.AfterFunc(op.waits, cancel)()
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
	if late && op.saveErr != nil {
		return fmt.Errorf("%w: %w", operr.ErrClosed, op.saveErr)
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
	if previous.token == nil || previous.token.Identity != from.Identity || previous.standing.whenEmpty() != removed {
		return
	}
	if op.standing, op.replaces.origin = switching, previous.replaces.origin; op.borrows() {
		op.standing = updating // it has no claim on a later session, which may have spent the token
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
	var last operation // for the tokens to mask
	m.update(func(s *state) {
		last.token = s.token
		s.cancelCurrent()
		s.change, s.loggedOut = m.changes.Add(1), true
		s.entry, s.refused, s.static, s.staticErr = entry{}, nil, nil, nil
		m.scheduleSave(s)
	})
	return operr.Guard(func() error { return m.clear(ctx, &last) })
}

func (m *Manager) clear(ctx context.Context, last *operation) error {
	unlock, err := m.lock(ctx)
	defer unlock()
	// A login that has come since replaces what is stored.
	if err != nil || m.cfg.Store == nil || !m.state.Load().loggedOut {
		return err
	}
	if err := last.callStore(ctx, m.cfg.Store.Clear); err != nil {
		return fmt.Errorf("clearing the token store: %w", err)
	}
	return nil
}
