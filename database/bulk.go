package database

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/backoff"
	"github.com/terrascale-go/terrascale/internal/operr"
)

const (
	defaultConcurrency = 16
	maxConcurrency     = 256
	// A job stops after this many failed requests in a row, or when it has been
	// rate limited for this long with no success.
	maxFailureStreak = 8
	ratePatience     = 5 * time.Minute
)

// BulkOption adjusts a bulk call.
type BulkOption func(*job)

// Progress counts the items that a bulk call has finished with.
type Progress struct {
	// Done is how many succeeded, and Failed how many didn't.
	Done, Failed int
}

// WithProgress calls report as requests finish, on the goroutine that made the
// bulk call.
func WithProgress(report func(Progress)) BulkOption { return func(j *job) { j.report = report } }

// WithConcurrency sets how many requests run at once, from 1 to 256. The default is 16.
func WithConcurrency(n int) BulkOption { return func(j *job) { j.concurrency = n } }

// Failure is a key that a bulk call didn't succeed with, and why.
type Failure struct {
	Key Key
	Err error
}

// job runs a bulk call's requests. Only the requests run on other goroutines:
// all bookkeeping is on the caller's, so it needs no lock.
type job struct {
	concurrency int
	report      func(Progress)

	progress    Progress
	running     int
	finished    chan func()
	streak      int
	stop        error // why no further request starts
	lastSuccess atomic.Pointer[time.Time]
}

func newJob(opts []BulkOption) (*job, error) {
	j := &job{concurrency: defaultConcurrency}
	for _, opt := range opts {
		if opt == nil {
			return nil, invalid("an option is nil")
		}
		opt(j)
	}
	if j.concurrency < 1 || j.concurrency > maxConcurrency {
		return nil, invalid("the concurrency must be from 1 to %d", maxConcurrency)
	}
	j.finished = make(chan func(), j.concurrency)
	return j, nil
}

func (j *job) stopped(ctx context.Context) bool {
	if j.stop == nil {
		j.stop = operr.Ended(ctx)
	}
	return j.stop != nil
}

// start runs work once there is room and blocked is false, unless the job stops
// first. What work returns is run later on the caller's goroutine.
func (j *job) start(ctx context.Context, blocked func() bool, work func() (record func())) bool {
	for j.running == j.concurrency || len(j.finished) > 0 || j.running > 0 && blocked() {
		j.collect()
	}
	if j.stopped(ctx) {
		return false
	}
	j.running++
	go func() { j.finished <- work() }()
	return true
}

func (j *job) collect() {
	(<-j.finished)()
	j.running--
	if j.report != nil {
		j.report(j.progress)
	}
}

func (j *job) drain() {
	for j.running > 0 {
		j.collect()
	}
}

// note stops the job at an error that the remaining requests would meet too.
func (j *job) note(err error) {
	apiErr, _ := errors.AsType[*terrascale.APIError](err)
	if err == nil || apiErr != nil && apiErr.StatusCode == http.StatusBadRequest && !hopeless(err) {
		j.streak = 0 // the service is up, whatever it thinks of some items
		return
	}
	if j.streak++; j.stop == nil && (j.streak >= maxFailureStreak || hopeless(err)) {
		j.stop = err
	}
}

func hopeless(err error) bool {
	for _, cause := range []error{
		terrascale.ErrUnauthorized, terrascale.ErrForbidden, terrascale.ErrNotFound, terrascale.ErrRateLimited,
		terrascale.ErrNotLoggedIn, terrascale.ErrSessionExpired, terrascale.ErrSessionMismatch, terrascale.ErrClosed,
	} {
		if errors.Is(err, cause) {
			return true
		}
	}
	return false
}

// patiently repeats send while it is rate limited, beyond the client's retries.
func (j *job) patiently(ctx context.Context, send func() error) error {
	since, uncertain := time.Now(), false
	for n := 0; ; n++ {
		err := send()
		if err == nil {
			j.lastSuccess.Store(new(time.Now()))
			return nil
		}
		uncertain = uncertain || errors.Is(err, terrascale.ErrOutcomeUnknown)
		if last := j.lastSuccess.Load(); last != nil && last.After(since) {
			since = *last
		}
		if apiErr, ok := errors.AsType[*terrascale.APIError](err); ok && apiErr.StatusCode == http.StatusTooManyRequests {
			wait := apiErr.RetryAfter + backoff.Policy{Base: 100 * time.Millisecond, Max: 5 * time.Second}.Delay(n)
			deadline, bounded := ctx.Deadline()
			if time.Since(since)+wait <= ratePatience && (!bounded || wait < time.Until(deadline)) {
				if backoff.Sleep(ctx, wait) == nil {
					continue
				}
				err = fmt.Errorf("%w while rate limited: %w", operr.Ended(ctx), err)
			}
		}
		if uncertain && !errors.Is(err, terrascale.ErrOutcomeUnknown) {
			err = fmt.Errorf("%w: %w", terrascale.ErrOutcomeUnknown, err)
		}
		return err
	}
}

// summary is a bulk call's error. It wraps the first failure of each list, and
// the reason for stopping.
func summary(text string, stop error, lists ...[]Failure) error {
	err := errors.New(text)
	for _, list := range lists {
		if len(list) > 0 && !errors.Is(err, list[0].Err) {
			err = fmt.Errorf("%w; %w", err, list[0].Err)
		}
	}
	if stop != nil && !errors.Is(err, stop) {
		err = fmt.Errorf("%w; stopped by: %w", err, stop)
	}
	return err
}
