package session

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/terrascale-go/terrascale/internal/backoff"
	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/redact"
)

const (
	// lockTimeout outlasts another client's login with TOTP, but not a long wait for an emailed code.
	lockTimeout  = 5 * time.Minute
	storeTimeout = 30 * time.Second

	// The wait before a failed save is tried again doubles from the first of these to the second.
	firstSaveDelay   = time.Second
	longestSaveDelay = time.Minute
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

// loadUnlocked looks in the store for a fresh token, which needs no lock. It reports whether
// the renewal is over, with such a token or with a panic.
func (m *Manager) loadUnlocked(op *operation) bool {
	if m.cfg.LoadUnlocked == nil || op.isUnsaved() {
		return false
	}
	err := m.load(op.waitCtx, op, m.cfg.LoadUnlocked)
	if errors.Is(err, operr.ErrPanic) {
		op.err = err
		return true
	}
	// Any other failure is met again under the lock.
	return err == nil && m.hasFreshToken(op) && !op.isUnsaved()
}

// lockAndLoad locks the store and reconciles op with it. unlock is never nil.
func (m *Manager) lockAndLoad(ctx context.Context, op *operation) (unlock func(), err error) {
	unlock, err = m.lock(ctx)
	if err != nil || m.cfg.Store == nil {
		return unlock, err
	}
	err = m.load(ctx, op, m.cfg.Store.Load)
	if op.sync == loggingIn && !errors.Is(err, operr.ErrPanic) {
		return unlock, nil // A new login replaces even a record that can't be read.
	}
	return unlock, err
}

func (m *Manager) load(ctx context.Context, op *operation, load func(context.Context) (Session, error)) error {
	stored, err := op.read(ctx, load)
	if err != nil {
		return err
	}
	return operr.Guard(func() error { return m.apply(op, stored) })
}

func (op *operation) read(ctx context.Context, load func(context.Context) (Session, error)) (Session, error) {
	var stored Session
	err := op.callStore(ctx, func(ctx context.Context) (err error) {
		stored, err = load(ctx)
		return err
	})
	if err != nil {
		return Session{}, fmt.Errorf("loading the session: %w", err)
	}
	return stored.withTrueDate(), nil
}

// callStore calls the store with a time limit. It masks the tokens in the store's error, which
// may quote a command that holds them.
func (op *operation) callStore(ctx context.Context, call func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, storeTimeout)
	defer cancel()
	err := operr.Guard(func() error { return call(ctx) })
	if err == nil {
		return nil
	}
	secrets := []string{op.stored.AccessToken, op.stored.RefreshToken}
	if op.token != nil {
		secrets = append(secrets, op.token.AccessToken, op.token.RefreshToken)
	}
	return redact.Error(err, redact.WithPrefixes(err.Error(), secrets)...)
}

// save writes an unsaved session. The store is locked, unless storeErr says why not.
func (m *Manager) save(op *operation, storeErr error) {
	if !op.isUnsaved() || op.ctx.Err() != nil {
		return
	}
	if storeErr == nil {
		storeErr = op.callStore(op.ctx, func(ctx context.Context) error { return m.cfg.Store.Save(ctx, op.token.Session) })
	}
	if storeErr != nil {
		op.saveErr = fmt.Errorf("the session is not saved: %w", storeErr)
		return
	}
	op.markSaved()
}

// syncStore brings memory and store into line, with no request to the service.
func (m *Manager) syncStore(ctx context.Context, op *operation) {
	unlock, err := m.lockAndLoad(ctx, op)
	defer unlock()
	m.save(op, err)
	if op.isLoginLost() {
		op.saveErr = errLoginLost
	}
}

// scheduleSave keeps a timer running for as long as the session is unsaved.
func (m *Manager) scheduleSave(s *state) {
	if s.stopSaveTimer != nil {
		s.stopSaveTimer()
	}
	if s.closed || !s.isUnsaved() {
		s.saveTries = 0
		s.stopSaveTimer = nil
		return
	}
	policy := backoff.Policy{Base: firstSaveDelay, Max: longestSaveDelay}
	s.stopSaveTimer = m.cfg.AfterFunc(policy.Delay(s.saveTries), m.retrySave)
	s.saveTries++
}

// retrySave starts another try at a failed save. It leaves that to an operation that
// is under way, which schedules the save anew as it ends.
func (m *Manager) retrySave() {
	needed := func(s *state) bool { return !s.closed && s.currentOp == nil && s.isUnsaved() }
	m.startIf(context.Background(), needed, func(op *operation) { m.syncStore(op.waitCtx, op) })
}
