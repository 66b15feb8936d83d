package terrascale

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/terrascale-go/terrascale/internal/operr"
)

// closeGrace is how long Close lets a flight wait for a lock or an MFA code.
const closeGrace = time.Second

// session is a login's life. Calls read active with no lock. Every change to
// own is made by a flight, and only the latest flight's counts: that one rule
// keeps a late refresh from undoing a logout, a login or a switch.
type session struct {
	core        *core
	now         func() time.Time
	logger      *slog.Logger
	store       TokenStore // may be nil
	onSaveError func(error)
	login       *autoLogin // may be nil
	// organizationID is where to work until there is a session.
	organizationID string

	active  atomic.Pointer[held] // override if set, else own
	tickets atomic.Uint64        // numbers the user's choices as they begin
	resume  chan struct{}        // admits one refresh of an outside token at a time
	closing chan struct{}
	workers sync.WaitGroup

	mu        sync.Mutex // never held across I/O
	own       *held
	override  *held // from SetAccessToken
	flight    *flight
	chosen    uint64 // the latest choice that took effect
	loggedOut bool
	closed    bool
	coolUntil time.Time // no background renewal before this
	saveTimer *time.Timer
	saveTries int
}

// flight is one change to the session under way.
type flight struct {
	// ctx ends when a later choice makes the flight pointless. patience also
	// ends on Close, and is for the waits during which nothing can be lost.
	ctx, patience     context.Context //nolint:containedctx // the flight is their scope
	cancel, interrupt context.CancelFunc
	from              *held // own, when the flight began
	renews            bool

	done chan struct{} // closed once the fields below are final
	// result is nil if the flight was overtaken or has left no session.
	result    *held
	overtaken bool
	err       error
	saveErr   error
}

func newSession(c *core, cfg *config) *session {
	s := &session{
		core: c, now: cfg.now, logger: cfg.logger, store: cfg.store, onSaveError: cfg.onSaveError,
		organizationID: cfg.organizationID, resume: make(chan struct{}, 1), closing: make(chan struct{}),
	}
	if cfg.email != "" {
		s.login = &autoLogin{core: c, email: cfg.email, password: cfg.password, totp: cfg.totp, mfaCode: cfg.mfaCode}
	}
	return s
}

// pinKey is the context key of a token whose identity all requests must share.
type pinKey struct{}

// pin ties every request under the returned context to the present identity.
func (s *session) pin(ctx context.Context) (context.Context, *held, error) {
	h, err := s.tokenFor(ctx, nil)
	return context.WithValue(ctx, pinKey{}, h), h, err
}

// tokenFor returns a token for a request that began under began, or begins now.
func (s *session) tokenFor(ctx context.Context, began *held) (*held, error) {
	if began == nil {
		if began, _ = ctx.Value(pinKey{}).(*held); began == nil {
			began = s.active.Load()
		}
	}
	h, err := s.token(ctx)
	if err == nil && began != nil && h.who != began.who {
		return nil, fmt.Errorf("%w: the client changed user, organization or token during the call", ErrSessionMismatch)
	}
	return h, err
}

func (s *session) bearerIfUsable() *bearer {
	if h := s.active.Load(); h.usable(s.now()) {
		return h.bearer
	}
	return nil
}

// token returns a usable token, and waits only if there is none.
func (s *session) token(ctx context.Context) (*held, error) {
	if h := s.active.Load(); h.fresh(s.now()) && !s.core.closed.Load() {
		return h, nil
	}
	for {
		h, f, err := s.tokenOrFlight(ctx)
		if f == nil {
			return h, err
		}
		if err := f.wait(ctx); err != nil {
			return nil, err
		}
		switch {
		case f.overtaken || !f.renews:
		case f.err != nil && !f.result.usable(s.now()):
			return nil, f.err
		case !f.result.refused.Load() && s.active.Load() == f.result:
			// Not checked for expiry again, so a racing clock can't cause a loop.
			return f.result, nil
		}
	}
}

func (s *session) tokenOrFlight(ctx context.Context) (*held, *flight, error) {
	now := s.now()
	s.mu.Lock()
	defer s.mu.Unlock()
	h := s.active.Load()
	switch {
	case s.closed:
		return nil, nil, ErrClosed
	case h.usable(now):
		if !h.fresh(now) && s.flight == nil && !now.Before(s.coolUntil) && s.canRenew() {
			s.launchRenewal(ctx, nil)
		}
		return h, nil, nil
	case h != nil && h.fixed:
		return nil, nil, h.ended
	case s.flight != nil:
		return nil, s.flight, nil
	case !s.canRenew() && h != nil:
		return nil, nil, h.ended
	case !s.canRenew():
		return nil, nil, ErrNotLoggedIn
	case ctx.Err() != nil:
		return nil, nil, operr.Ended(ctx)
	}
	return nil, s.launchRenewal(ctx, nil), nil
}

// canRenew needs s.mu.
func (s *session) canRenew() bool {
	return !s.loggedOut && (s.store != nil || s.login.canFollow(s.own) || s.own != nil && s.own.ended == nil)
}

func (f *flight) wait(ctx context.Context) error {
	select {
	case <-f.done:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("waiting for a token: %w", operr.Ended(ctx))
	}
}

// begin starts a flight in place of any other. It keeps ctx's values, for
// tracing, but not its end. It needs s.mu.
func (s *session) begin(ctx context.Context) *flight {
	if s.flight != nil {
		s.flight.cancel()
	}
	f := &flight{from: s.own, done: make(chan struct{})}
	f.ctx, f.cancel = context.WithCancel(context.WithoutCancel(ctx))
	f.patience, f.interrupt = context.WithCancel(f.ctx) //nolint:gosec // f.cancel ends it too
	s.flight = f
	return f
}

func (s *session) isLatest(f *flight) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.flight == f
}

// land ends a flight and, unless it was overtaken, makes next the session.
func (s *session) land(f *flight, next *held, err error) {
	now := s.now()
	s.mu.Lock()
	if f.overtaken = s.flight != f; !f.overtaken {
		s.flight, s.own, f.result, f.err = nil, next, next, err
		s.publish()
		s.coolUntil = time.Time{}
		if err != nil && next != nil {
			s.coolUntil = now.Add(max(next.coolDown(), retryAfter(err)))
		}
		s.scheduleSave()
	}
	s.mu.Unlock()

	if f.saveErr != nil && !f.overtaken {
		s.logger.WarnContext(f.ctx, "terrascale: session not saved", "cause", f.saveErr.Error())
		if s.onSaveError != nil {
			s.onSaveError(operr.Wrap("token store", f.saveErr))
		}
	}
	f.cancel()
	close(f.done)
}

// publish needs s.mu.
func (s *session) publish() {
	if s.override != nil {
		s.active.Store(s.override)
	} else {
		s.active.Store(s.own)
	}
}

// lockIdle takes s.mu at a moment when no flight is under way.
func (s *session) lockIdle(ctx context.Context) error {
	for {
		s.mu.Lock()
		f := s.flight
		if f == nil {
			return nil
		}
		s.mu.Unlock()
		if err := f.wait(ctx); err != nil {
			return err
		}
	}
}

func (s *session) close() error {
	s.mu.Lock()
	if !s.closed {
		s.closed = true
		close(s.closing)
	}
	s.scheduleSave()
	if s.flight != nil {
		defer time.AfterFunc(closeGrace, s.flight.interrupt).Stop()
	}
	s.mu.Unlock()
	s.workers.Wait()

	ctx, cancel := context.WithTimeout(context.Background(), storeTimeout)
	defer cancel()
	if err := s.lockIdle(ctx); err != nil {
		return err
	}
	if !s.own.unsaved() {
		s.mu.Unlock()
		return nil
	}
	f := s.begin(ctx)
	s.mu.Unlock()
	s.sync(ctx, f)
	return f.saveErr
}
