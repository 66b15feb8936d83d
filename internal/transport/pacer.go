package transport

import (
	"cmp"
	"context"
	"math"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/terrascale-go/terrascale/internal/backoff"
)

const (
	// pacingPeriod is how long pacing lasts after a 429. It ends because the limit may be raised.
	pacingPeriod = time.Minute

	// If less than this part of the rate got through, another client is using the limit.
	contendedRatio = 0.7
	// Under contention, the rate falls to no less than this part of what it was.
	maxSlowdown = 0.25
	// If most requests got through, the rate falls to this part of their number.
	slowdownFactor = 0.95
	// The rate rises by this factor with each response that shows allowance to spare.
	speedupFactor = 1.05
	// The rate grows by this part times the cube of the seconds since the last 429,
	// so it regains slowdownFactor in about two seconds and doubles in about six.
	cubicGrowth = 0.004

	// A long wait is cut into steps, though none shorter than this, since the rate may rise meanwhile.
	minWaitStep = 10 * time.Millisecond
	// A timer that fires this late, or less, doesn't slow the rate.
	timerSlack = 2 * time.Millisecond
)

// pacer spreads requests evenly once a 429 has stated the rate limit. Other clients may
// be using the same limit, so it searches for its share as TCP's congestion control does:
// it slows to the rate that got through, and speeds up again while nothing is refused.
// It also uses the rate limit headers of successful responses, if they have any.
type pacer struct {
	active   atomic.Bool // Requests are being paced.
	inFlight atomic.Int64

	mu       sync.Mutex
	queue    chan struct{} // The waiter that is next in line holds its one place.
	limit    float64       // The server allows so many requests a second.
	baseRate float64       // The rate grows from this value, beginning at slowedAt.
	slowedAt time.Time
	resumeAt time.Time   // Nothing is sent before this time.
	lastSlot time.Time   // The latest request was scheduled for this time.
	accepted []time.Time // These are the send times of the last second's accepted requests.
}

// allowance is what a response's headers say of the rate limit.
type allowance struct {
	limit, remaining float64
	// untilReset is the time until the limit resets. It is 0 unless that is within a second.
	untilReset time.Duration
}

func parseAllowance(header http.Header, now time.Time) allowance {
	number := func(name string) int64 {
		n, _ := strconv.ParseInt(header.Get(name), 10, 64)
		return n
	}
	a := allowance{
		limit:     float64(number("X-Ratelimit-Limit")),
		remaining: float64(number("X-Ratelimit-Remaining")),
	}
	untilReset := time.Unix(number("X-Ratelimit-Reset"), 0).Sub(now)
	resetsSoon := 0 < untilReset && untilReset <= time.Second
	if resetsSoon && header.Get("X-Ratelimit-Remaining") != "" {
		a.untilReset = untilReset
	}
	return a
}

// observe learns from the response to a request that was sent at the given time.
func (p *pacer) observe(status int, header http.Header, sent time.Time) {
	active := p.active.Load()
	if !active && header["X-Ratelimit-Limit"] == nil {
		return
	}
	now := time.Now()
	inFlight := float64(p.inFlight.Load())
	a := parseAllowance(header, now)
	p.mu.Lock()
	defer p.mu.Unlock()
	for len(p.accepted) > 0 && sent.Sub(p.accepted[0]) >= time.Second {
		p.accepted = p.accepted[1:]
	}
	if status == http.StatusTooManyRequests {
		p.slowDown(a, sent, now)
		return
	}
	if active {
		p.accepted = append(p.accepted, sent)
	}
	if a.untilReset == 0 || a.limit <= 0 {
		return // The response tells nothing of the allowance.
	}
	// This is the most that could be sent before the allowance comes back.
	usable := a.limit*a.untilReset.Seconds() + inFlight
	switch {
	case !active && a.remaining < inFlight: // The requests under way will use it up.
		p.slowDown(a, sent, now)
	case active && a.remaining <= inFlight:
		p.resumeAt = now.Add(a.untilReset)
	case active && a.remaining > usable:
		p.baseRate = min(speedupFactor*p.baseRate, p.limit)
		p.lastSlot = time.Time{}
	}
}

// slowDown lowers the rate, because a request that was sent at the given time met the limit.
func (p *pacer) slowDown(a allowance, sent, now time.Time) {
	active := p.active.Load()
	predatesRate := active && !sent.After(p.slowedAt)
	if a.limit <= 0 || predatesRate {
		return
	}
	windowEnd := now.Add(cmp.Or(a.untilReset, time.Second))
	rate := p.rate(now)
	throughput := float64(len(p.accepted))
	switch {
	case !active:
		p.baseRate = a.limit
		p.resumeAt = windowEnd
	case throughput < contendedRatio*rate:
		p.baseRate = max(throughput, maxSlowdown*rate, 1)
		p.resumeAt = windowEnd
	default:
		p.baseRate = max(slowdownFactor*min(rate, throughput+1), 1)
		p.resumeAt = now.Add(a.untilReset)
	}
	if p.queue == nil {
		p.queue = make(chan struct{}, 1)
	}
	p.limit = a.limit
	p.slowedAt = now
	p.active.Store(true)
}

// rate returns how many requests a second may be sent now.
func (p *pacer) rate(now time.Time) float64 {
	growth := 1 + cubicGrowth*math.Pow(now.Sub(p.slowedAt).Seconds(), 3)
	return min(p.limit, p.baseRate*growth)
}

// intervalAt returns the time between requests at a rate per second.
func intervalAt(rate float64) time.Duration { return time.Duration(float64(time.Second) / rate) }

// claim returns 0 if a request may be sent now, and otherwise how long to sleep before asking again.
func (p *pacer) claim() time.Duration {
	now := time.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	if now.Sub(p.slowedAt) > pacingPeriod {
		p.active.Store(false)
		p.accepted = nil
		return 0
	}
	interval := intervalAt(p.rate(now))
	slot := p.lastSlot.Add(interval)
	wait := max(slot.Sub(now), p.resumeAt.Sub(now))
	if wait > 0 {
		step := max(intervalAt(p.limit), minWaitStep)
		return min(wait, step)
	}
	p.lastSlot = slot
	if now.Sub(slot) > max(interval/2, timerSlack) {
		p.lastSlot = now
	}
	return 0
}

// wait blocks until the caller may send a request. A caller that gives up uses no slot.
func (p *pacer) wait(ctx context.Context) error {
	if !p.active.Load() {
		return nil
	}
	select {
	case p.queue <- struct{}{}:
		defer func() { <-p.queue }()
	case <-ctx.Done():
		return ctx.Err()
	}
	for {
		wait := p.claim()
		if wait == 0 {
			return nil
		}
		if err := backoff.Sleep(ctx, wait); err != nil {
			return err
		}
	}
}

// roundTrip sends a request, and counts it as under way meanwhile.
func (p *pacer) roundTrip(next http.RoundTripper, req *http.Request) (*http.Response, error) {
	p.inFlight.Add(1)
	defer p.inFlight.Add(-1)
	return next.RoundTrip(req)
}
