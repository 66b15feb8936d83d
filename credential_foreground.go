package terrascale

import (
	"cmp"
	"context"
	"sync/atomic"
	"time"

	"github.com/terrascale-go/terrascale/internal/session"
)

// foreground is a session whose calls wait for the work that would otherwise
// outlive them: an early refresh, and a save that is tried again.
type foreground struct {
	*login
	next atomic.Pointer[task]
}

// task is what a timer would have run.
type task struct {
	due time.Time
	run func()
}

// afterFunc is time.AfterFunc, but leaves run to the first call after the delay.
func (f *foreground) afterFunc(delay time.Duration, run func()) (stop func() bool) {
	t := &task{time.Now().Add(delay).Round(0), run} // by the wall clock, which goes on during a freeze
	f.next.Store(t)
	return func() bool { return f.next.CompareAndSwap(t, nil) }
}

func (f *foreground) token(ctx context.Context) (*session.Token, error) {
	t, err := f.login.token(ctx)
	if next := f.next.Load(); next != nil && ctx.Err() == nil && !time.Now().Before(next.due) && f.next.CompareAndSwap(next, nil) {
		next.run()
	}
	return f.settle(ctx, t, err)
}

func (f *foreground) replace(ctx context.Context, refused *session.Token, refusal error) (*session.Token, error) {
	t, err := f.login.replace(ctx, refused, refusal)
	return f.settle(ctx, t, err)
}

func (f *foreground) settle(ctx context.Context, t *session.Token, err error) (*session.Token, error) {
	if waitErr := f.Wait(ctx); err != nil || waitErr != nil {
		return nil, cmp.Or(err, waitErr)
	}
	if f.Current() == t {
		return t, nil
	}
	if next := f.Usable(); next != nil {
		return session.SameIdentity(t, next, nil)
	}
	return f.tokenLike(ctx, t)
}
