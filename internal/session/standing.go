package session

import (
	"slices"
)

// standing is how the session in memory relates to the one in the store.
type standing int

const (
	detached standing = iota // there is no session or no store
	loaded                   // this client read it from the store
	saved                    // this client wrote it to the store, and so checks on it at Close
	removed                  // the store held it, and is now empty

	// The rest are unsaved.
	loggingIn // a login, which will replace whatever it first finds in the store
	switching // a switch, which will replace the first session it finds of the same user
	creating  // the store was empty
	updating  // the store holds what came before
)

func (e entry) unsaved() bool { return e.standing >= loggingIn }

// whenEmpty is the standing after finding the store empty.
func (s standing) whenEmpty() standing {
	switch s {
	case loaded, saved, switching, updating:
		return removed
	case loggingIn:
		return creating
	case detached, removed, creating:
	}
	return s
}

// whenRenewed is the standing after a refresh or an automatic login.
func (s standing) whenRenewed() standing {
	switch s {
	case detached, removed:
		return creating
	case loaded, saved:
		return updating
	case loggingIn, switching, creating, updating:
	}
	return s
}

// reconcile brings op into line with what the store holds.
func (m *Manager) reconcile(op *operation, found record) error {
	op.found = found
	if found.empty() {
		op.standing = op.standing.whenEmpty()
		return nil
	}
	if op.mayReplace(found) {
		op.prepareToReplace(found)
		return nil
	}
	if op.unsaved() {
		op.standing = updating
	}

	known := slices.Contains(op.history, found.pair) || found.pair == op.replaces.pair
	mismatch := m.mismatch(op.token, found.Session)
	switch {
	case op.holds(found):
		op.confirm(found)
	case known && (op.ended == nil || op.unsaved() || found.rejected), m.yields(op, found):
		op.saveAgain(found)
	case mismatch != nil && !op.switchedFrom(found):
		return mismatch
	case op.surelyOutlives(found):
		op.saveAgain(found)
	case op.mayOutlive(found):
		// Only a refresh can tell. It replaces the stored session, or else ends this one.
		op.standing = saved
	default:
		m.adopt(op, found)
	}
	return nil
}

// mayReplace tells whether found is what an unsaved login or switch overwrites. Once
// that has seen one session, any other is newer, and so are its own descendants.
func (e entry) mayReplace(found record) bool {
	switch from := originOf(found.Session); {
	case e.standing == loggingIn, e.standing == switching && sameUser(found.Session, e.token.Session):
		return true
	case from == e.replaces.origin, from == e.lender.origin:
		return from != originOf(e.token.Session)
	}
	return false
}

func (op *operation) prepareToReplace(found record) {
	next := op.token.Session
	if op.borrows() && op.lender.origin == originOf(found.Session) && !op.hadRefreshToken(found.RefreshToken) && !op.looksOlder(found) {
		next.RefreshToken, op.lender.pair = found.RefreshToken, found.pair // a replica has spent the borrowed one
	}
	op.standing, op.seen, op.replaces = updating, found.IssuedAt, predecessor{originOf(found.Session), found.pair}
	op.succeed(found, next)
}

// succeed makes next, a form of the present session, the one that follows found in the store.
func (op *operation) succeed(found record, next Session) {
	if next = next.after(found.IssuedAt); next != op.token.Session {
		ended := op.ended
		op.entry = op.next(next)
		op.ended = ended
	}
}

// borrows tells whether an unsaved switch, which brought no refresh token of its own,
// still shares one with the clients of the stored session.
func (e entry) borrows() bool {
	return e.token != nil && e.history[len(e.history)-1].refresh == e.lender.pair.refresh
}

// holds tells whether found has the session's present tokens.
func (e entry) holds(found record) bool {
	return e.token != nil && e.history[len(e.history)-1] == found.pair
}

func (op *operation) confirm(found record) {
	if op.seen = found.IssuedAt; op.standing == removed {
		op.standing = saved
	}
	if found.rejected && op.ended == nil {
		op.ended = errRejected
	}
}

// saveAgain puts the session back in a store that has lost it, unless it has ended too.
func (op *operation) saveAgain(found record) {
	switch {
	case op.token == nil:
	case op.ended != nil && !op.unsaved():
		op.standing = loaded
	case found.rejected: // a later date would only make these tokens outrank their own successors
		op.standing = updating
	default:
		op.standing = updating
		op.succeed(found, op.token.Session)
	}
}

// looksOlder tells whether found is dated before what the store has held already. That
// is no proof, since an older release dates a session by its own clock alone.
func (e entry) looksOlder(found record) bool {
	return !found.IssuedAt.IsZero() && found.IssuedAt.Before(e.seen)
}

// mayOutlive tells whether the session may be alive where found is not: found looks
// older, or is another login that has ended.
func (e entry) mayOutlive(found record) bool {
	return e.token != nil && e.ended == nil && (e.looksOlder(found) || found.rejected && !found.LoggedInAt.Equal(e.token.LoggedInAt))
}

// surelyOutlives tells whether nothing is lost by replacing found: it is older and has
// ended, or this client has tokens that nobody else can have spent.
func (e entry) surelyOutlives(found record) bool {
	if e.unsaved() {
		return e.looksOlder(found) || e.mayOutlive(found) || e.hadRefreshToken(found.RefreshToken)
	}
	return e.looksOlder(found) && found.rejected
}

// switchedFrom tells whether found is the same login before a switch that the store has lost.
func (e entry) switchedFrom(found record) bool {
	return e.mayOutlive(found) && found.Endpoint == e.token.Endpoint && sameUser(found.Session, e.token.Session) && found.LoggedInAt.Equal(e.token.LoggedInAt)
}

func (m *Manager) adopt(op *operation, found record) {
	if op.looksOlder(found) {
		op.history = nil // which would take the later tokens for earlier ones
	}
	op.entry = op.next(found.Session)
	op.standing, op.replaces, op.lender = loaded, predecessor{}, predecessor{}
	op.confirm(found)
	m.cfg.Logger.InfoContext(op.ctx, "terrascale: session loaded from the store", "expiresAt", found.ExpiresAt)
}

// loginLost tells whether a login or a switch met a logout before it was ever saved.
func (e entry) loginLost() bool { return e.standing == removed && e.replaces.origin != (origin{}) }

// predecessor is the stored session that a login or a switch replaces.
type predecessor struct {
	origin origin // zero once it is replaced
	pair   pair   // kept, to know it if the store goes back to it
}
