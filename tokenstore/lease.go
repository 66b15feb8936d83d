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
)

var (
	errLapsed    = errors.New("the lease on the lock has lapsed, so nothing was changed")
	errNotLocked = errors.New("the store isn't locked, so nothing was changed")
)

// backend is one record on a server. Each method is atomic there, by the server's
// clock, and safe to repeat. A false result means that the lease is another's, or
// has lapsed.
type backend interface {
	// acquire takes a lease that is free, lapsed, or held by holder or by former.
	acquire(ctx context.Context, holder, former string, lease time.Duration) (bool, error)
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

	// Save isn't told who calls it, so the clients of one handle take turns.
	turn   turn
	holder atomic.Pointer[string] // nil unless locked
	former string                 // the last holder, whose release may have failed; guarded by turn
}

func (s *leased) Lock(ctx context.Context) (func(), error) {
	endTurn, err := s.turn.take(ctx)
	if err != nil {
		return nil, s.describe(err)
	}
	holder := rand.Text()
	if err := s.acquire(ctx, holder); err != nil {
		// The lease may have been granted unseen, and mustn't keep the others waiting.
		s.release(ctx, holder, 200*time.Millisecond)
		endTurn()
		return nil, s.describe(err)
	}
	s.holder.Store(&holder)
	s.former = holder

	held, stop := context.WithCancel(context.WithoutCancel(ctx))
	var renewing sync.WaitGroup
	renewing.Go(func() { s.keepRenewing(held, holder) })
	return sync.OnceFunc(func() {
		defer endTurn()
		s.holder.Store(nil)
		stop()
		renewing.Wait()
		s.release(ctx, holder, requestTimeout)
	}), nil
}

func (s *leased) acquire(ctx context.Context, holder string) error {
	former := s.former // a request that is given up on may outlive the turn
	for n := 0; ; n++ {
		got, err := persist(ctx, func(ctx context.Context) (bool, error) { return s.backend.acquire(ctx, holder, former, s.lease) })
		if got || err != nil {
			return err
		}
		if err := backoff.Sleep(ctx, backoff.Policy{Base: 5 * time.Millisecond, Max: 100 * time.Millisecond}.Delay(n)); err != nil {
			return fmt.Errorf("waiting for the lock: %w", err)
		}
	}
}

func (s *leased) keepRenewing(ctx context.Context, holder string) {
	for backoff.Sleep(ctx, s.lease/4) == nil {
		held, err := request(ctx, s.lease/2, func(ctx context.Context) (bool, error) { return s.backend.renew(ctx, holder, s.lease) })
		if err == nil && !held {
			return
		}
	}
}

// release may fail for all its tries, and then the lease runs out.
func (s *leased) release(ctx context.Context, holder string, timeout time.Duration) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), timeout)
	defer cancel()
	_, _ = persist(ctx, func(ctx context.Context) (bool, error) { return true, s.backend.release(ctx, holder) })
}

func (s *leased) Load(ctx context.Context) (terrascale.Session, error) {
	encryption.ReportName(ctx, &s.name)
	return s.decode(persist(ctx, s.backend.read))
}

// LoadUnlocked tries once, since the client goes on to Lock after a failure.
func (s *leased) LoadUnlocked(ctx context.Context) (terrascale.Session, error) {
	encryption.ReportName(ctx, &s.name)
	return s.decode(request(ctx, requestTimeout, s.backend.read))
}

func (s *leased) decode(data []byte, err error) (stored terrascale.Session, _ error) {
	if data != nil && err == nil {
		stored, err = session.DecodeRecord[terrascale.Session](data)
	}
	return stored, s.describe(err)
}

func (s *leased) Save(ctx context.Context, next terrascale.Session) error {
	data, err := session.EncodeRecord(next)
	if err != nil {
		return s.describe(err)
	}
	return s.write(ctx, data)
}

func (s *leased) Clear(ctx context.Context) error { return s.write(ctx, nil) }

func (s *leased) write(ctx context.Context, data []byte) error {
	holder := s.holder.Load()
	if holder == nil {
		return s.describe(errNotLocked)
	}
	// The record can't change between this read and a write that the fence lets through.
	old, err := persist(ctx, s.backend.read)
	if err != nil {
		return s.describe(err)
	}
	if _, err := s.decode(old, nil); errors.Is(err, session.ErrNewerFormat) {
		return err
	}
	held, err := persist(ctx, func(ctx context.Context) (bool, error) { return s.backend.write(ctx, *holder, data) })
	if err == nil && !held {
		err = errLapsed
	}
	return s.describe(err)
}

// describe leaves the name out, since it may be a user's address or cookie.
func (s *leased) describe(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("the session's record in %s: %w", s.kind, err)
}

// request makes one request to the server. It returns in time even if the driver ignores
// its context, as some do. The lease makes a request that lands later harmless.
func request[T any](ctx context.Context, timeout time.Duration, do func(context.Context) (T, error)) (T, error) {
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
	result, err := r.result, r.err
	switch {
	case err == nil, errors.Is(err, operr.ErrPanic):
		return result, err
	case ctx.Err() != nil:
		return result, fmt.Errorf("%w: %w", operr.ContextErr(ctx), err)
	}
	return result, fmt.Errorf("%w: %w", session.ErrUnavailable, err)
}

// persist repeats a request through a short outage.
func persist[T any](ctx context.Context, do func(context.Context) (T, error)) (T, error) {
	for start := time.Now(); ; {
		result, err := request(ctx, requestTimeout-time.Since(start), do)
		if !errors.Is(err, session.ErrUnavailable) || time.Since(start) >= outageGrace {
			return result, err
		}
		if ended := backoff.Sleep(ctx, 100*time.Millisecond); ended != nil {
			return result, fmt.Errorf("%w: %w", ended, err)
		}
	}
}
