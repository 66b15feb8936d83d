package session

import (
	"context"
	"errors"
	"fmt"

	"github.com/terrascale-go/terrascale/internal/operr"
)

// LoginRequest is what an automatic login needs to know.
type LoginRequest struct {
	// Waits ends when waiting for a code should stop, though requests may finish.
	Waits context.Context //nolint:containedctx // one call's arguments
	// OrganizationID is where the session must be, or empty for anywhere.
	OrganizationID string
	// Previous is the last token of the session that has ended, if there was one.
	// Usable says that its access token still works.
	Previous *Token
	Usable   bool
}

// renew does the least that gives a fresh token: adopt the stored one, refresh,
// or log in. It refreshes force, which may be nil, even if that is fresh.
func (m *Manager) renew(op *operation, force *Token) {
	if force != nil || !m.loadUnlocked(op) {
		m.renewLocked(op, force)
	}
	if op.err == nil {
		op.renewed = op.token
	} else if op.token != nil {
		op.retryAt = m.cfg.Now().Add(max(op.token.CoolDown(), m.cfg.RetryAfter(op.err)))
	}
}

func (m *Manager) renewLocked(op *operation, force *Token) {
	unlock, storeErr := m.lockAndLoad(op.waits, op)
	defer unlock()
	op.err = operr.Guard(func() error {
		switch {
		case storeErr == nil || op.unsaved() && !op.borrows(): // an unsaved pair is ours alone to spend
			if op.token != force && m.fresh(op) {
				return nil
			}
			return m.refreshOrLogIn(op, op.token == force)
		case errors.Is(storeErr, ErrUnavailable) && op.token != nil && !m.usable(op) && m.canLogIn(op.token):
			return m.logIn(op) // which takes nothing from the other clients
		}
		return storeErr
	})
	m.save(op, storeErr)
}

func (m *Manager) refreshOrLogIn(op *operation, forced bool) error {
	// Asked to refresh, a client doesn't take another's word for a rejection.
	if op.token != nil && op.standing != removed && (op.ended == nil || forced && errors.Is(op.ended, errRejected)) {
		if spared, err := m.spareRefreshToken(op, forced); spared {
			return err
		}
		err := m.refresh(op)
		if !errors.Is(err, ErrExpired) {
			return err
		}
		// The store may hold a successor, from a client that refreshed while this process
		// was paused past its lease, or one that was passed over for looking older.
		if op.ended = err; m.cfg.Store != nil && !op.unsaved() {
			_ = m.load(op.waits, op, m.cfg.Store.Load) // if this fails, the rejection stands
		}
		switch {
		case op.ended == nil && m.usable(op):
			return nil
		case op.ended == nil:
			return m.refreshOrLogIn(op, false)
		}
	}
	switch {
	case m.canLogIn(op.token):
		return m.logIn(op)
	case op.token == nil:
		return errEmptyStore
	case op.standing == removed:
		return errRemoved
	}
	return op.ended
}

// spareRefreshToken does without a shared refresh token whose successor couldn't
// be saved, for as long as there is another way.
func (m *Manager) spareRefreshToken(op *operation, forced bool) (spared bool, err error) {
	if op.unsaved() || m.cfg.CheckWritable == nil {
		return false, nil
	}
	switch err = m.cfg.CheckWritable(); {
	case err == nil:
		return false, nil
	case m.usable(op) && !forced:
		return true, fmt.Errorf("the refresh is put off, since its tokens couldn't be saved: %w", err)
	case m.canLogIn(op.token):
		err = m.logIn(op)
		return !Ended(err), err
	}
	return false, nil
}

func (m *Manager) fresh(op *operation) bool { return m.usable(op) && op.token.Fresh(m.cfg.Now()) }

func (m *Manager) usable(op *operation) bool {
	return op.token.Valid(m.cfg.Now()) && op.token != m.state.Load().refused && op.standing != removed
}

func (m *Manager) refresh(op *operation) error {
	if op.token.RefreshToken == "" {
		return errNoRefreshToken
	}
	if err := op.pause.Err(m.cfg.Now()); err != nil {
		return err
	}
	grant, err := m.cfg.Refresh(op.ctx, op.token.RefreshToken)
	if delay := m.cfg.RetryAfter(err); delay > 0 {
		op.pause = Pause{m.cfg.Now().Add(delay), err}
	}
	// The old refresh token is spent, so whatever has arrived is kept, even with an error.
	switch next := op.token.Session; {
	case grant.AccessToken != "":
		m.accept(op, next.With(grant, m.cfg.Now()), "terrascale: token refreshed")
	case grant.RefreshToken != "":
		next.RefreshToken = grant.RefreshToken
		m.keep(op, next)
	}
	return err
}

func (m *Manager) logIn(op *operation) error {
	req := LoginRequest{Waits: op.waits, OrganizationID: m.cfg.OrganizationID, Previous: op.token, Usable: m.usable(op)}
	if op.token != nil {
		req.OrganizationID = op.token.OrganizationID
	}
	grant, err := m.cfg.LogIn(op.ctx, req)
	if err == nil {
		// The email is kept as configured, which is what canLogIn compares.
		m.accept(op, Session{Endpoint: m.cfg.Endpoint, Email: m.cfg.Email}.With(grant, m.cfg.Now()), "terrascale: logged in")
	}
	return err
}

// keep gives op new tokens, which the store has yet to see.
func (m *Manager) keep(op *operation, next Session) {
	if m.cfg.Store != nil {
		next, op.standing = next.after(op.seen), op.standing.whenRenewed()
		if op.token != nil { // which a save that seemed to fail may have stored
			next = next.after(op.token.IssuedAt)
		}
	}
	op.entry = op.next(next)
}

func (m *Manager) accept(op *operation, next Session, message string) {
	m.keep(op, next)
	m.cfg.Logger.InfoContext(op.ctx, message, "expiresAt", next.ExpiresAt)
}
