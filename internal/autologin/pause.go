package autologin

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/terrascale-go/terrascale/internal/backoff"
	"github.com/terrascale-go/terrascale/internal/session"
)

// passwordPollInterval is how often a paused login looks for a new password.
const passwordPollInterval = 10 * time.Second

// The pause after a refused login doubles from the first of these to the second.
const (
	firstRefusalPause   = time.Minute
	longestRefusalPause = time.Hour
)

// failureHistory describes the logins that have failed since the last success.
type failureHistory struct {
	refusals          int
	transientFailures int
	pausedUntil       time.Time
	// pauseErr is what a login returns during the pause.
	pauseErr error
	// refusedPassword is set only if a different password would end the pause.
	refusedPassword string
	passwordReadAt  time.Time
}

// isPaused reports whether a pause holds for a login to the organization, which may be empty.
func (f *failureHistory) isPaused(now time.Time, organizationID string) bool {
	if !now.Before(f.pausedUntil) {
		return false
	}
	// An organization's refusal is no reason to stop a login that won't switch to one.
	refusedByOrganization := errors.Is(f.pauseErr, session.ErrLostOrganization)
	return !refusedByOrganization || organizationID != ""
}

// add counts a failed login and starts its pause, whose length may be zero.
func (f *failureHistory) add(failure Failure, err error, password string, now time.Time) {
	length := failure.RetryAfter
	if failure.Refused {
		policy := backoff.Policy{Base: firstRefusalPause, Max: longestRefusalPause}
		length = max(length, policy.Ceiling(f.refusals))
		f.refusals++
	} else {
		f.transientFailures++
	}
	f.refusedPassword = ""
	if failure.Refused && failure.RetryAfter == 0 {
		f.refusedPassword = password
	}
	f.pausedUntil = now.Add(length)
	f.pauseErr = fmt.Errorf("%w (next login in %s at most)", err, length)
}

// pause keeps failed logins from locking the account.
type pause struct {
	mu      sync.Mutex
	history failureHistory
}

func (p *pause) snapshot() failureHistory {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.history
}

func (p *pause) update(change func(*failureHistory)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change(&p.history)
}

func (p *pause) reset() { p.update(func(f *failureHistory) { *f = failureHistory{} }) }

// nextPassword returns the password for the next login, once any backoff has passed.
// During a pause it returns the pause's error, unless the password has changed.
func (l *Login) nextPassword(ctx context.Context, organizationID string) (string, error) {
	history := l.pause.snapshot()
	now := l.cfg.Now()
	if history.isPaused(now, organizationID) {
		return l.pollForNewPassword(ctx, history, now)
	}
	if history.transientFailures > 0 {
		delay := l.cfg.Backoff.Delay(history.transientFailures - 1)
		if err := backoff.Sleep(ctx, delay); err != nil {
			return "", err
		}
	}
	password, err := l.readPassword(ctx)
	if err != nil {
		return "", fmt.Errorf("automatic login: getting the password: %w", err)
	}
	return password, nil
}

// pollForNewPassword returns a password other than the refused one, or else the pause's error.
func (l *Login) pollForNewPassword(ctx context.Context, history failureHistory, now time.Time) (string, error) {
	newPasswordMayHelp := history.refusedPassword != ""
	readRecently := now.Sub(history.passwordReadAt) < passwordPollInterval
	if !newPasswordMayHelp || readRecently {
		return "", history.pauseErr
	}
	password, err := l.readPassword(ctx)
	isNew := password != "" && password != history.refusedPassword
	if err != nil || !isNew {
		return "", history.pauseErr
	}
	return password, nil
}

// readPassword calls Config.Password, and records when it did so.
func (l *Login) readPassword(ctx context.Context) (string, error) {
	now := l.cfg.Now()
	l.pause.update(func(f *failureHistory) { f.passwordReadAt = now })
	return l.cfg.Password(ctx)
}

// recordFailure starts the pause that a failure calls for, and returns the login's error.
func (l *Login) recordFailure(err error, failure Failure, password string, hadSession bool) error {
	err = fmt.Errorf("automatic login: %w", err)
	switch {
	case failure.Refused && hadSession:
		err = fmt.Errorf("%w: %w", session.ErrExpired, err)
	case failure.Refused:
		err = fmt.Errorf("%w: %w", session.ErrNotLoggedIn, err)
	case failure.RetryAfter <= l.cfg.Backoff.Max:
		failure.RetryAfter = 0 // The request's own retries have already waited for a delay this short.
	}
	now := l.cfg.Now()
	l.pause.update(func(f *failureHistory) { f.add(failure, err, password, now) })
	return err
}
