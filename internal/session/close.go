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
	if s.currentOp != nil {
		timer := time.AfterFunc(closeGrace, s.currentOp.stopWaiting)
		defer timer.Stop()
	}
	for _, op := range s.running {
		<-op.done
	}

	ctx, cancel := context.WithTimeout(context.Background(), storeTimeout)
	defer cancel()
	op, err := m.beginWhenIdle(ctx)
	if err != nil {
		return err
	}
	m.run(op, func(op *operation) {
		if op.sync == saved || op.sync == removed {
			m.checkStore(ctx, op)
		}
		if op.saveErr == nil && op.isUnsaved() {
			m.syncStore(ctx, op)
		}
		if op.isLoginLost() {
			op.saveErr = errLoginLost
		}
	})
	if op.err != nil {
		return op.err
	}
	return op.saveErr
}

// checkStore finds out whether the store has lost a save, and then repairs it.
// If the store can't be read, it is assumed to have the session.
func (m *Manager) checkStore(ctx context.Context, op *operation) {
	lockCtx := op.waitCtx
	if m.cfg.LoadUnlocked != nil {
		err := m.load(ctx, op, m.cfg.LoadUnlocked)
		if err != nil || op.verdict != ahead {
			op.stopChecking()
			return
		}
		lockCtx = ctx
	}
	unlock, err := m.lockAndLoad(lockCtx, op)
	defer unlock()
	if op.verdict == ahead && err == nil {
		err = m.prepareRepair(op)
	}
	switch {
	case op.isUnsaved():
		m.save(op, nil)
	case op.verdict == ahead && !errors.Is(err, ErrExpired):
		op.saveErr = fmt.Errorf("the session is not saved, since the store has gone back to an older one: %w", err)
	default:
		op.stopChecking()
	}
}

// prepareRepair leaves op with unsaved tokens for a store that seems to have lost a save.
func (m *Manager) prepareRepair(op *operation) error {
	if op.hasReplaced(op.stored) && op.rejections == 0 {
		// Ours are certainly the later tokens, so Close needn't depend on the service. They
		// keep their date, and can't outrank a successor that another client holds.
		op.sync = updating
		return nil
	}
	// Only the dates suggest that ours are later. A refresh shows which of the two sessions is alive.
	return m.refresh(op)
}

// stopChecking notes that the store has been checked, so that a second Close doesn't read it again.
func (op *operation) stopChecking() {
	if op.sync == saved {
		op.sync = loaded
	}
}
