package terrascale

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/terrascale-go/terrascale/internal/backoff"
)

const (
	// lockTimeout outlasts another client's login, TOTP waits included.
	lockTimeout  = 5 * time.Minute
	storeTimeout = 30 * time.Second
)

// lock takes the store's lock. unlock is never nil.
func (s *session) lock(ctx context.Context) (unlock func(), err error) {
	ctx, cancel := context.WithTimeout(ctx, lockTimeout)
	release, err := s.store.Lock(ctx)
	if err != nil {
		return cancel, fmt.Errorf("locking the token store: %w", err)
	}
	return func() {
		if release != nil {
			release()
		}
		cancel()
	}, nil
}

// lockAndLoad returns the newer of the flight's session and the stored one,
// and on an error the flight's. unlock is never nil.
func (s *session) lockAndLoad(ctx context.Context, f *flight) (h *held, unlock func(), err error) {
	h = f.from
	if s.store == nil {
		return h, func() {}, nil
	}
	if unlock, err = s.lock(ctx); err != nil || h != nil && h.state == unsavedChoice {
		return h, unlock, err
	}
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	stored, err := s.store.Load(ctx)
	if err != nil {
		return h, unlock, fmt.Errorf("loading the session: %w", err)
	}
	h, err = s.reconcile(ctx, h, stored)
	return h, unlock, err
}

// reconcile needs no clock, which may differ between machines: a stored pair
// that this client never held is one that another client has made since.
func (s *session) reconcile(ctx context.Context, h *held, stored Session) (*held, error) {
	switch pair := stored.Token; {
	case pair.AccessToken == "" && pair.RefreshToken == "":
		if h == nil || !h.inStore {
			return h, nil
		}
		return h.with(func(h *held) {
			h.state, h.inStore = saved, false
			h.ended = fmt.Errorf("%w: the session was removed from the token store", ErrNotLoggedIn)
		}), nil
	case h.had(func(t Token) bool { return t.AccessToken == pair.AccessToken && t.RefreshToken == pair.RefreshToken }):
		return h, nil
	}
	if err := s.mismatch(h, stored); err != nil {
		return h, err
	}
	s.logger.InfoContext(ctx, "terrascale: session loaded from the store", "expiresAt", stored.Token.ExpiresAt)
	h = h.followedBy(stored)
	h.state, h.inStore = saved, true
	return h, nil
}

// mismatch compares a stored session with the one in memory or, before there
// is one, with the options.
func (s *session) mismatch(h *held, stored Session) error {
	differs := func(what, got, want string) error {
		return fmt.Errorf("%w: the stored session is for the %s %s, but this client's is %s",
			ErrSessionMismatch, what, cmp.Or(got, "(unknown)"), cmp.Or(want, "(unknown)"))
	}
	switch endpoint := s.core.base.String(); {
	case stored.Endpoint != endpoint:
		return differs("endpoint", stored.Endpoint, endpoint)
	case h == nil && s.login != nil && !strings.EqualFold(stored.Email, s.login.email):
		return differs("user", stored.Email, s.login.email)
	case h == nil && s.organizationID != "" && stored.OrganizationID != s.organizationID:
		return differs("organization", stored.OrganizationID, s.organizationID)
	case h == nil:
		return nil
	case !sameUser(stored, h.Session):
		return differs("user", cmp.Or(stored.Email, stored.UserID), cmp.Or(h.Email, h.UserID))
	case stored.OrganizationID != h.OrganizationID:
		return differs("organization", stored.OrganizationID, h.OrganizationID)
	}
	return nil
}

func sameUser(a, b Session) bool {
	switch {
	case a.UserID != "" || b.UserID != "":
		return a.UserID == b.UserID
	case a.Email != "" || b.Email != "":
		return strings.EqualFold(a.Email, b.Email)
	}
	return a.LoggedInAt.Equal(b.LoggedInAt)
}

// save writes h if it is unsaved. The caller holds the lock, unless storeErr
// says why not. A failure is left in the flight, for land to report.
func (s *session) save(f *flight, h *held, storeErr error) *held {
	if !h.unsaved() || !s.isLatest(f) {
		return h
	}
	if storeErr == nil {
		ctx, cancel := context.WithTimeout(f.ctx, storeTimeout)
		defer cancel()
		storeErr = s.store.Save(ctx, h.Session)
	}
	if storeErr != nil {
		f.saveErr = fmt.Errorf("the session is not saved: %w", storeErr)
		return h
	}
	return h.with(func(h *held) { h.state, h.inStore = saved, true })
}

// sync brings memory and store into line, with no request to the server.
func (s *session) sync(ctx context.Context, f *flight) {
	h, unlock, err := s.lockAndLoad(ctx, f)
	h = s.save(f, h, err)
	unlock()
	s.land(f, h, nil)
}

// launchSync needs s.mu.
func (s *session) launchSync(ctx context.Context) *flight {
	f := s.begin(ctx)
	s.workers.Go(func() { s.sync(f.patience, f) })
	return f
}

// scheduleSave keeps a timer running for as long as the session is unsaved. It
// needs s.mu.
func (s *session) scheduleSave() {
	if s.saveTimer != nil {
		s.saveTimer.Stop()
	}
	if s.closed || !s.own.unsaved() {
		s.saveTries = 0
		return
	}
	delay := backoff.Policy{Base: time.Second, Max: time.Minute}.Delay(s.saveTries)
	s.saveTries++
	s.saveTimer = time.AfterFunc(delay, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if !s.closed && s.flight == nil && s.own.unsaved() { // a flight schedules anew as it lands
			s.launchSync(context.Background())
		}
	})
}
