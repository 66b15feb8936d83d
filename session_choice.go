package terrascale

import (
	"cmp"
	"context"
	"errors"
	"fmt"
)

// A choice is an explicit login, switch, SetAccessToken or Logout. Each takes a
// ticket as it begins, and gives way to any later one that has taken effect.

var errOvertaken = fmt.Errorf("%w: a later login, switch or logout came first", ErrSessionMismatch)

// loginSession is the session that a login's reply begins.
func (s *session) loginSession(reply AuthResponse) Session {
	return reissued(Session{
		Endpoint: s.core.base.String(), UserID: reply.UserID, Email: reply.Email, OrganizationID: reply.PersonalOrgID,
	}, reply, s.now())
}

func (s *session) enter(ctx context.Context, ticket uint64, reply AuthResponse) error {
	return s.choose(ctx, ticket, newHeld(s.loginSession(reply)))
}

// enterOrganization installs the reply to a switch that was sent as from.
func (s *session) enterOrganization(ctx context.Context, ticket uint64, from *held, organizationID string, reply AuthResponse) error {
	if !from.fixed && (reply.RefreshToken == "" || from.hadRefreshToken(reply.RefreshToken)) {
		// The old refresh token carries on, and a refresh may be replacing it.
		_ = s.lockIdle(context.WithoutCancel(ctx)) // fails only with its context
		if s.own != nil && s.own.who == from.who {
			from = s.own
		}
		s.mu.Unlock()
		reply.RefreshToken = ""
	}
	next := from.Session
	next.Endpoint, next.OrganizationID = s.core.base.String(), organizationID
	next.UserID, next.Email = cmp.Or(next.UserID, reply.UserID), cmp.Or(next.Email, reply.Email)
	return s.choose(ctx, ticket, newHeld(reissued(next, reply, s.now())))
}

// choose saves h and makes it the session. If ctx ends while the store is
// locked, h is the session all the same and is saved later.
func (s *session) choose(ctx context.Context, ticket uint64, h *held) error {
	s.mu.Lock()
	if ticket < s.chosen {
		s.mu.Unlock()
		return errOvertaken
	}
	s.chosen = ticket
	f := s.begin(ctx)
	s.mu.Unlock()

	if s.store != nil {
		h.state = unsavedChoice
		unlock, err := s.lock(ctx)
		h = s.save(f, h, err)
		unlock()
		if err := f.saveErr; errors.Is(err, errNewerFormat) { // no retry will get past this
			f.saveErr = nil
			s.land(f, f.from, nil)
			return err
		}
	}
	s.mu.Lock()
	if s.flight == f {
		s.loggedOut = false
		if s.chosen == ticket {
			s.override = nil
		}
	}
	s.mu.Unlock()
	if s.land(f, h, nil); f.overtaken {
		return errOvertaken
	}
	s.login.forgetFailures()
	return nil
}

func (s *session) setAccessToken(pasted string) {
	accessToken, err := cleanBearer("token given to SetAccessToken", pasted)
	h := newHeld(Session{Token: Token{AccessToken: accessToken}})
	h.fixed = true
	h.ended = fmt.Errorf("%w: the server refused the token given to SetAccessToken", ErrSessionExpired)
	if err != nil {
		h.ended = fmt.Errorf("%w: %w", ErrNotLoggedIn, err)
		h.refused.Store(true)
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	if err == nil && s.own.had(func(t Token) bool { return t.AccessToken == accessToken }) {
		if s.override == nil {
			return // no change, so no choice that could overtake a login
		}
		h = nil
	}
	// The client's own session goes on underneath: a refresh in flight must
	// still reach the store.
	s.chosen, s.override = s.tickets.Add(1), h
	s.publish()
}

func (s *session) dropOverride(ticket uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.override != nil && ticket > s.chosen {
		s.chosen, s.override = ticket, nil
		s.publish()
	}
}

func (s *session) logout(ctx context.Context) error {
	s.mu.Lock()
	if s.flight != nil {
		s.flight.cancel()
	}
	s.chosen, s.loggedOut = s.tickets.Add(1), true
	s.flight, s.own, s.override = nil, nil, nil
	s.publish()
	s.scheduleSave()
	s.mu.Unlock()
	if s.store == nil {
		return nil
	}

	unlock, err := s.lock(ctx)
	defer unlock()
	if err != nil {
		return err
	}
	s.mu.Lock()
	loginSince := !s.loggedOut || s.flight != nil
	s.mu.Unlock()
	if loginSince {
		return nil // it replaces what is stored
	}
	if err := s.store.Clear(ctx); err != nil {
		return fmt.Errorf("clearing the token store: %w", err)
	}
	return nil
}
