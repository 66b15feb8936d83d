package session

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/terrascale-go/terrascale/internal/backoff"
	"github.com/terrascale-go/terrascale/internal/operr"
)

const (
	// lockTimeout outlasts another client's login, TOTP waits included.
	lockTimeout  = 5 * time.Minute
	storeTimeout = 30 * time.Second
)

// Store is the public TokenStore, in this package's terms.
type Store interface {
	Lock(ctx context.Context) (unlock func(), err error)
	Load(ctx context.Context) (Session, error)
	Save(ctx context.Context, s Session) error
	Clear(ctx context.Context) error
}

// lock takes the store's lock, if there is a store. unlock is never nil.
func (m *Manager) lock(ctx context.Context) (unlock func(), err error) {
	if m.cfg.Store == nil {
		return func() {}, nil
	}
	ctx, cancel := context.WithTimeout(ctx, lockTimeout)
	release, err := m.cfg.Store.Lock(ctx)
	if err != nil {
		return cancel, fmt.Errorf("locking the token store: %w", err)
	}
	return func() {
		defer cancel()
		if release != nil {
			release()
		}
	}, nil
}

// loadUnlocked tells whether the store has a fresh token, which needs no lock.
func (m *Manager) loadUnlocked(op *operation) bool {
	if m.cfg.LoadUnlocked == nil || op.unsaved() {
		return false
	}
	err := m.load(op.waits, op, m.cfg.LoadUnlocked)
	if errors.Is(err, operr.ErrPanic) {
		op.err = err
	}
	return op.err != nil || err == nil && m.fresh(op) // any other failure is met again under the lock
}

// lockAndLoad leaves op with the newer of its session and the stored one.
func (m *Manager) lockAndLoad(ctx context.Context, op *operation) (unlock func(), err error) {
	if unlock, err = m.lock(ctx); err != nil || m.cfg.Store == nil {
		return unlock, err
	}
	err = m.load(ctx, op, m.cfg.Store.Load)
	if op.standing == loggingIn && !errors.Is(err, operr.ErrPanic) {
		return unlock, nil // a new login replaces even what can't be read
	}
	return unlock, err
}

func (m *Manager) load(ctx context.Context, op *operation, load func(context.Context) (Session, error)) error {
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	return operr.Guard(func() error {
		stored, err := load(ctx)
		if err != nil {
			return fmt.Errorf("loading the session: %w", err)
		}
		return m.reconcile(op, stored)
	})
}

// reconcile needs no clock, which may differ between machines: a stored pair
// that this client never held is one that another client has made since.
func (m *Manager) reconcile(op *operation, stored Session) error {
	if stored.AccessToken == "" && stored.RefreshToken == "" {
		if op.wasStored() {
			op.standing, op.ended = detached, errRemoved
		} else if op.standing == loggingIn {
			op.standing = creating
		}
		return nil
	}
	// A switch, unlike a login, has no claim on another user's place.
	if op.standing == loggingIn || op.standing == switching && sameUser(stored, op.token.Session) {
		op.replaces = originOf(stored)
	}
	if op.unsaved() {
		op.standing = updating
	}
	if slices.Contains(op.history, pairOf(stored)) || op.unsaved() && originOf(stored) == op.replaces {
		return nil
	}
	if err := m.mismatch(op.token, stored); err != nil {
		return err
	}
	op.entry = op.next(stored)
	op.standing, op.replaces = saved, origin{}
	m.cfg.Logger.InfoContext(op.ctx, "terrascale: session loaded from the store", "expiresAt", stored.ExpiresAt)
	return nil
}

// mismatch compares a stored session with the one in memory or, before there
// is one, with the configuration.
func (m *Manager) mismatch(t *Token, stored Session) error {
	differs := func(what, got, want string) error {
		return fmt.Errorf("%w: the stored session is for the %s %s, but this client's is %s",
			ErrMismatch, what, cmp.Or(got, "(unknown)"), cmp.Or(want, "(unknown)"))
	}
	switch cfg := &m.cfg; {
	case stored.Endpoint != cfg.Endpoint:
		return differs("endpoint", stored.Endpoint, cfg.Endpoint)
	case t == nil && cfg.Email != "" && !strings.EqualFold(stored.Email, cfg.Email):
		return differs("user", stored.Email, cfg.Email)
	case t == nil && cfg.OrganizationID != "" && stored.OrganizationID != cfg.OrganizationID:
		return differs("organization", stored.OrganizationID, cfg.OrganizationID)
	case t == nil:
		return nil
	case !sameUser(stored, t.Session):
		return differs("user", cmp.Or(stored.Email, stored.UserID), cmp.Or(t.Email, t.UserID))
	case stored.OrganizationID != t.OrganizationID:
		return differs("organization", stored.OrganizationID, t.OrganizationID)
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

// save writes an unsaved session. The store is locked, unless storeErr says why not.
func (m *Manager) save(op *operation, storeErr error) {
	if !op.unsaved() || op.ctx.Err() != nil {
		return
	}
	if storeErr == nil {
		ctx, cancel := context.WithTimeout(op.ctx, storeTimeout)
		defer cancel()
		storeErr = operr.Guard(func() error { return m.cfg.Store.Save(ctx, op.token.Session) })
	}
	if storeErr != nil {
		op.saveErr = fmt.Errorf("the session is not saved: %w", storeErr)
		return
	}
	op.standing, op.replaces = saved, origin{}
}

// sync brings memory and store into line, with no request to the service.
func (m *Manager) sync(ctx context.Context, op *operation) {
	unlock, err := m.lockAndLoad(ctx, op)
	defer unlock()
	m.save(op, err)
}

// scheduleSave keeps a timer running for as long as the session is unsaved.
func (m *Manager) scheduleSave(s *state) {
	if s.stopSaveTimer != nil {
		s.stopSaveTimer()
	}
	if s.closed || !s.unsaved() {
		s.saveTries, s.stopSaveTimer = 0, nil
		return
	}
	s.stopSaveTimer = m.cfg.AfterFunc(backoff.Policy{Base: time.Second, Max: time.Minute}.Delay(s.saveTries), func() {
		// An operation that is under way schedules anew as it ends.
		m.startIf(context.Background(), func(s *state) bool { return !s.closed && s.current == nil && s.unsaved() },
			func(op *operation) { m.sync(op.waits, op) })
	})
	s.saveTries++
}
