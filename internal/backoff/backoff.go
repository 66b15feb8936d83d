// Package backoff computes and waits out delays between attempts.
package backoff

import (
	"context"
	"math/rand/v2"
	"time"

	"github.com/terrascale-go/terrascale/internal/operr"
)

// Policy is a delay that doubles from Base up to Max.
type Policy struct {
	Base, Max time.Duration
}

// Ceiling is the longest delay before retry n, counted from 0.
func (p Policy) Ceiling(n int) time.Duration {
	const durationBits = 63 // A shift by this many overflows any delay.
	if n >= durationBits || p.Base > p.Max>>n {
		return p.Max
	}
	return p.Base << n
}

// Delay is a random time in the upper half of Ceiling, so that clients that
// failed together don't return together.
func (p Policy) Delay(n int) time.Duration {
	d := p.Ceiling(n)
	return d - Jitter(d/2)
}

// Jitter is a random time from 0 to limit.
func Jitter(limit time.Duration) time.Duration {
	return rand.N(limit + 1) //nolint:gosec // it only spreads load, and needn't be secret
}

// Sleep waits for d, or returns the context's error and cause when it ends first.
func Sleep(ctx context.Context, d time.Duration) error {
	if d <= 0 {
		return operr.ContextErr(ctx)
	}
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return operr.ContextErr(ctx)
	}
}
