package session

import (
	"strings"
	"time"
)

// verdict is how the session in memory compares with the stored one. The package
// comment has the rule as a table.
type verdict int

const (
	missing  verdict = iota // The store is empty.
	replace                 // The stored session is there to be overwritten.
	upToDate                // The store holds our tokens.
	ahead                   // The store holds earlier tokens than ours.
	conflict                // The stored session is someone else's.
	behind                  // The stored session is to be adopted.
)

// reconcile compares the session in memory with the stored one. It changes nothing.
func reconcile(cfg *Config, ours entry, stored Session, now time.Time) verdict {
	switch {
	case stored.isEmpty():
		return missing
	case ours.isMeantToReplace(stored), isAbandoned(cfg, ours.token, stored):
		return replace
	case ours.holds(stored):
		return upToDate
	case ours.isLaterThan(stored) && !ours.isSavedAndRejected(now):
		return ahead
	case mismatch(cfg, ours.token, stored) != nil:
		return conflict
	}
	return behind
}

// isMeantToReplace reports whether an unsaved login or switch may overwrite stored. It
// may overwrite the first session that it finds, and that one's refreshes. Any other
// was saved after it.
func (e entry) isMeantToReplace(stored Session) bool {
	switch {
	case !e.isUnsaved():
		return false
	case e.sync == loggingIn:
		return true
	case e.sync == switching && sameUser(stored, e.token.Session):
		return true
	}
	origin := originOf(stored)
	isOurOwn := origin == originOf(e.token.Session) // A save that seemed to fail may have worked.
	return origin == e.overwrites && !isOurOwn
}

// isAbandoned reports whether stored is what the configured user left behind in a lost
// organization, and this client logs in to another one. ours may be nil.
func isAbandoned(cfg *Config, ours *Token, stored Session) bool {
	if stored.RefreshToken != "" || cfg.LogIn == nil || cfg.OrganizationID == "" {
		return false
	}
	sameAccount := stored.Endpoint == cfg.Endpoint && strings.EqualFold(stored.Email, cfg.Email)
	if !sameAccount || stored.OrganizationID == cfg.OrganizationID {
		return false
	}
	if ours == nil {
		return true
	}
	return ours.OrganizationID == cfg.OrganizationID && sameUser(stored, ours.Session)
}

// holds reports whether stored has the session's present tokens.
func (e entry) holds(stored Session) bool {
	return e.token != nil && e.token.AccessToken == stored.AccessToken && e.token.RefreshToken == stored.RefreshToken
}

// isLaterThan reports whether stored has tokens that this client has replaced, or is
// the same login with an older date.
func (e entry) isLaterThan(stored Session) bool {
	return e.token != nil && (e.hasReplaced(stored) || e.hasSeenLaterIssuedAt(stored))
}

// hasSeenLaterIssuedAt reports whether the store has held a later date for the same login. That is
// evidence and not proof, since some earlier releases date a save by the writer's clock alone.
func (e entry) hasSeenLaterIssuedAt(stored Session) bool {
	return sameLogin(stored, e.token.Session) && !stored.IssuedAt.IsZero() && stored.IssuedAt.Before(e.storedIssuedAt)
}

// isSavedAndRejected reports whether another client may have spent the refresh token.
func (e entry) isSavedAndRejected(now time.Time) bool {
	return !e.isUnsaved() && e.rejection(now) != nil
}

// apply takes the action that goes with the verdict on stored.
func (m *Manager) apply(op *operation, stored Session) error {
	op.stored = stored
	op.verdict = reconcile(&m.cfg, op.entry, stored, m.cfg.Now())
	switch op.verdict {
	case missing:
		op.sync = op.sync.afterEmptyLoad()
	case replace:
		op.prepareToOverwrite(stored)
	case upToDate:
		op.storedIssuedAt = stored.IssuedAt
		op.keepOurs()
	case ahead:
		op.keepOurs()
		op.advanceIssuedAt(stored)
	case conflict:
		if op.isUnsaved() {
			op.sync = updating // A switch has had its one chance to replace a session.
		}
		return mismatch(&m.cfg, op.token, stored)
	case behind:
		op.adopt(stored)
		m.cfg.Logger.InfoContext(op.ctx, "terrascale: session loaded from the store", "expiresAt", stored.ExpiresAt)
	}
	return nil
}

// keepOurs notes that the store isn't empty. It doesn't make saved tokens unsaved again:
// another client may have spent them, so it is their refresh that repairs the store.
func (op *operation) keepOurs() {
	switch {
	case op.isUnsaved():
		op.sync = updating
	case op.sync == removed, op.verdict != upToDate:
		op.sync = saved
	}
}

func (op *operation) prepareToOverwrite(stored Session) {
	if op.token == nil {
		return // The automatic login will overwrite it.
	}
	if op.sync == switching && !sameLogin(stored, op.token.Session) {
		op.countAsNewLogin()
	}
	op.keepOurs()
	if op.isUnsaved() {
		op.overwrites = originOf(stored)
		op.noteReplaced(stored)
		op.advanceIssuedAt(stored)
	}
}

// advanceIssuedAt gives unsaved tokens a later date than stored, if that is of the same login.
func (op *operation) advanceIssuedAt(stored Session) {
	if !op.isUnsaved() || !sameLogin(stored, op.token.Session) {
		return
	}
	if stored.IssuedAt.After(op.storedIssuedAt) {
		op.storedIssuedAt = stored.IssuedAt
	}
	op.token = op.token.issuedAfter(stored.IssuedAt)
}

// adopt makes stored the session in memory.
func (e *entry) adopt(stored Session) {
	switch {
	case e.isLaterThan(stored):
		e.replacedPairs = nil // Ours were rejected, so they prove nothing about the order any more.
	case e.token != nil && sameLogin(stored, e.token.Session):
		e.noteReplaced(e.token.Session)
	}
	e.setToken(NewToken(stored))
	e.sync = loaded
	e.storedIssuedAt = stored.IssuedAt
	e.overwrites = origin{}
}
