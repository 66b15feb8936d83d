package autologin

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/terrascale-go/terrascale/internal/backoff"
	"github.com/terrascale-go/terrascale/internal/session"
)

// failures is what the logins since the last success have met.
type failures struct {
	refusals, faults int
	until            time.Time // of the pause
	err              error     // for logins during it
}

// pause keeps failed logins from locking the account.
type pause struct {
	mu       sync.Mutex
	failures failures
}

func (p *pause) update(change func(*failures)) failures {
	p.mu.Lock()
	defer p.mu.Unlock()
	change(&p.failures)
	return p.failures
}

func (p *pause) reset() { p.update(func(f *failures) { *f = failures{} }) }

func (l *Login) awaitTurn(ctx context.Context) error {
	switch f := l.pause.update(func(*failures) {}); {
	case l.cfg.Now().Before(f.until):
		return f.err
	case f.faults > 0:
		return backoff.Sleep(ctx, l.cfg.Backoff.Delay(f.faults-1))
	}
	return nil
}

// record starts the pause that a failure calls for, and returns the login's error.
func (l *Login) record(err error, failure Failure, hadSession bool) error {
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
		f.until, f.err = now.Add(length), fmt.Errorf("%w (next login in %s at most)", err, length)
	})
	return err
}
