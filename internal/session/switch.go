package session

import (
	"context"
	"time"
)

// switchWithNewRefreshToken installs next, the result of a switch from the given token.
func (m *Manager) switchWithNewRefreshToken(ctx context.Context, change uint64, next entry, from *Token) error {
	return m.runChange(ctx, change, func(ctx context.Context, op, canceled *operation) {
		previous := latestEntry(ctx, op, canceled)
		op.entry = next
		if previous.actsAs(from) && previous.sync.wasStored() {
			op.inheritSyncState(previous)
		} else if op.isUnsaved() {
			op.countAsNewLogin()
		}
		m.syncStore(ctx, op)
	})
}

// inheritSyncState gives a switch the place in the store of the session that it came from,
// so that a logout of that session ends the switched one too.
func (e *entry) inheritSyncState(previous entry) {
	e.token = previous.prepareSuccessor(e.token)
	e.storedIssuedAt = previous.storedIssuedAt
	e.replacedPairs = previous.replacedPairs
	e.overwrites = previous.overwrites
	e.sync = switching
}

// countAsNewLogin is for a switch that won't follow its own login in the store. It can't
// know that login's latest date, so other clients might take it for an earlier save.
func (e *entry) countAsNewLogin() {
	e.token = e.token.withDates(e.token.IssuedAt, e.token.IssuedAt)
	e.storedIssuedAt = time.Time{}
}

// switchWithSameRefreshToken is for a switch that brought no refresh token of its own. It goes
// on with the session's latest, which others may share and spend. So it is saved as a refresh
// is: over the very tokens that it came from, and no others.
func (m *Manager) switchWithSameRefreshToken(ctx context.Context, change uint64, next entry, grant Grant, from *Token) error {
	// Canceling a refresh would lose the refresh token. The refresh's own callers hear of a failure.
	_ = m.Wait(context.WithoutCancel(ctx))
	return m.runChange(ctx, change, func(ctx context.Context, op, canceled *operation) {
		op.entry = latestEntry(ctx, op, canceled)
		if !op.actsAs(from) {
			op.entry = next
			op.countAsNewLogin()
			m.syncStore(ctx, op)
			return
		}
		unlock, err := m.lockAndLoad(ctx, op)
		defer unlock()
		m.switchAccessToken(op, grant)
		m.save(op, err)
	})
}

// switchAccessToken gives the session the access token and the organization of grant.
func (m *Manager) switchAccessToken(op *operation, grant Grant) {
	grant.RefreshToken = ""
	switched := op.token.With(grant, m.cfg.Now())

	// The former access tokens are another organization's, and no longer this session's own.
	var held []tokenPair
	for _, p := range op.knownPairs {
		held = append(held, tokenPair{refresh: p.refresh})
	}
	op.knownPairs = held

	loggedOut := op.sync == removed
	m.setUnsavedTokens(op, switched)
	op.token.Identity = identityOf(switched)
	if loggedOut {
		op.sync = removed
	}
}

// latestEntry returns the session that op began with, or what the operation that it canceled
// has made of it. That one may still have refreshed or saved it.
func latestEntry(ctx context.Context, op, canceled *operation) entry {
	if canceled == nil {
		return op.entry
	}
	if err := canceled.wait(ctx); err != nil {
		return op.entry
	}
	return canceled.entry
}

// actsAs reports whether the session has the user and the organization of t.
func (e entry) actsAs(t *Token) bool { return e.token != nil && e.token.Identity == t.Identity }
