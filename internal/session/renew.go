package session

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/terrascale-go/terrascale/internal/backoff"
	"github.com/terrascale-go/terrascale/internal/operr"
)

// The pause after a rejected refresh doubles from the first of these to the second.
const (
	firstRejectionPause   = time.Minute
	longestRejectionPause = time.Hour
)

// LoginRequest is what an automatic login needs to know.
type LoginRequest struct {
	// WaitCtx ends when waiting for a code should stop, though requests may finish.
	WaitCtx context.Context //nolint:containedctx // one call's arguments
	// OrganizationID is where the session must be, or empty for any organization.
	OrganizationID string
	// Previous is the last token of the session that has ended, if there was one.
	// Usable says that its access token still works.
	Previous *Token
	Usable   bool
}

// renew does the least that gives a fresh token: adopt the stored one, refresh,
// or log in. If toReplace isn't nil, that token is refreshed even if it is fresh.
func (m *Manager) renew(op *operation, toReplace *Token) {
	done := false
	if toReplace == nil {
		done = m.loadUnlocked(op)
	}
	if !done {
		m.renewLocked(op, toReplace)
	}
	if op.err == nil {
		op.renewed = op.token
	} else if op.token != nil {
		delay := max(op.token.EarlyRefreshBackoff(), m.cfg.RetryAfter(op.err))
		op.nextEarlyRefresh = m.cfg.Now().Add(delay)
	}
}

func (m *Manager) renewLocked(op *operation, toReplace *Token) {
	unlock, storeErr := m.lockAndLoad(op.waitCtx, op)
	defer unlock()
	op.err = operr.Guard(func() error { return m.renewAfterLoad(op, toReplace, storeErr) })
	m.save(op, storeErr)
}

// renewAfterLoad gets new tokens, unless the load has brought fresh ones. If the store has
// failed, it spends no refresh token that other clients may share.
func (m *Manager) renewAfterLoad(op *operation, toReplace *Token, storeErr error) error {
	if storeErr != nil && !op.ownsRefreshToken() {
		tokenExpired := op.token != nil && !m.hasUsableToken(op)
		storeIsDown := errors.Is(storeErr, ErrUnavailable)
		if storeIsDown && tokenExpired && m.canLogIn(op.token) {
			return m.logIn(op) // A login takes nothing from the other clients.
		}
		return storeErr
	}
	forced := toReplace != nil && op.token == toReplace
	if !forced && m.hasFreshToken(op) {
		return nil
	}
	return m.refreshOrLogIn(op, forced)
}

// refreshOrLogIn logs in only if there is no session to refresh, or its refresh is rejected.
func (m *Manager) refreshOrLogIn(op *operation, forced bool) error {
	err := m.refreshOrAdopt(op, forced)
	rejected := errors.Is(err, ErrExpired)
	needsLogin := rejected || errors.Is(err, ErrNotLoggedIn)
	if !needsLogin || !m.canLogIn(op.token) {
		return err
	}
	err = m.logIn(op)
	if rejected && errors.Is(err, ErrLostOrganization) {
		m.markAbandoned(op)
	}
	return err
}

// refreshOrAdopt refreshes the session. If that is rejected, it goes on with other tokens
// that the store may hold.
func (m *Manager) refreshOrAdopt(op *operation, forced bool) error {
	switch {
	case op.token == nil:
		return errEmptyStore
	case op.sync == removed:
		return errRemoved
	}
	if err := op.rejection(m.cfg.Now()); err != nil {
		return err
	}
	avoided, err := m.avoidUnsavableRefresh(op, forced)
	if avoided {
		return err
	}
	refreshErr := m.refresh(op)
	rejected := errors.Is(refreshErr, ErrExpired)
	storeMayBeNewer := m.cfg.Store != nil && !op.isUnsaved()
	if !rejected || !storeMayBeNewer {
		return refreshErr
	}

	// Another client may have refreshed while this process was paused past its lease,
	// or the tokens that seemed earlier may be the live ones.
	loadErr := m.load(op.waitCtx, op, m.cfg.Store.Load)
	adopted := loadErr == nil && op.verdict == behind
	switch {
	case errors.Is(loadErr, ErrMismatch):
		return loadErr
	case op.sync == removed:
		return errRemoved
	case !adopted:
		return refreshErr
	case m.hasUsableToken(op):
		return nil
	}
	return m.refreshOrAdopt(op, false)
}

// markAbandoned gives up a session whose refresh token is rejected and whose organization refuses
// a new login. Without a refresh token, its record gives way to a login in another organization.
func (m *Manager) markAbandoned(op *operation) {
	if m.cfg.Store == nil || op.token.RefreshToken == "" {
		return
	}
	ended := op.token.Session
	ended.RefreshToken = ""
	ended.ExpiresAt = storableTime(m.cfg.Now()) // Nobody is to send the access token again either.
	m.setUnsavedTokens(op, ended)
}

// avoidUnsavableRefresh keeps a shared refresh token unspent if its successor couldn't be
// saved, for as long as the access token works or a login can replace it. If avoided is
// true, err is the renewal's result.
func (m *Manager) avoidUnsavableRefresh(op *operation, forced bool) (avoided bool, err error) {
	if op.isUnsaved() || m.cfg.CheckWritable == nil {
		return false, nil
	}
	err = m.cfg.CheckWritable()
	switch {
	case err == nil:
		return false, nil
	case m.hasUsableToken(op) && !forced:
		return true, fmt.Errorf("the refresh is put off, since its tokens couldn't be saved: %w", err)
	case m.canLogIn(op.token):
		err = m.logIn(op)
		if !Ended(err) {
			return true, err
		}
		// The login has failed for good, so the refresh is all that is left.
	}
	return false, nil
}

func (m *Manager) hasFreshToken(op *operation) bool {
	return m.hasUsableToken(op) && op.token.Fresh(m.cfg.Now())
}

func (m *Manager) hasUsableToken(op *operation) bool {
	return op.token.Valid(m.cfg.Now()) && op.token != m.state.Load().refused && op.sync != removed
}

func (m *Manager) refresh(op *operation) error {
	if err := op.pause.Err(m.cfg.Now()); err != nil {
		return err
	}
	if op.token.RefreshToken == "" {
		m.pauseAfter(op, errNoRefreshToken)
		return errNoRefreshToken
	}
	grant, err := m.cfg.Refresh(op.ctx, op.token.RefreshToken)
	m.pauseAfter(op, err)
	// The old refresh token is spent, so whatever has arrived is kept, even with an error.
	next := op.token.Session
	switch {
	case grant.AccessToken != "":
		m.setAndLogTokens(op, next.With(grant, m.cfg.Now()), "terrascale: token refreshed")
	case grant.RefreshToken != "":
		next.RefreshToken = grant.RefreshToken
		m.setUnsavedTokens(op, next)
	}
	return err
}

// pauseAfter starts the pause, if any, that the result of a refresh calls for. A rejection
// is only a pause, since it may have come from a gateway and left the token unspent.
func (m *Manager) pauseAfter(op *operation, err error) {
	delay := m.cfg.RetryAfter(err)
	if errors.Is(err, ErrExpired) {
		policy := backoff.Policy{Base: firstRejectionPause, Max: longestRejectionPause}
		delay = max(delay, policy.Ceiling(op.rejections))
		op.rejections++
	}
	if delay > 0 {
		op.pause = Pause{Until: m.cfg.Now().Add(delay), Cause: err}
	}
}

func (m *Manager) logIn(op *operation) error {
	req := LoginRequest{WaitCtx: op.waitCtx, OrganizationID: m.cfg.OrganizationID, Previous: op.token, Usable: m.hasUsableToken(op)}
	if op.token != nil {
		req.OrganizationID = op.token.OrganizationID
	}
	grant, err := m.cfg.LogIn(op.ctx, req)
	if err == nil {
		// The email is kept as configured, which is what canLogIn compares.
		account := Session{Endpoint: m.cfg.Endpoint, Email: m.cfg.Email}
		m.setAndLogTokens(op, account.With(grant, m.cfg.Now()), "terrascale: logged in")
	}
	return err
}

// setUnsavedTokens gives op new tokens, which the store has yet to see.
func (m *Manager) setUnsavedTokens(op *operation, next Session) {
	t := NewToken(next)
	if m.cfg.Store != nil {
		t = op.prepareSuccessor(t)
		op.sync = op.sync.afterRenewal()
	}
	op.setToken(t)
}

func (m *Manager) setAndLogTokens(op *operation, next Session, message string) {
	m.setUnsavedTokens(op, next)
	m.cfg.Logger.InfoContext(op.ctx, message, "expiresAt", next.ExpiresAt)
}
