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

// failureHistory is what the logins since the last success have met.
type failureHistory struct {
	refusals, transientFailures int
	pausedUntil                 time.Time // of the pause
	pauseErr                    error     // for logins during it
	refusedPassword             string    // the password, if another would end the pause
	passwordReadAt              time.Time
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

// nextPassword returns the password to try, or the error of a pause that still holds.
func (l *Login) nextPassword(ctx context.Context, organizationID string) (string, error) {
	f := l.pause.snapshot()
	now := l.cfg.Now()
	// An organization's refusal says nothing against a login that won't go there.
	paused := now.Before(f.pausedUntil) && (organizationID != "" || !errors.Is(f.pauseErr, session.ErrLostOrganization))
	switch {
	case paused && (f.refusedPassword == "" || now.Sub(f.passwordReadAt) < passwordPollInterval):
		return "", f.pauseErr
	case !paused && f.transientFailures > 0:
		if err := backoff.Sleep(ctx, l.cfg.Backoff.Delay(f.transientFailures-1)); err != nil {
			return "", err
		}
	}
	now = l.cfg.Now()
	l.pause.update(func(f *failureHistory) { f.passwordReadAt = now })
	password, err := l.cfg.Password(ctx)
	switch {
	case paused && (err != nil || password == "" || password == f.refusedPassword):
		return "", f.pauseErr
	case err != nil:
		return "", fmt.Errorf("automatic login: getting the password: %w", err)
	default:
		return password, nil
	}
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
		failure.RetryAfter = 0 // the attempts have waited such delays out
	}
	now := l.cfg.Now()
	l.pause.update(func(f *failureHistory) {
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
	})
	return err
}
