package session

// syncState is how the session in memory relates to the one in the store.
type syncState int

const (
	detached syncState = iota // There is no session or no store.
	loaded                    // This client read the session from the store.
	saved                     // The store should hold our tokens, but may have lost them. Close verifies that.
	removed                   // The store held it, and is now empty.

	// In the remaining states the session is unsaved.
	loggingIn // A login will replace whatever it first finds in the store.
	switching // A switch will replace the first session that it finds of the same user.
	creating  // The store was empty.
	updating  // The store holds what came before.
)

func (s syncState) isUnsaved() bool { return s >= loggingIn }

// wasStored reports whether the store has held the session or its predecessor,
// so that an empty store means a logout.
func (s syncState) wasStored() bool {
	return s != detached && s != loggingIn && s != creating
}

// afterEmptyLoad is the state after finding the store empty.
func (s syncState) afterEmptyLoad() syncState {
	switch {
	case s.wasStored():
		return removed
	case s == loggingIn:
		return creating
	}
	return s
}

// afterRenewal is the state after a refresh or an automatic login.
func (s syncState) afterRenewal() syncState {
	switch {
	case s.isUnsaved():
		return s
	case s == loaded, s == saved:
		return updating
	}
	return creating
}
