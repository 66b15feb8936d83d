package session

import (
	"context"
	"errors"
	"fmt"
	"time"
)

// closeGrace is how long Close waits for a lock or an MFA code where nothing can be lost.
const closeGrace = time.Second

// Close waits for running operations, and then makes sure that the store has the
// session. It returns an error if it knows that the store doesn't.
func (m *Manager) Close() error {
	s := m.update(func(s *state) {
		s.closed = true
		m.scheduleSave(s)
	})
	if s.current != nil {
		defer time.AfterFunc(closeGrace, s.current.stopWaiting).Stop()
	}
	for _, op := range s.running {
		<-op.done
	}

	ctx, cancel := context.WithTimeout(context.Background(), storeTimeout)
	defer cancel()
	op, err := m.takeTurn(ctx)
	if err != nil {
		return err
	}
	m.run(op, func(op *operation) {
		if op.standing == saved || op.standing == removed {
			m.checkStore(ctx, op)
		}
		if op.saveErr == nil && op.unsaved() {
			m.sync(ctx, op)
		}
		if op.loginLost() {
			op.saveErr = errLoginLost
		}
	})
	if op.err != nil {
		return op.err
	}
	return op.saveErr
}

// checkStore finds out whether the store has lost a save, and then leaves op unsaved.
// A store that can't be read gets the benefit of the doubt.
func (m *Manager) checkStore(ctx context.Context, op *operation) {
	behind := func() bool { return op.standing == saved && !op.holds(op.found) && op.mayOutlive(op.found) }
	lockCtx := op.waits
	if m.cfg.LoadUnlocked != nil {
		if m.load(ctx, op, m.cfg.LoadUnlocked) != nil || !behind() {
			op.stopChecking()
			return
		}
		lockCtx = ctx
	}
	unlock, err := m.lockAndLoad(lockCtx, op)
	defer unlock()
	if errors.Is(err, ErrMismatch) { // another's session has rightly taken its place
		op.stopChecking()
		return
	}
	if behind() && err == nil {
		err = m.refresh(op) // which alone tells whether this session or the stored one is alive
		if Ended(err) {
			op.ended = err
		}
	}
	switch {
	case op.unsaved():
		m.save(op, nil)
	case behind():
		op.saveErr = fmt.Errorf("the session is not saved, since the store has gone back to an older one: %w", err)
	default:
		op.stopChecking()
	}
}

// stopChecking spares a second Close the read.
func (op *operation) stopChecking() {
	if op.standing == saved {
		op.standing = loaded
	}
}
