package session

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/terrascale-go/terrascale/internal/operr"
)

// operation is a piece of I/O on the session. It works on its own copy of the
// entry, which becomes the Manager's when it ends, unless it was canceled.
type operation struct {
	entry
	// ctx ends when the operation is canceled.
	ctx    context.Context //nolint:containedctx // The operation is its scope.
	cancel context.CancelFunc
	// waitCtx also ends on Close. It is for waits during which nothing can be lost, such as
	// the wait for the store's lock.
	waitCtx     context.Context //nolint:containedctx // The operation is its scope.
	stopWaiting context.CancelFunc
	// changeNumber is the operation's number if it is a login or a switch, and otherwise 0.
	changeNumber uint64

	// stored is what the latest load found, and verdict is what reconcile made of it.
	stored  Session
	verdict verdict

	// done is closed once the fields below are final.
	done      chan struct{}
	committed bool   // The result became the Manager's state.
	renewed   *Token // This is the result of a renewal that succeeded.
	err       error  // This is why a renewal failed, or a panic.
	saveErr   error  // This is why the session is still unsaved.
}

// begin makes a new operation the current one. It keeps ctx's values, for
// tracing, but isn't canceled with ctx, since other callers may wait for it too.
func (s *state) begin(ctx context.Context) *operation {
	s.cancelCurrent()
	op := &operation{entry: s.entry, done: make(chan struct{})}
	op.ctx, op.cancel = context.WithCancel(context.WithoutCancel(ctx))
	op.waitCtx, op.stopWaiting = context.WithCancel(op.ctx) //nolint:gosec // op.cancel ends it too
	if s.closed {
		time.AfterFunc(closeGrace, op.stopWaiting)
	}
	s.currentOp = op
	s.running = append(slices.Clip(s.running), op)
	return op
}

func (s *state) cancelCurrent() {
	if s.currentOp != nil {
		s.currentOp.cancel()
		s.currentOp = nil
	}
}

// startIf runs work on a goroutine if the state is one that needs it.
func (m *Manager) startIf(ctx context.Context, needed func(*state) bool, work func(*operation)) *state {
	var op *operation
	s := m.update(func(s *state) {
		if needed(s) {
			op = s.begin(ctx)
		}
	})
	if op != nil {
		go m.run(op, work)
	}
	return s
}

// beginWhenIdle begins an operation once no other is current.
func (m *Manager) beginWhenIdle(ctx context.Context) (*operation, error) {
	for {
		var op *operation
		s := m.update(func(s *state) {
			if s.currentOp == nil {
				op = s.begin(ctx)
			}
		})
		if op != nil {
			return op, nil
		}
		if err := s.currentOp.wait(ctx); err != nil {
			return nil, err
		}
	}
}

// run does an operation's work and commits the result, however the work ends.
func (m *Manager) run(op *operation, work func(*operation)) {
	defer close(op.done)
	defer op.cancel()
	panicErr := operr.ErrExited // This stays if the user's code calls runtime.Goexit.
	defer func() { m.finish(op, panicErr) }()
	panicErr = operr.Guard(func() error {
		work(op)
		return nil
	})
}

// finish commits and reports the result of op. panicErr is nil if its work returned normally.
func (m *Manager) finish(op *operation, panicErr error) {
	if errors.Is(op.saveErr, operr.ErrPanic) {
		op.err = op.saveErr
	}
	if panicErr != nil {
		op.err = panicErr
	}
	m.commit(op)
	err := operr.Guard(func() error {
		m.report(op)
		return nil
	})
	if err != nil {
		op.err = err
	}
}

func (m *Manager) report(op *operation) {
	// finish copies a save's panic into op.err, and it should be logged only once.
	renewalFailed := op.err != nil && !errors.Is(op.err, op.saveErr)
	if renewalFailed && !errors.Is(op.err, errEmptyStore) {
		m.cfg.Logger.WarnContext(op.ctx, "terrascale: session not renewed", "cause", op.err.Error())
	}
	if op.saveErr != nil {
		m.cfg.Logger.WarnContext(op.ctx, "terrascale: session not saved", "cause", op.saveErr.Error())
		if m.cfg.OnSaveError != nil {
			m.cfg.OnSaveError(operr.Wrap("token store", op.saveErr))
		}
	}
}

func (m *Manager) commit(op *operation) {
	m.update(func(s *state) {
		s.running = slices.DeleteFunc(slices.Clone(s.running), func(other *operation) bool { return other == op })
		op.committed = s.currentOp == op
		if !op.committed {
			op.discardResult()
			return
		}
		s.currentOp = nil
		s.entry = op.entry
		if op.changeNumber != 0 && op.changeNumber == s.lastChange {
			s.clearStatic()
		}
		m.scheduleSave(s)
	})
}

func (op *operation) discardResult() {
	op.renewed = nil
	op.err = nil
	op.saveErr = nil
}

func (op *operation) wait(ctx context.Context) error {
	select {
	case <-op.done:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("waiting for a token: %w", operr.ContextErr(ctx))
	}
}
