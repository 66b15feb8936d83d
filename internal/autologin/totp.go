package autologin

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/terrascale-go/terrascale/internal/backoff"
	"github.com/terrascale-go/terrascale/internal/session"
)

// maxCodesPerFactor is the most codes that one login sends to a factor. It leaves room for
// other clients of the user, which spend the same codes.
const maxCodesPerFactor = 3

// totpSearch looks for a factor and a time step whose code the server accepts.
//
// A refusal may mean another factor's secret, a spent code or a wrong clock, and only the
// clock can be checked. So the search goes round-robin: every factor gets the current
// code before any of them waits for the next time step.
type totpSearch struct {
	*mfaLogin
	key        *TOTPKey
	candidates []string

	// queue has a factor ID for each code that may still be sent, in order.
	queue []string
	// refusalErr is the error for the latest refused code.
	refusalErr error
	// challengeErr is the latest error from opening a challenge.
	challengeErr error
	// pendingUsed is set once a code has been refused for the current pending login.
	pendingUsed bool
	// keepPending is set if the password must not be sent again for a new pending login.
	keepPending bool
}

func (m *mfaLogin) answerWithTOTP(ctx context.Context, factorIDs []string) (session.Grant, error) {
	key, err := m.cfg.TOTP(m.req.WaitCtx)
	if err == nil {
		err = key.checkFIPS() // The key may have been parsed where FIPS mode wasn't enforced.
	}
	if err != nil {
		return session.Grant{}, m.noCodeError(err)
	}
	candidates := m.matcher.candidates(key, factorIDs)
	s := &totpSearch{mfaLogin: m, key: key, candidates: candidates, queue: slices.Repeat(candidates, maxCodesPerFactor)}
	// A wrong code may use up the pending login. That is to be expected only among several
	// factors, so with one factor the password is sent only once.
	s.keepPending = len(factorIDs) == 1
	return s.run(ctx)
}

// run sends codes until the login ends or the queue is empty.
func (s *totpSearch) run(ctx context.Context) (session.Grant, error) {
	for {
		grant, ended, err := s.tryNextFactor(ctx)
		if ended {
			return grant, err
		}
		if len(s.queue) == 0 {
			return session.Grant{}, s.exhaustedError()
		}
		if s.pendingUsed && !s.keepPending {
			grant, ended, err = s.resendPassword(ctx)
			if ended {
				return grant, err
			}
		}
	}
}

// tryNextFactor sends a code to the first factor in the queue. If ended is true, the grant
// and the error are the result of the login. Otherwise another code may still succeed.
func (s *totpSearch) tryNextFactor(ctx context.Context) (_ session.Grant, ended bool, _ error) {
	factorID := s.queue[0]
	s.queue = s.queue[1:]
	if err := s.ensureChallenge(ctx, factorID); err != nil {
		ended = s.handleChallengeError(ctx, factorID, err)
		return session.Grant{}, ended, err
	}
	step, err := s.awaitStep(factorID)
	if err != nil {
		return session.Grant{}, true, s.noCodeError(err)
	}

	grant, err := s.verify(ctx, s.key.Code(step))
	if err == nil {
		s.matcher.recordAccepted(s.key, factorID)
		return grant, true, nil
	}
	failure := s.cfg.Service.Classify(err)
	if !failure.Refused {
		return grant, true, err
	}
	s.pendingUsed = true
	s.matcher.recordRefused(s.key, s.candidates)
	if failure.RetryAfter > 0 {
		return session.Grant{}, true, s.refusalError("", err)
	}
	now := s.cfg.Now()
	s.refusalErr = s.refusalError(totpAdvice(failure.ServerTime, now), err)
	s.correctClock(factorID, step, failure.ServerTime, now)
	return session.Grant{}, false, nil
}

// correctClock adopts the server's clock after a refused code. If that code was for the
// wrong time step, its refusal says nothing about the factor, which is then tried next.
func (s *totpSearch) correctClock(factorID string, sentStep, serverTime, now time.Time) {
	clockMoved := s.steps.syncClock(serverTime, now)
	if clockMoved && !s.key.Start(serverTime).Equal(sentStep) {
		s.moveToFront(factorID)
	}
}

// handleChallengeError records that a factor couldn't be challenged, and reports whether
// that ends the login. A transient failure ends it only if no code has been refused yet,
// since a factor that has refused one code may accept the next.
func (s *totpSearch) handleChallengeError(ctx context.Context, factorID string, cause error) (ended bool) {
	failure := s.cfg.Service.Classify(cause)
	s.challengeErr = cause
	if failure.Refused || failure.RetryAfter > 0 {
		s.queue = slices.DeleteFunc(s.queue, func(id string) bool { return id == factorID })
	}
	if ctx.Err() != nil {
		return true
	}
	// A refusal that names a delay counts as transient here.
	isTransient := !failure.Refused || failure.RetryAfter > 0
	return isTransient && s.refusalErr == nil
}

// awaitStep waits until the factor has a time step whose code hasn't been sent.
func (s *totpSearch) awaitStep(factorID string) (time.Time, error) {
	var lastLogin time.Time
	if s.req.Previous != nil {
		lastLogin = s.req.Previous.LoggedInAt
	}
	step, wait := s.steps.claim(s.key, factorID, s.cfg.Now(), lastLogin)
	err := backoff.Sleep(s.req.WaitCtx, wait)
	return step, err
}

// moveToFront moves the factor's first entry, if it has one, to the front of the queue.
func (s *totpSearch) moveToFront(factorID string) {
	i := slices.Index(s.queue, factorID)
	if i > 0 {
		s.queue = slices.Concat([]string{factorID}, s.queue[:i], s.queue[i+1:])
	}
}

// resendPassword gets a new pending login. After a transient failure, the search keeps
// the old one for all its remaining codes. The results are like those of tryNextFactor.
func (s *totpSearch) resendPassword(ctx context.Context) (_ session.Grant, ended bool, _ error) {
	grant, pending, err := s.cfg.Service.Password(ctx, s.cfg.Email, s.password)
	if pending != nil {
		s.pending = pending
		s.pendingUsed = false
		return session.Grant{}, false, nil
	}
	s.keepPending = true
	ended = err == nil || s.cfg.Service.Classify(err).Refused
	return grant, ended, err
}

// exhaustedError returns the error of a search whose queue is empty.
func (s *totpSearch) exhaustedError() error {
	switch {
	case s.refusalErr == nil:
		return s.challengeErr
	case s.challengeErr == nil:
		return s.refusalErr
	}
	// Only the refusal is wrapped, so that a fault in the challenge doesn't make the login look worth repeating.
	return fmt.Errorf("%w; the secret may be for a factor that couldn't be challenged: %s", s.refusalErr, s.challengeErr.Error())
}

// totpAdvice says what to check after a refused code.
func totpAdvice(serverTime, now time.Time) string {
	skew := serverTime.Sub(now).Abs()
	switch {
	case serverTime.IsZero():
		return "check the TOTP secret and this machine's clock"
	case skew < minClockSkew:
		return "check the TOTP secret"
	}
	return fmt.Sprintf("check the TOTP secret and this machine's clock, which is %s off the server's", skew.Round(time.Second))
}
