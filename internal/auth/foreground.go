package auth

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/terrascale-go/terrascale/internal/session"
)

// NewForegroundSession is [NewSession] with calls that wait for the work that would
// otherwise outlive them: an early refresh, and a save that is tried again.
func NewForegroundSession(cfg session.Config) (*session.Manager, Session) {
	timer := new(manualTimer)
	cfg.AfterFunc = timer.afterFunc
	manager := session.New(cfg)
	return manager, &foregroundSource{backgroundSource{manager}, timer}
}

// foregroundSource is a backgroundSource that leaves nothing running when a call returns.
type foregroundSource struct {
	backgroundSource
	timer *manualTimer
}

func (f *foregroundSource) Token(ctx context.Context) (*session.Token, error) {
	t, err := f.backgroundSource.Token(ctx)
	if ctx.Err() == nil {
		f.timer.runIfDue()
	}
	return f.awaitIdle(ctx, t, err)
}

func (f *foregroundSource) Replace(ctx context.Context, refused *session.Token, refusal error) (*session.Token, error) {
	t, err := f.backgroundSource.Replace(ctx, refused, refusal)
	return f.awaitIdle(ctx, t, err)
}

// Refresh waits for the manager too, since a spent token may make it start an early refresh.
func (f *foregroundSource) Refresh(ctx context.Context, refreshToken string) (*session.Token, error) {
	t, err := f.backgroundSource.Refresh(ctx, refreshToken)
	if err != nil {
		return t, err
	}
	return f.awaitIdle(ctx, t, nil)
}

// awaitIdle waits until the manager is idle. It then returns err if there is one, and
// otherwise t or the token that has replaced it.
func (f *foregroundSource) awaitIdle(ctx context.Context, t *session.Token, err error) (*session.Token, error) {
	waitErr := f.manager.Wait(ctx)
	if err != nil {
		return nil, err
	}
	if waitErr != nil {
		return nil, waitErr
	}
	if f.manager.Accepted() == t {
		return t, nil
	}
	if next := f.manager.Usable(); next != nil {
		return session.SameIdentity(t, next, nil)
	}
	return f.tokenWithIdentityOf(ctx, t)
}

// manualTimer is a timer with no goroutine. It holds one task, which the first call of
// runIfDue after its delay runs.
type manualTimer struct{ next atomic.Pointer[task] }

type task struct {
	due time.Time
	run func()
}

func (m *manualTimer) afterFunc(delay time.Duration, run func()) (stop func() bool) {
	// Round(0) leaves only the wall clock, which goes on while the process is frozen.
	t := &task{due: time.Now().Add(delay).Round(0), run: run}
	m.next.Store(t)
	return func() bool { return m.next.CompareAndSwap(t, nil) }
}

func (m *manualTimer) runIfDue() {
	t := m.next.Load()
	if t == nil || time.Now().Before(t.due) {
		return
	}
	// Of several calls that find the task due, only the one that removes it runs it.
	if m.next.CompareAndSwap(t, nil) {
		t.run()
	}
}
