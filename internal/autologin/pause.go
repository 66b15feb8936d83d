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

// askEvery is how often a paused login looks for a new password.
const askEvery = 10 * time.Second

// failures is what the logins since the last success have met.
type failures struct {
	refusals, faults int
	until            time.Time // of the pause
	err              error     // for logins during it
	refused          string    // the password, if another would end the pause
	askedAt          time.Time
}

// pause keeps failed logins from locking the account.
type pause struct {
	mu       sync.Mutex
	failures failures
}

func (p *pause) current() failures {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.failures
}

func (p *pause) update(change func(*failures)) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change(&p.failures)
}

func (p *pause) reset() { p.update(func(f *failures) { *f = failures{} }) }

// awaitTurn returns the password to try, or the error of a pause that still holds.
func (l *Login) awaitTurn(ctx context.Context, organizationID string) (string, error) {
	f := l.pause.current()
	now := l.cfg.Now()
	// An organization's refusal says nothing against a login that won't go there.
	paused := now.Before(f.until) && (organizationID != "" || !errors.Is(f.err, session.ErrLostOrganization))
	switch {
	case paused && (f.refused == "" || now.Sub(f.askedAt) < askEvery):
		return "", f.err
	case !paused && f.faults > 0:
		if err := backoff.Sleep(ctx, l.cfg.Backoff.Delay(f.faults-1)); err != nil {
			return "", err
		}
	}
	now = l.cfg.Now()
	l.pause.update(func(f *failures) { f.askedAt = now })
	password, err := l.cfg.Password(ctx)
	switch {
	case paused && (err != nil || password == "" || password == f.refused):
		return "", f.err
	case err != nil:
		return "", fmt.Errorf("automatic login: getting the password: %w", err)
	default:
		return password, nil
	}
}

// record starts the pause that a failure calls for, and returns the login's error.
func (l *Login) record(err error, failure Failure, password string, hadSession bool) error {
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
	l.pause.update(func(f *failures) {
		length := failure.RetryAfter
		if failure.Refused {
			length = max(length, backoff.Policy{Base: time.Minute, Max: time.Hour}.Ceiling(f.refusals))
			f.refusals++
		} else {
			f.faults++
		}
		f.refused = ""
		if failure.Refused && failure.RetryAfter == 0 {
			f.refused = password
		}
		f.until = now.Add(length)
		f.err = fmt.Errorf("%w (next login in %s at most)", err, length)
	})
	return err
}
