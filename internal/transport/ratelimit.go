package transport

import (
	"context"
	"encoding/json"
	"math"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/terrascale-go/terrascale/internal/backoff"
)

const (
	// longestDelay keeps an absurd Retry-After from overflowing.
	longestDelay = 365 * 24 * time.Hour
	// paceFor is how long a 429 is remembered; the plan may change meanwhile.
	paceFor = time.Minute
)

// retryAfter is the delay that a response asks for, or 0.
func retryAfter(header http.Header, body []byte, now time.Time) time.Duration {
	value := strings.TrimSpace(header.Get("Retry-After"))
	if at, err := http.ParseTime(value); err == nil {
		// The server's date is compared with the server's clock where possible.
		if sent, err := http.ParseTime(header.Get("Date")); err == nil {
			now = sent
		}
		return min(max(at.Sub(now), 0), longestDelay)
	}
	seconds, err := strconv.ParseFloat(value, 64)
	if err != nil {
		var problem struct {
			RetryAfter float64 `json:"retryAfter"`
		}
		_ = json.Unmarshal(body, &problem) // any other body asks for no delay
		seconds = problem.RetryAfter
	}
	if math.IsNaN(seconds) || seconds <= 0 {
		return 0
	}
	return time.Duration(min(seconds, longestDelay.Seconds()) * float64(time.Second))
}

// pacer spreads requests evenly after a 429 has told the limit. Bursting and
// then waiting out each Retry-After would leave part of the allowance unused.
type pacer struct {
	pace atomic.Pointer[pace]

	once sync.Once
	turn chan struct{} // a queue that a waiter can leave without wasting a slot
	next time.Time     // guarded by turn
}

type pace struct {
	interval time.Duration
	until    time.Time
}

func (p *pacer) learn(header http.Header, now time.Time) {
	if limit, err := strconv.Atoi(header.Get("X-RateLimit-Limit")); err == nil && limit > 0 {
		p.once.Do(func() { p.turn = make(chan struct{}, 1) })
		p.pace.Store(&pace{interval: time.Second / time.Duration(limit), until: now.Add(paceFor)})
	}
}

func (p *pacer) wait(ctx context.Context) error {
	current := p.pace.Load()
	if current == nil {
		return nil
	}
	if time.Now().After(current.until) {
		p.pace.CompareAndSwap(current, nil)
		return nil
	}
	select {
	case p.turn <- struct{}{}:
		defer func() { <-p.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if now := time.Now(); p.next.Before(now) {
		p.next = now
	}
	if err := backoff.Sleep(ctx, time.Until(p.next)); err != nil {
		return err
	}
	p.next = p.next.Add(current.interval)
	return nil
}
