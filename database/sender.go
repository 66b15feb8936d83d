package database

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/backoff"
	"github.com/terrascale-go/terrascale/internal/operr"
)

// A job stops after so many requests in a row have failed, or been refused for
// their content, or when it has been rate limited for so long with no success.
const (
	maxFailures        = 8
	maxRefusals        = 480 // those under way included
	maxRateLimitedTime = 5 * time.Minute
)

var errNotSent = errors.New("not sent")

// sender makes a job's requests, and learns from them what size works and when
// going on is pointless. It is safe for concurrent use.
type sender struct {
	refusalLimit int

	mu                 sync.Mutex
	maxBytes           int
	failures, refusals int
	lastSuccess        time.Time
	stopErr            error
}

func (s *sender) locked(do func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	do()
}

func (s *sender) stop(cause error) { s.locked(func() { s.stopErr = cmp.Or(s.stopErr, cause) }) }

// stopCause is why no further request starts, if there is a reason.
func (s *sender) stopCause(ctx context.Context) (err error) {
	s.locked(func() { err = s.stopErr })
	return cmp.Or(err, operr.ContextErr(ctx))
}

// stopCauses is both reasons that there may be for stopping: the job's own, and the end of ctx.
func (s *sender) stopCauses(ctx context.Context) (reasons []error) {
	s.locked(func() { reasons = []error{s.stopErr, operr.ContextErr(ctx)} })
	return reasons
}

func (s *sender) fits(bytes int) (fits bool) {
	s.locked(func() { fits = bytes <= s.maxBytes })
	return fits
}

func (s *sender) run(ctx context.Context, t *task) {
	// These stand if the user's code ends the goroutine.
	for i := range t.errs {
		t.errs[i] = errExited
	}
	s.sendRange(ctx, t, 0, len(t.errs))
}

var errExited = fmt.Errorf("%w: %w", terrascale.ErrOutcomeUnknown, operr.ErrExited)

// sendRange halves what is too large or is refused, so that a bad entry fails alone.
func (s *sender) sendRange(ctx context.Context, t *task, lo, hi int) {
	bytes, single := 0, hi-lo == 1
	for i := lo; i < hi; i++ {
		bytes += t.size(i)
	}
	err := s.stopCause(ctx)
	split := err == nil && !single && !s.fits(bytes)
	switch {
	case err != nil:
		err = fmt.Errorf("%w: %w", errNotSent, err)
	case !split:
		err = operr.Guard(func() error { return t.send(lo, hi) })
		status := s.recordResult(err)
		// After an attempt in doubt, a part's refusal wouldn't show that it wasn't written.
		split = status != 0 && !single && !errors.Is(err, terrascale.ErrOutcomeUnknown)
		if split && status == http.StatusRequestEntityTooLarge {
			s.locked(func() { s.maxBytes = min(s.maxBytes, bytes/2) })
		}
	}
	switch {
	case split:
		s.sendRange(ctx, t, lo, (lo+hi)/2)
		s.sendRange(ctx, t, (lo+hi)/2, hi)
	case err != nil:
		for i := lo; i < hi; i++ {
			t.errs[i] = err
		}
	}
}

// recordResult stops the job at an error that the remaining requests would meet too. For
// a request that was refused for its content it returns the status.
func (s *sender) recordResult(err error) (refusal int) {
	if apiErr, ok := errors.AsType[*terrascale.APIError](err); ok && !isFatal(err) &&
		slices.Contains([]int{http.StatusBadRequest, http.StatusRequestEntityTooLarge, http.StatusUnprocessableEntity}, apiErr.StatusCode) {
		refusal = apiErr.StatusCode
	}
	s.locked(func() {
		switch {
		case err == nil:
			s.failures, s.refusals, s.lastSuccess = 0, 0, time.Now()
		case refusal != 0: // the service is up, whatever it thinks of some items
			s.failures, s.refusals = 0, s.refusals+1
		default:
			s.failures++
		}
		if s.failures >= maxFailures || s.refusals >= s.refusalLimit || isFatal(err) {
			s.stopErr = cmp.Or(s.stopErr, err)
		}
	})
	return refusal
}

func isFatal(err error) bool {
	return err != nil && slices.ContainsFunc([]error{
		terrascale.ErrUnauthorized, terrascale.ErrForbidden, terrascale.ErrNotFound, terrascale.ErrRateLimited, operr.ErrPanic,
		terrascale.ErrNotLoggedIn, terrascale.ErrSessionExpired, terrascale.ErrSessionMismatch, terrascale.ErrClosed,
	}, func(cause error) bool { return errors.Is(err, cause) })
}

// retryOnRateLimit repeats send while it is rate limited, beyond the client's retries.
func (s *sender) retryOnRateLimit(ctx context.Context, send func() error) error {
	since, mayHaveApplied := time.Now(), false
	for n := 0; ; n++ {
		err := send()
		if err == nil {
			return nil
		}
		mayHaveApplied = mayHaveApplied || errors.Is(err, terrascale.ErrOutcomeUnknown)
		s.locked(func() {
			if s.lastSuccess.After(since) {
				since = s.lastSuccess
			}
		})
		if apiErr, ok := errors.AsType[*terrascale.APIError](err); ok && apiErr.StatusCode == http.StatusTooManyRequests && s.stopCause(ctx) == nil {
			wait := apiErr.RetryAfter + backoff.Policy{Base: 100 * time.Millisecond, Max: 5 * time.Second}.Delay(n)
			deadline, hasDeadline := ctx.Deadline()
			if time.Since(since)+wait <= maxRateLimitedTime && (!hasDeadline || wait < time.Until(deadline)) {
				ctxErr := backoff.Sleep(ctx, wait)
				if ctxErr == nil {
					continue
				}
				err = fmt.Errorf("%w while rate limited: %w", ctxErr, err)
			}
		}
		if mayHaveApplied {
			err = asUnknownOutcome(err)
		}
		return err
	}
}
