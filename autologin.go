package terrascale

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/terrascale-go/terrascale/internal/backoff"
	"github.com/terrascale-go/terrascale/internal/pasted"
)

// loginTimeout is as long as an emailed code lasts.
const loginTimeout = 10 * time.Minute

// autoLogin logs in with nobody watching.
type autoLogin struct {
	core            *core
	email, password string
	totp            *totpSource
	mfaCode         func(context.Context, MFAFactor) (string, error)

	mu        sync.Mutex
	refusals  int // in a row
	faults    int // in a row
	holdUntil time.Time
	holdErr   error
}

// canFollow is false after an explicit login as someone else, whose calls
// mustn't go on under these credentials.
func (a *autoLogin) canFollow(h *held) bool {
	return a != nil && (h == nil || strings.EqualFold(h.Email, a.email))
}

func (a *autoLogin) forgetFailures() {
	if a == nil {
		return
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.refusals, a.faults, a.holdUntil = 0, 0, time.Time{}
}

// run logs in to follow previous, which may be nil. A refusal holds further
// logins off and fails them at once; a passing fault only delays the next.
func (a *autoLogin) run(f *flight, previous *held) (Session, error) {
	ctx, cancel := context.WithTimeout(f.patience, loginTimeout)
	defer cancel()
	for round := 0; ; round++ {
		if err := a.awaitTurn(ctx); err != nil {
			return Session{}, err
		}
		next, err := a.once(ctx, f, previous)
		if err == nil {
			a.forgetFailures()
			return next, nil
		}
		if f.patience.Err() != nil {
			return Session{}, err
		}
		// A code can't be resent, but the whole login can be begun again.
		if err = a.record(err, previous); !errors.Is(err, ErrOutcomeUnknown) || round >= a.core.transport.MaxRetries {
			return Session{}, err
		}
	}
}

func (a *autoLogin) awaitTurn(ctx context.Context) error {
	a.mu.Lock()
	faults, holdUntil, holdErr := a.faults, a.holdUntil, a.holdErr
	a.mu.Unlock()
	if a.core.session.now().Before(holdUntil) {
		return holdErr
	}
	if faults == 0 {
		return nil
	}
	return backoff.Sleep(ctx, a.core.transport.Backoff.Delay(faults-1))
}

func (a *autoLogin) record(err error, previous *held) error {
	now := a.core.session.now()
	a.mu.Lock()
	defer a.mu.Unlock()
	hold := retryAfter(err)
	err = fmt.Errorf("automatic login: %w", err)
	if isRefusal(err) {
		hold = max(hold, backoff.Policy{Base: time.Minute, Max: time.Hour}.Ceiling(a.refusals))
		a.refusals++
		lost := ErrNotLoggedIn
		if previous != nil {
			lost = ErrSessionExpired
		}
		err = fmt.Errorf("%w: %w", lost, err)
	} else {
		a.faults++
		if hold <= a.core.transport.Backoff.Max {
			hold = 0 // the attempts have waited such delays out
		}
	}
	a.holdUntil, a.holdErr = now.Add(hold), fmt.Errorf("%w (next login in %s at most)", err, hold)
	return err
}

// isRefusal tells whether trying again would most likely count against the account.
func isRefusal(err error) bool {
	if _, ok := errors.AsType[*LoginError](err); ok {
		return true
	}
	apiErr, ok := errors.AsType[*APIError](err)
	return ok && !apiErr.foreign && apiErr.StatusCode < http.StatusInternalServerError &&
		apiErr.StatusCode != http.StatusTooManyRequests && apiErr.StatusCode != http.StatusRequestTimeout
}

func (a *autoLogin) once(ctx context.Context, f *flight, previous *held) (Session, error) {
	s := a.core.session
	// Close doesn't cut requests short, since their tokens can still be saved.
	requests, cancel := context.WithTimeout(f.ctx, loginTimeout)
	defer cancel()

	result, err := passwordLogin(requests, a.core, PasswordLoginRequest{Email: a.email, Password: a.password})
	if err != nil {
		return Session{}, err
	}
	var reply AuthResponse
	switch result.Status { //nolint:exhaustive // no other status can be got past unattended
	case LoginStatusSuccess:
		reply = *result.AuthResponse
	case LoginStatusMFARequired:
		if reply, err = a.answerMFA(requests, ctx, *result.PendingInfo, previous); err != nil {
			return Session{}, err
		}
	default:
		return Session{}, result.Err()
	}

	next := s.loginSession(reply)
	next.Email = a.email // as configured, which is what canFollow compares
	want := s.organizationID
	if previous != nil {
		want = previous.OrganizationID
	}
	if want == "" || want == next.OrganizationID {
		return next, nil
	}
	req := switchRequest(want)
	req.as = newBearer(reply.AccessToken)
	if reply, err = fetchTokens(requests, a.core, req); err != nil {
		return Session{}, fmt.Errorf("returning to the organization %s: %w", want, err)
	}
	next.OrganizationID = want
	return reissued(next, reply, s.now()), nil
}

// answerMFA makes requests under ctx, and waits for a code under patience.
func (a *autoLogin) answerMFA(ctx, patience context.Context, pending PendingInfo, previous *held) (AuthResponse, error) {
	stuck := func(reason string) error { return &LoginError{Status: LoginStatusMFARequired, Message: reason} }
	factor, ok := a.pickFactor(pending)
	if !ok {
		return AuthResponse{}, stuck("no source of codes for the account's factors; use WithTOTP or WithMFACode")
	}
	challengeID := pending.Challenge.ID
	if challengeID == "" || pending.Challenge.FactorID != factor.ID {
		challenge, err := createChallenge(ctx, a.core, CreateMFAChallengeRequest{FactorID: factor.ID})
		if err != nil {
			return AuthResponse{}, err
		}
		challengeID = challenge.ID
	}

	var code string
	var err error
	if a.totp != nil && factor.Type == MFAFactorTypeTOTP {
		var lastLogin time.Time
		if previous != nil {
			lastLogin = previous.LoggedInAt
		}
		code, err = a.totp.next(patience, a.core.session.now, lastLogin)
	} else {
		code, err = a.mfaCode(patience, factor)
	}
	if err != nil || pasted.Ungroup(code) == "" {
		return AuthResponse{}, fmt.Errorf("%w: %w", stuck("no code"), cmp.Or(err, errors.New("it is empty")))
	}

	reply, err := fetchTokens(ctx, a.core, verifyMFARequest(MFAVerifyRequest{
		PendingAuthenticationToken: pending.PendingAuthenticationToken, ChallengeID: challengeID, Code: code,
	}))
	if isRefusal(err) {
		err = fmt.Errorf("%w: %w", stuck("the code was refused"), err)
	}
	return reply, err
}

// pickFactor prefers a factor that needs no callback, then the one already challenged.
func (a *autoLogin) pickFactor(pending PendingInfo) (MFAFactor, bool) {
	factors := slices.Clone(pending.AvailableFactors)
	if id := pending.Challenge.FactorID; id != "" {
		offered := MFAFactor{ID: id}
		if i := slices.IndexFunc(factors, func(f MFAFactor) bool { return f.ID == id }); i >= 0 {
			offered = factors[i]
		}
		factors = slices.Insert(factors, 0, offered)
	}
	if i := slices.IndexFunc(factors, func(f MFAFactor) bool { return f.Type == MFAFactorTypeTOTP }); i >= 0 && a.totp != nil {
		return factors[i], true
	}
	if len(factors) == 0 || a.mfaCode == nil {
		return MFAFactor{}, false
	}
	return factors[0], true
}
