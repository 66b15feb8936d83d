package tokenstore

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/backoff"
	"github.com/terrascale-go/terrascale/internal/encryption"
	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/session"
)

const (
	// requestTimeout bounds a request with all its tries.
	requestTimeout = 5 * time.Second
	// outageGrace is how long a failing server is tried, which covers a quick restart.
	outageGrace = 3 * time.Second
	// retryDelay is the pause between the tries of a request during an outage.
	retryDelay = 100 * time.Millisecond
	// abandonTimeout bounds the release after a failed Lock. It is short, since the
	// caller is waiting for the error.
	abandonTimeout = 200 * time.Millisecond
	// A waiter asks for the lock quickly at first, since most holders are brief, and
	// then less often, to spare the server.
	firstPollDelay   = 5 * time.Millisecond
	longestPollDelay = 100 * time.Millisecond
)

var (
	errLapsed    = errors.New("the lease on the lock has lapsed, so nothing was changed")
	errNotLocked = errors.New("the store isn't locked, so nothing was changed")
)

// backend is one record on a server. Each method is atomic there, by the server's
// clock, and safe to repeat. A false result means that the lease is another's, or
// has lapsed.
type backend interface {
	// acquire takes the lease if it is free, has lapsed, or is held by holder or by previous.
	acquire(ctx context.Context, holder, previous string, lease time.Duration) (bool, error)
	renew(ctx context.Context, holder string, lease time.Duration) (bool, error)
	release(ctx context.Context, holder string) error
	// read returns nil if there is no record, and write removes it if given nil.
	read(ctx context.Context) ([]byte, error)
	write(ctx context.Context, holder string, record []byte) (bool, error)
}

// leased is a TokenStore over a backend.
type leased struct {
	kind, name string
	backend    backend
	lease      time.Duration

	// mu lets one client of this store hold the lease at a time. Save isn't told who
	// calls it, so it can only write as the one holder.
	mu contextMutex
	// holder is the ID under which the lease is held, and nil while the store is unlocked.
	holder atomic.Pointer[string]
	// previous is the last holder, whose release may have failed. It is guarded by mu.
	previous string
}

func (s *leased) Lock(ctx context.Context) (func(), error) {
	unlockLocal, err := s.mu.lock(ctx)
	if err != nil {
		return nil, s.wrapError(err)
	}
	holder := rand.Text()
	if err := s.acquire(ctx, holder); err != nil {
		// The server may have granted the lease although no reply came, and others would wait for it.
		s.release(ctx, holder, abandonTimeout)
		unlockLocal()
		return nil, s.wrapError(err)
	}
	s.holder.Store(&holder)
	s.previous = holder

	held, stop := context.WithCancel(context.WithoutCancel(ctx))
	var renewing sync.WaitGroup
	renewing.Go(func() { s.keepRenewing(held, holder) })
	return sync.OnceFunc(func() {
		defer unlockLocal()
		s.holder.Store(nil)
		stop()
		renewing.Wait()
		s.release(ctx, holder, requestTimeout)
	}), nil
}

// acquire asks for the lease until it gets it, a request fails or ctx ends.
func (s *leased) acquire(ctx context.Context, holder string) error {
	// This is a copy, since a request that timed out may still run after mu is unlocked.
	previous := s.previous
	poll := backoff.Policy{Base: firstPollDelay, Max: longestPollDelay}
	for n := 0; ; n++ {
		acquired, err := requestWithRetries(ctx, func(ctx context.Context) (bool, error) {
			return s.backend.acquire(ctx, holder, previous, s.lease)
		})
		if acquired || err != nil {
			return err
		}
		if err := backoff.Sleep(ctx, poll.Delay(n)); err != nil {
			return fmt.Errorf("waiting for the lock: %w", err)
		}
	}
}

// keepRenewing renews the lease until ctx ends or the server says that the lease is lost.
func (s *leased) keepRenewing(ctx context.Context, holder string) {
	// A renewal that times out still leaves a quarter of the lease for the next.
	interval := s.lease / 4
	timeout := s.lease / 2
	for {
		if err := backoff.Sleep(ctx, interval); err != nil {
			return
		}
		held, err := requestOnce(ctx, timeout, func(ctx context.Context) (bool, error) {
			return s.backend.renew(ctx, holder, s.lease)
		})
		if err == nil && !held {
			return
		}
	}
}

// release gives the lease up. It ignores a failure, since the lease then runs out by itself.
func (s *leased) release(ctx context.Context, holder string, timeout time.Duration) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), timeout)
	defer cancel()
	_, _ = requestWithRetries(ctx, func(ctx context.Context) (struct{}, error) {
		return struct{}{}, s.backend.release(ctx, holder)
	})
}

func (s *leased) Load(ctx context.Context) (terrascale.Session, error) {
	encryption.ReportName(ctx, &s.name)
	data, err := requestWithRetries(ctx, s.backend.read)
	if err != nil {
		return terrascale.Session{}, s.wrapError(err)
	}
	return s.decode(data)
}

// LoadUnlocked tries once, since the client goes on to Lock after a failure.
func (s *leased) LoadUnlocked(ctx context.Context) (terrascale.Session, error) {
	encryption.ReportName(ctx, &s.name)
	data, err := requestOnce(ctx, requestTimeout, s.backend.read)
	if err != nil {
		return terrascale.Session{}, s.wrapError(err)
	}
	return s.decode(data)
}

// decode returns the zero Session where there is no record.
func (s *leased) decode(data []byte) (terrascale.Session, error) {
	if data == nil {
		return terrascale.Session{}, nil
	}
	stored, err := session.DecodeRecord[terrascale.Session](data)
	return stored, s.wrapError(err)
}

func (s *leased) Save(ctx context.Context, next terrascale.Session) error {
	data, err := session.EncodeRecord(next)
	if err != nil {
		return s.wrapError(err)
	}
	return s.write(ctx, data)
}

func (s *leased) Clear(ctx context.Context) error { return s.write(ctx, nil) }

// write replaces the record with data, or removes it if data is nil. It refuses to touch a
// record in a newer release's format.
func (s *leased) write(ctx context.Context, data []byte) error {
	holder := s.holder.Load()
	if holder == nil {
		return s.wrapError(errNotLocked)
	}
	// The write succeeds only while the lease holds, so the record can't change after this read.
	old, err := requestWithRetries(ctx, s.backend.read)
	if err != nil {
		return s.wrapError(err)
	}
	if _, err := s.decode(old); errors.Is(err, session.ErrNewerFormat) {
		return err
	}
	held, err := requestWithRetries(ctx, func(ctx context.Context) (bool, error) {
		return s.backend.write(ctx, *holder, data)
	})
	if err == nil && !held {
		err = errLapsed
	}
	return s.wrapError(err)
}

// wrapError says which kind of store err came from. It leaves the session's name out, since
// that may be a user's address or cookie.
func (s *leased) wrapError(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("the session's record in %s: %w", s.kind, err)
}

// requestOnce makes one request to the server. It returns in time even if the driver ignores
// its context, as some do. The lease makes a request that lands later harmless.
func requestOnce[T any](ctx context.Context, timeout time.Duration, do func(context.Context) (T, error)) (T, error) {
	bounded, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	type reply struct {
		result T
		err    error
	}
	done := make(chan reply, 1)
	go func() {
		r := reply{err: operr.ErrExited}
		defer func() { done <- r }()
		r.result, r.err = operr.GuardValue(func() (T, error) { return do(bounded) })
	}()
	var r reply
	select {
	case r = <-done:
	case <-bounded.Done():
		r.err = bounded.Err()
	}
	switch {
	case r.err == nil, errors.Is(r.err, operr.ErrPanic):
		return r.result, r.err
	case ctx.Err() != nil:
		return r.result, fmt.Errorf("%w: %w", operr.ContextErr(ctx), r.err)
	case isRefusal(r.err):
		return r.result, refusalError{r.err}
	default:
		return r.result, fmt.Errorf("%w: %w", session.ErrUnavailable, r.err)
	}
}

// requestWithRetries repeats a request through a short outage.
func requestWithRetries[T any](ctx context.Context, do func(context.Context) (T, error)) (T, error) {
	start := time.Now()
	for {
		result, err := requestOnce(ctx, requestTimeout-time.Since(start), do)
		if !errors.Is(err, session.ErrUnavailable) || time.Since(start) >= outageGrace {
			return result, err
		}
		if ctxErr := backoff.Sleep(ctx, retryDelay); ctxErr != nil {
			return result, fmt.Errorf("%w: %w", ctxErr, err)
		}
	}
}
