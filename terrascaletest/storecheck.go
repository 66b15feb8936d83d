package terrascaletest

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/terrascale-go/terrascale"
)

// lockProbe is how long a second client must be kept waiting to show that a lock holds.
const lockProbe = 100 * time.Millisecond

// CheckTokenStore tests a [terrascale.TokenStore] against its contract, and
// returns the first breach. Each call of open must return a new handle on the
// same storage, as another replica would have. The storage must be empty, and
// is left so. The check can't tell whether a dead holder's lock comes free, or
// whether a save survives a crash. Dates must be kept to the millisecond.
func CheckTokenStore(ctx context.Context, open func() terrascale.TokenStore) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	a, b := open(), open()
	if a == nil || b == nil {
		return errors.New("terrascaletest: open returned no store")
	}
	if err := expectStored(ctx, a, terrascale.Session{}); err != nil {
		return fmt.Errorf("terrascaletest: the store must start empty: %w", err)
	}
	empty := func() error { return withLock(ctx, a, func() error { return a.Clear(ctx) }) }
	checkClear := func() error {
		clearErr := empty()
		loadErr := expectStored(ctx, b, terrascale.Session{})
		return errors.Join(clearErr, loadErr)
	}
	steps := []struct {
		name string
		run  func() error
	}{
		{"clearing an empty store", empty},
		{"keeping dates", func() error { return checkDates(ctx, a) }},
		{"saving and loading", func() error { return checkRoundTrip(ctx, a, b) }},
		{"locking against another handle", func() error { return checkLock(ctx, a, b) }},
		{"locking against the same handle", func() error { return checkLock(ctx, a, a) }},
		{"updating concurrently", func() error { return checkUpdates(ctx, a, b) }},
		{"clearing", checkClear},
	}
	for _, step := range steps {
		if err := step.run(); err != nil {
			_ = empty()
			return fmt.Errorf("terrascaletest: %s: %w", step.name, err)
		}
	}
	return nil
}

func withLock(ctx context.Context, store terrascale.TokenStore, do func() error) error {
	unlock, err := store.Lock(ctx)
	if err != nil || unlock == nil {
		return errors.Join(errors.New("the store gave no lock"), err)
	}
	defer unlock()
	return do()
}

func sampleSession(token string) terrascale.Session {
	at := time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC)
	return terrascale.Session{
		Endpoint: "https://example.com/prefix", UserID: "usr_1", Email: "o'é+1@example.com", OrganizationID: "org_1",
		Token:    terrascale.Token{AccessToken: token, RefreshToken: "rt_+/=" + token, ExpiresAt: at.Add(time.Hour)},
		IssuedAt: at, LoggedInAt: at.Add(-time.Hour),
	}
}

func expectStored(ctx context.Context, store terrascale.TokenStore, want terrascale.Session) error {
	return withLock(ctx, store, func() error {
		got, err := store.Load(ctx)
		if err != nil {
			return err
		}
		for _, t := range []*time.Time{&got.IssuedAt, &got.LoggedInAt, &got.Token.ExpiresAt} {
			*t = t.UTC()
		}
		if got != want {
			return fmt.Errorf("loaded %+v, want %+v with the same tokens", got, want)
		}
		return nil
	})
}

func checkRoundTrip(ctx context.Context, a, b terrascale.TokenStore) error {
	// A long token, then a short one, finds both truncation and leftovers.
	for _, token := range []string{strings.Repeat("x", 4096), "0"} {
		want := sampleSession(token)
		if err := withLock(ctx, a, func() error { return a.Save(ctx, want) }); err != nil {
			return err
		}
		if err := expectStored(ctx, b, want); err != nil {
			return err
		}
	}
	return nil
}

// checkDates accepts any precision from a millisecond up, since clients make no finer dates.
func checkDates(ctx context.Context, store terrascale.TokenStore) error {
	const fraction = 457 * time.Millisecond
	want := sampleSession("0")
	want.IssuedAt = want.IssuedAt.Add(fraction)
	want.LoggedInAt = want.LoggedInAt.Add(fraction)
	if err := withLock(ctx, store, func() error { return store.Save(ctx, want) }); err != nil {
		return err
	}
	return withLock(ctx, store, func() error {
		got, err := store.Load(ctx)
		if err != nil {
			return err
		}
		if got == (terrascale.Session{}) {
			return errors.New("the saved session wasn't loaded")
		}
		if !got.IssuedAt.Equal(want.IssuedAt) || !got.LoggedInAt.Equal(want.LoggedInAt) {
			return fmt.Errorf("the store must keep IssuedAt and LoggedInAt to the millisecond, since clients order saves by them: saved %s and %s, loaded %s and %s",
				want.IssuedAt, want.LoggedInAt, got.IssuedAt.UTC(), got.LoggedInAt.UTC())
		}
		return nil
	})
}

func checkLock(ctx context.Context, holder, other terrascale.TokenStore) error {
	wait, stopWaiting := context.WithCancel(ctx)
	defer stopWaiting()
	return withLock(wait, holder, func() error {
		stopWaiting() // the lock must outlast its context
		probe, cancel := context.WithTimeout(ctx, lockProbe)
		defer cancel()
		result := make(chan error, 1)
		go func() { result <- withLock(probe, other, func() error { return nil }) }()
		select {
		case err := <-result:
			if err == nil {
				return errors.New("a second holder got the lock")
			}
			if probe.Err() == nil {
				return fmt.Errorf("a second taker failed instead of waiting: %w", err)
			}
			return nil
		case <-time.After(30 * lockProbe):
			return errors.New("the wait for the lock didn't end with its context")
		}
	})
}

// checkUpdates has several writers add one to a number in the stored token, so that a lost
// update shows in the total.
func checkUpdates(ctx context.Context, a, b terrascale.TokenStore) error {
	const writers = 8
	errs := make([]error, writers)
	var wg sync.WaitGroup
	for i := range writers {
		store := []terrascale.TokenStore{a, b}[i%2]
		wg.Go(func() {
			errs[i] = withLock(ctx, store, func() error {
				session, err := store.Load(ctx)
				if err != nil {
					return err
				}
				n, _ := strconv.Atoi(session.Token.AccessToken)
				return store.Save(ctx, sampleSession(strconv.Itoa(n+1)))
			})
		})
	}
	wg.Wait()
	countErr := expectStored(ctx, a, sampleSession(strconv.Itoa(writers)))
	return errors.Join(append(errs, countErr)...)
}
