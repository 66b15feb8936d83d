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

// stop keeps further requests from starting. Only the first cause is kept.
func (s *sender) stop(cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stopErr = cmp.Or(s.stopErr, cause)
}

// stopCause returns the reason why no further request may start, or nil.
func (s *sender) stopCause(ctx context.Context) error {
	return cmp.Or(s.ownStopCause(), operr.ContextErr(ctx))
}

// stopCauses returns the job's own reason for stopping and that of ctx. Either may be nil.
func (s *sender) stopCauses(ctx context.Context) []error {
	return []error{s.ownStopCause(), operr.ContextErr(ctx)}
}

func (s *sender) ownStopCause() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.stopErr
}

// fits tells whether a request of this size is within the limit as it is known so far.
func (s *sender) fits(bytes int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return bytes <= s.maxBytes
}

func (s *sender) lowerMaxBytes(bytes int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.maxBytes = min(s.maxBytes, bytes)
}

// timeWithoutSuccess returns the time since start or since the last success, whichever is later.
func (s *sender) timeWithoutSuccess(start time.Time) time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.lastSuccess.After(start) {
		return time.Since(s.lastSuccess)
	}
	return time.Since(start)
}

// run sends all of t's entries, and leaves their outcomes in t.errs.
func (s *sender) run(ctx context.Context, t *task) {
	// These errors remain if the user's code ends the goroutine with runtime.Goexit.
	t.fail(0, len(t.errs), errExited)
	s.sendRange(ctx, t, 0, len(t.errs))
}

var errExited = fmt.Errorf("%w: %w", terrascale.ErrOutcomeUnknown, operr.ErrExited)

// sendRange sends t's entries from lo to hi. It halves a range that is too large or is
// refused, so that a bad entry fails alone.
func (s *sender) sendRange(ctx context.Context, t *task, lo, hi int) {
	if cause := s.stopCause(ctx); cause != nil {
		t.fail(lo, hi, fmt.Errorf("%w: %w", errNotSent, cause))
		return
	}
	bytes := 0
	for i := lo; i < hi; i++ {
		bytes += t.size(i)
	}
	canSplit := hi-lo > 1
	if canSplit && !s.fits(bytes) {
		s.sendHalves(ctx, t, lo, hi)
		return
	}

	err := operr.Guard(func() error { return t.send(lo, hi) })
	s.recordResult(err)
	if err == nil {
		return
	}
	status, refused := refusalStatus(err)
	// If an attempt may have been applied, a half's refusal wouldn't show that it wasn't written.
	maybeApplied := errors.Is(err, terrascale.ErrOutcomeUnknown)
	if !refused || !canSplit || maybeApplied {
		t.fail(lo, hi, err)
		return
	}
	if status == http.StatusRequestEntityTooLarge {
		s.lowerMaxBytes(bytes / 2)
	}
	s.sendHalves(ctx, t, lo, hi)
}

func (s *sender) sendHalves(ctx context.Context, t *task, lo, hi int) {
	middle := (lo + hi) / 2
	s.sendRange(ctx, t, lo, middle)
	s.sendRange(ctx, t, middle, hi)
}

// recordResult counts a request's outcome. It stops the job at an error that the remaining
// requests would meet too.
func (s *sender) recordResult(err error) {
	_, refused := refusalStatus(err)
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case err == nil:
		s.failures = 0
		s.refusals = 0
		s.lastSuccess = time.Now()
	case refused:
		// A refusal shows that the service is up, so it ends a run of failures.
		s.failures = 0
		s.refusals++
	default:
		s.failures++
	}
	keepsFailing := s.failures >= maxFailures || s.refusals >= s.refusalLimit
	if keepsFailing || isFatal(err) {
		s.stopErr = cmp.Or(s.stopErr, err)
	}
}

// refusalStatus tells whether the server refused a request for its content, and with what status.
func refusalStatus(err error) (status int, refused bool) {
	apiErr, ok := errors.AsType[*terrascale.APIError](err)
	if !ok || isFatal(err) {
		return 0, false
	}
	switch apiErr.StatusCode {
	case http.StatusBadRequest, http.StatusRequestEntityTooLarge, http.StatusUnprocessableEntity:
		return apiErr.StatusCode, true
	}
	return 0, false
}

// isFatal tells whether every other request of the job would fail in the same way. A rate limit
// counts, because it only gets here once retryOnRateLimit has given up.
func isFatal(err error) bool {
	if err == nil {
		return false
	}
	fatal := []error{
		terrascale.ErrUnauthorized, terrascale.ErrForbidden, terrascale.ErrNotFound, terrascale.ErrRateLimited, operr.ErrPanic,
		terrascale.ErrNotLoggedIn, terrascale.ErrSessionExpired, terrascale.ErrSessionMismatch, terrascale.ErrClosed,
	}
	return slices.ContainsFunc(fatal, func(target error) bool { return errors.Is(err, target) })
}

// retryOnRateLimit repeats send while it is rate limited, beyond the client's own retries.
func (s *sender) retryOnRateLimit(ctx context.Context, send func() error) error {
	start := time.Now()
	maybeApplied := false
	for retries := 0; ; retries++ {
		err := send()
		if err == nil {
			return nil
		}
		if errors.Is(err, terrascale.ErrOutcomeUnknown) {
			maybeApplied = true
		}
		if delay, ok := s.rateLimitDelay(ctx, err, start, retries); ok {
			ctxErr := backoff.Sleep(ctx, delay)
			if ctxErr == nil {
				continue
			}
			err = fmt.Errorf("%w while rate limited: %w", ctxErr, err)
		}
		if maybeApplied {
			return asUnknownOutcome(err)
		}
		return err
	}
}

// rateLimitDelay returns how long to wait after err before sending again. It returns false
// if err is no rate limit, if the job has stopped, or if the wait would be too long.
func (s *sender) rateLimitDelay(ctx context.Context, err error, start time.Time, retries int) (time.Duration, bool) {
	apiErr, ok := errors.AsType[*terrascale.APIError](err)
	isRateLimit := ok && apiErr.StatusCode == http.StatusTooManyRequests
	if !isRateLimit || s.stopCause(ctx) != nil {
		return 0, false
	}
	policy := backoff.Policy{Base: 100 * time.Millisecond, Max: 5 * time.Second}
	delay := apiErr.RetryAfter + policy.Delay(retries)
	if s.timeWithoutSuccess(start)+delay > maxRateLimitedTime {
		return 0, false
	}
	if deadline, ok := ctx.Deadline(); ok && delay >= time.Until(deadline) {
		return 0, false
	}
	return delay, true
}
