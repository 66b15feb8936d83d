package terrascale

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"
)

// launchRenewal starts the one renewal that all callers share. If replace is
// set, that pair is refreshed even though it is fresh. It needs s.mu.
func (s *session) launchRenewal(ctx context.Context, replace *held) *flight {
	f := s.begin(ctx)
	f.renews = true
	s.workers.Go(func() {
		next, err := s.renew(f, replace)
		if err != nil {
			if f.ctx.Err() == nil && !errors.Is(err, errNoSession) {
				s.logger.WarnContext(f.ctx, "terrascale: session not renewed", "cause", err.Error())
			}
			err = &renewalError{err}
		}
		s.land(f, next, err)
	})
	return f
}

// renew does, under the store's lock, the least that gives a fresh token: adopt
// the stored one, refresh, or log in. Its session counts even with an error.
func (s *session) renew(f *flight, replace *held) (*held, error) {
	h, unlock, storeErr := s.lockAndLoad(f.patience, f)
	defer unlock()
	// An unsaved pair is ours alone to spend. Any other may be shared, and
	// spending it without the store would lock the other clients out.
	if storeErr != nil && !h.unsaved() {
		return h, storeErr
	}
	var err error
	if !h.fresh(s.now()) || replace != nil && h.bearer == replace.bearer {
		h, err = s.refreshOrLogIn(f, h)
	}
	return s.save(f, h, storeErr), err
}

func (s *session) refreshOrLogIn(f *flight, h *held) (*held, error) {
	if h != nil && h.ended == nil {
		reply, err := s.refresh(f.ctx, h.Token.RefreshToken)
		if err == nil {
			return s.renewed(f, h, reissued(h.Session, reply, s.now()), "terrascale: token refreshed"), nil
		}
		if !errors.Is(err, ErrSessionExpired) {
			return h, err
		}
		h = h.with(func(h *held) { h.ended = &renewalError{err} })
	}
	switch {
	case s.login.canFollow(h):
		next, err := s.login.run(f, h)
		if err != nil {
			return h, err
		}
		return s.renewed(f, h, next, "terrascale: logged in"), nil
	case h == nil:
		return nil, errNoSession
	}
	return h, h.ended
}

var errNoSession = fmt.Errorf("%w: the token store is empty", ErrNotLoggedIn)

func (s *session) renewed(f *flight, h *held, next Session, message string) *held {
	s.logger.InfoContext(f.ctx, message, "expiresAt", next.Token.ExpiresAt)
	h = h.followedBy(next)
	if s.store != nil {
		h.state = max(h.state, unsavedRenewal)
	}
	return h
}

// refresh spends a refresh token. Only a definite rejection is ErrSessionExpired.
func (s *session) refresh(ctx context.Context, refreshToken string) (AuthResponse, error) {
	if refreshToken == "" {
		return AuthResponse{}, fmt.Errorf("%w: the session has no refresh token", ErrSessionExpired)
	}
	ctx, cancel := context.WithTimeout(ctx, max(time.Minute, 2*s.core.transport.Timeout))
	defer cancel()
	reply, err := fetchTokens(ctx, s.core, Request{
		Operation: "Auth.RefreshToken", Method: http.MethodPost, Route: "/auth/refresh", Public: true,
		Body: RefreshTokenRequest{RefreshToken: refreshToken}, Redact: []string{refreshToken},
		// If the first attempt spent the token, a second loses nothing more.
		Effect: EffectRead,
	})
	if apiErr, ok := errors.AsType[*APIError](err); ok && !apiErr.foreign {
		switch apiErr.StatusCode {
		case http.StatusBadRequest, http.StatusUnauthorized, http.StatusForbidden:
			return reply, fmt.Errorf("%w: %w", ErrSessionExpired, err)
		}
	}
	return reply, err
}

func retryAfter(err error) time.Duration {
	if apiErr, ok := errors.AsType[*APIError](err); ok {
		return apiErr.RetryAfter
	}
	return 0
}
