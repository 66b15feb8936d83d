package session

// state is an immutable snapshot of all that a Manager knows.
type state struct {
	entry
	// refused is the entry's token once the server has answered it with a 401.
	refused *Token

	// static is the token from SetAccessToken, which calls use in place of the entry's.
	// staticErr is why it can't be used.
	static    *Token
	staticErr error

	// currentOp is the operation whose result will count. running also has the canceled
	// operations that have yet to end.
	currentOp *operation
	running   []*operation
	// lastChange is the number of the latest login, switch or logout to take effect.
	lastChange uint64

	loggedOut, closed bool

	// saveTries and stopSaveTimer belong to the timer that repeats a failed save.
	saveTries     int
	stopSaveTimer func() bool
}

// activeToken is the token for calls, usable or not.
func (s *state) activeToken() *Token {
	if s.static != nil {
		return s.static
	}
	return s.token
}

// acceptedToken is the active token, or nil if it is refused or logged out.
func (s *state) acceptedToken() *Token {
	t := s.activeToken()
	refused := s.staticErr != nil || t == s.refused
	loggedOut := t != s.static && s.sync == removed
	if refused || loggedOut {
		return nil
	}
	return t
}

// clearStatic lets calls use the session's own token again.
func (s *state) clearStatic() {
	s.static = nil
	s.staticErr = nil
}
