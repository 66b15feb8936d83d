package terrascaletest

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/terrascale-go/terrascale"
)

// CheckLeasedTokenStore is [CheckTokenStore] with more checks, for a store whose
// lock is a lease. The lock must outlast the lease while its holder lives. Once
// the lease has lapsed, the old holder must be unable to save, to clear or to
// unlock for the next.
//
// lapse ends the present lease on the server, as if its holder had been paused,
// and leaves the session as it is. The check takes three leases, and at least a
// second, so give the store a short one.
func CheckLeasedTokenStore(ctx context.Context, open func() terrascale.TokenStore, lease time.Duration, lapse func(context.Context) error) error {
	if open == nil || lapse == nil || lease <= 0 {
		return errors.New("terrascaletest: open or lapse is nil, or the lease isn't positive")
	}
	if err := CheckTokenStore(ctx, open); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, time.Minute+6*lease)
	defer cancel()
	a, b := open(), open()
	err := checkRenewal(ctx, a, b, max(3*lease, time.Second))
	if err == nil {
		err = checkFencing(ctx, a, b, lapse)
	}
	clearErr := withLock(ctx, b, func() error { return b.Clear(ctx) })
	if err := errors.Join(err, clearErr); err != nil {
		return fmt.Errorf("terrascaletest: %w", err)
	}
	return nil
}

func checkRenewal(ctx context.Context, holder, other terrascale.TokenStore, hold time.Duration) error {
	return withLock(ctx, holder, func() error {
		if canLock(ctx, other, hold) {
			return errors.New("the lock came free while its holder lived")
		}
		return holder.Save(ctx, sampleSession("first"))
	})
}

func checkFencing(ctx context.Context, old, next terrascale.TokenStore, lapse func(context.Context) error) error {
	unlock, err := old.Lock(ctx)
	if err != nil {
		return err
	}
	unlock = sync.OnceFunc(unlock)
	defer unlock()
	if err := lapse(ctx); err != nil {
		return fmt.Errorf("ending the lease: %w", err)
	}
	want := sampleSession("second")
	err = withLock(ctx, next, func() error {
		if err := next.Save(ctx, want); err != nil {
			return err
		}
		if err := old.Save(ctx, sampleSession("late")); err == nil {
			return errors.New("a Save reported success after its lease had lapsed")
		}
		if err := old.Clear(ctx); err == nil {
			return errors.New("a Clear reported success after its lease had lapsed")
		}
		unlock()
		if canLock(ctx, old, lockProbe) {
			return errors.New("a holder whose lease had lapsed unlocked for the next")
		}
		return nil
	})
	if err != nil {
		return err
	}
	if err := expectStored(ctx, next, want); err != nil {
		return fmt.Errorf("a holder whose lease had lapsed changed the session: %w", err)
	}
	return nil
}

// canLock reports whether the store's lock can be had within the given time.
func canLock(ctx context.Context, store terrascale.TokenStore, within time.Duration) bool {
	ctx, cancel := context.WithTimeout(ctx, within)
	defer cancel()
	err := withLock(ctx, store, func() error { return nil })
	return err == nil
}
