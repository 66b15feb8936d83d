package terrascale

import (
	"context"

	"github.com/terrascale-go/terrascale/internal/operr"
)

// refreshByHand is Auth.RefreshToken. The session's own token goes through the
// same flights as an automatic refresh.
func (s *session) refreshByHand(ctx context.Context, refreshToken string) (Token, error) {
	ticket := s.tickets.Add(1)
	if refreshToken == "" {
		h, err := s.refreshHeld(ctx, s.active.Load())
		return tokenOf(h), err
	}

	select {
	case s.resume <- struct{}{}:
	case <-ctx.Done():
		return Token{}, operr.Ended(ctx)
	}
	own, err := s.ownIfItHad(ctx, refreshToken)
	if err == nil && own == nil {
		return s.resumeFrom(ctx, ticket, refreshToken)
	}
	<-s.resume
	if err != nil {
		return Token{}, err
	}
	s.dropOverride(ticket)
	if own.Token.RefreshToken == refreshToken {
		own, err = s.refreshHeld(ctx, own)
	} else { // spent already, and its successor is the answer
		own, err = s.tokenFor(ctx, own)
	}
	return tokenOf(own), err
}

func tokenOf(h *held) Token {
	if h == nil {
		return Token{}
	}
	return h.Token
}

// refreshHeld replaces h, unless another flight does so first.
func (s *session) refreshHeld(ctx context.Context, h *held) (*held, error) {
	if h == nil {
		var err error
		if h, err = s.token(ctx); err != nil {
			return nil, err
		}
	}
	if h.fixed {
		return nil, invalid("a token given to SetAccessToken has no refresh token")
	}
	if err := s.lockIdle(ctx); err != nil {
		return nil, err
	}
	if s.closed || s.own == nil || s.own.bearer != h.bearer {
		s.mu.Unlock()
		return s.tokenFor(ctx, h)
	}
	f := s.launchRenewal(ctx, h)
	s.mu.Unlock()
	if err := f.wait(ctx); err != nil {
		return nil, err
	}
	if f.err != nil {
		return nil, f.err
	}
	return s.tokenFor(ctx, h)
}

// ownIfItHad returns the session that refreshToken belongs to, if that is the
// one in memory or in the store.
func (s *session) ownIfItHad(ctx context.Context, refreshToken string) (*held, error) {
	if err := s.lockIdle(ctx); err != nil {
		return nil, err
	}
	own := s.own
	if own.hadRefreshToken(refreshToken) || s.store == nil || s.loggedOut || s.closed {
		s.mu.Unlock()
	} else {
		f := s.launchSync(ctx)
		s.mu.Unlock()
		if err := f.wait(ctx); err != nil {
			return nil, err
		}
		own = f.result
	}
	if !own.hadRefreshToken(refreshToken) {
		own = nil
	}
	return own, nil
}

// resumeFrom makes a session of a refresh token from elsewhere, and releases
// s.resume. It runs on if the caller leaves, since the token is spent by then.
func (s *session) resumeFrom(ctx context.Context, ticket uint64, refreshToken string) (Token, error) {
	s.mu.Lock()
	if s.closed {
		s.mu.Unlock()
		<-s.resume
		return Token{}, ErrClosed
	}
	var h *held
	done := make(chan error, 1)
	s.workers.Go(func() {
		defer func() { <-s.resume }()
		ctx := context.WithoutCancel(ctx)
		reply, err := s.refresh(ctx, refreshToken)
		if err == nil {
			spent := Session{Endpoint: s.core.base.String(), Token: Token{RefreshToken: refreshToken}}
			h = newHeld(reissued(spent, reply, s.now()))
			h.earlier = []Token{spent.Token}
			err = s.choose(ctx, ticket, h)
		}
		done <- err
	})
	s.mu.Unlock()
	select {
	case err := <-done:
		if err != nil {
			return Token{}, err
		}
		return h.Token, nil
	case <-ctx.Done():
		return Token{}, operr.Ended(ctx)
	}
}
