// Package autologin logs a user in without a person present. It sends the password,
// answers MFA challenges and switches to the session's organization. After a refusal
// it pauses, so that repeated logins don't lock the account.
package autologin

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/terrascale-go/terrascale/internal/backoff"
	"github.com/terrascale-go/terrascale/internal/session"
)

// loginTimeout limits a whole login. It is as long as an emailed code lasts.
const loginTimeout = 10 * time.Minute

// Service sends the requests that a login is made of.
type Service interface {
	// Password sends the password. It returns a grant, or a Pending if MFA is required.
	Password(ctx context.Context, email, password string) (session.Grant, *Pending, error)
	// Challenge opens a challenge for the factor. The token may be nil.
	Challenge(ctx context.Context, token *session.Token, factorID string) (challengeID string, err error)
	// Verify answers a challenge with a code.
	Verify(ctx context.Context, pendingToken, challengeID, code string) (session.Grant, error)
	// Switch returns a grant for another organization.
	Switch(ctx context.Context, token *session.Token, organizationID string) (session.Grant, error)
	// Classify says what an error from one of the methods above means.
	Classify(error) Failure
	// MFAError returns the error for a login that can't get past MFA.
	MFAError(reason string) error
}

// Failure describes what an error means for the next login. An error that is not a
// refusal is called transient.
type Failure struct {
	// Refused is set if trying again would most likely count against the account.
	Refused bool
	// Unanswered is set if a code may have been spent with no reply.
	Unanswered bool
	// RetryAfter is the delay that the server asked for, if any.
	RetryAfter time.Duration
	// ServerTime is the response's Date, if it had one.
	ServerTime time.Time
}

// Config holds the credentials and settings of a Login.
type Config struct {
	Service Service
	Email   string
	// Password is called for each login, and now and then during a pause.
	Password func(context.Context) (string, error)
	// TOTP and Code are the sources of MFA codes. Either may be nil.
	TOTP func(context.Context) (*TOTPKey, error)
	Code func(context.Context, Factor) (string, error)

	MaxRetries int
	Backoff    backoff.Policy
	Now        func() time.Time
}

// Login logs one user in. It is safe for concurrent use.
type Login struct {
	cfg     Config
	pause   pause
	steps   stepAllocator
	matcher factorMatcher
}

// New returns a Login.
func New(cfg Config) *Login { return &Login{cfg: cfg} }

// Reset ends a pause. It is called after an explicit login, and does nothing if l is nil.
func (l *Login) Reset() {
	if l != nil {
		l.pause.reset()
	}
}

// LogIn logs the user in. A refusal starts a pause, during which further logins fail
// at once. A transient failure only delays the next login.
func (l *Login) LogIn(ctx context.Context, req session.LoginRequest) (session.Grant, error) {
	ctx, cancel := context.WithTimeout(ctx, loginTimeout)
	defer cancel()
	callerWaitCtx := req.WaitCtx
	waitCtx, cancelWait := context.WithTimeout(callerWaitCtx, loginTimeout)
	defer cancelWait()
	req.WaitCtx = waitCtx

	for retries := 0; ; retries++ {
		password, err := l.nextPassword(req.WaitCtx, req.OrganizationID)
		if err != nil {
			return session.Grant{}, err
		}
		grant, err := l.logInOnce(ctx, req, password)
		if err == nil {
			l.pause.reset()
			return grant, nil
		}
		if callerWaitCtx.Err() != nil {
			// The caller has interrupted the login, which is no reason for a pause.
			return grant, err
		}
		// A code can't be resent, but the whole login can be begun again.
		failure := l.cfg.Service.Classify(err)
		err = l.recordFailure(err, failure, password, req.Previous != nil)
		if !failure.Unanswered || retries >= l.cfg.MaxRetries {
			return session.Grant{}, err
		}
	}
}

// logInOnce sends the password, completes MFA if that is required, and switches organization.
func (l *Login) logInOnce(ctx context.Context, req session.LoginRequest, password string) (session.Grant, error) {
	grant, pending, err := l.cfg.Service.Password(ctx, l.cfg.Email, password)
	if pending != nil {
		mfa := mfaLogin{Login: l, req: req, password: password, pending: pending}
		grant, err = mfa.answer(ctx)
	}
	if err != nil {
		return grant, err
	}
	if req.OrganizationID == "" || req.OrganizationID == grant.OrganizationID {
		return grant, nil
	}
	return l.switchOrganization(ctx, grant, req.OrganizationID)
}

// switchOrganization exchanges a login's grant for one in the given organization.
func (l *Login) switchOrganization(ctx context.Context, grant session.Grant, organizationID string) (session.Grant, error) {
	switched, err := l.cfg.Service.Switch(ctx, session.StaticToken(grant.AccessToken), organizationID)
	if err != nil && l.cfg.Service.Classify(err).Refused {
		err = fmt.Errorf("%w; %w", err, session.ErrLostOrganization)
	}
	if err != nil {
		return session.Grant{}, fmt.Errorf("returning to the organization %s: %w", organizationID, err)
	}
	switched.UserID = grant.UserID
	switched.RefreshToken = cmp.Or(switched.RefreshToken, grant.RefreshToken)
	return switched, nil
}
