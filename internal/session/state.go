package session

// state is all that a Manager knows.
type state struct {
	entry
	refused *Token // the entry's token, once it has drawn a 401

	static    *Token // from SetAccessToken; it stands in front of the entry
	staticErr error  // why static can't be used

	current    *operation
	running    []*operation // the current one, and canceled ones that have yet to end
	lastChange uint64       // the latest login, switch or logout to take effect

	loggedOut, closed bool
	saveTries         int
	stopSaveTimer     func() bool
}

// active is the token for calls, usable or not.
func (s *state) active() *Token {
	if s.static != nil {
		return s.static
	}
	return s.token
}

// accepted is the active token, or nil if it is refused or logged out.
func (s *state) accepted() *Token {
	t := s.active()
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
