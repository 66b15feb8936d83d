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

// paceFor is how long a 429 is remembered; the plan may change meanwhile.
const paceFor = time.Minute

// pacer spreads requests evenly after a 429 has told the limit. Other clients may
// be using the same limit, so it looks for its share as TCP does: it slows to what
// got through, and speeds up again, gently at first, while nothing is refused.
// Where successes say how much allowance remains, it goes by that too.
type pacer struct {
	active   atomic.Bool
	inFlight atomic.Int64

	mu       sync.Mutex
	turn     chan struct{} // a queue that a waiter can leave without wasting a slot
	limit    float64       // requests a second
	share    float64       // of those, as of slowed
	slowed   time.Time     // when the pace was last set
	resume   time.Time     // nothing is sent before this
	last     time.Time     // the last request's slot
	accepted []time.Time   // when the requests of the last second that got through were sent
}

// allowance is what a response says of the rate limit.
type allowance struct {
	limit, remaining float64
	// left is the time until it comes back, if the response puts that within a second.
	left time.Duration
}

func allowanceOf(header http.Header, now time.Time) allowance {
	number := func(name string) int64 {
		n, _ := strconv.ParseInt(header.Get(name), 10, 64)
		return n
	}
	a := allowance{limit: float64(number("X-Ratelimit-Limit")), remaining: float64(number("X-Ratelimit-Remaining"))}
	if left := time.Unix(number("X-Ratelimit-Reset"), 0).Sub(now); left > 0 && left <= time.Second && header.Get("X-Ratelimit-Remaining") != "" {
		a.left = left
	}
	return a
}

// observe learns from the response to a request that was sent at the given time.
func (p *pacer) observe(status int, header http.Header, sent time.Time) {
	active := p.active.Load()
	if !active && header["X-Ratelimit-Limit"] == nil {
		return
	}
	now, others := time.Now(), float64(p.inFlight.Load())
	a := allowanceOf(header, now)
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
	switch {
	case a.left == 0 || a.limit <= 0:
	case !active && a.remaining < others: // the requests under way will use it up
		p.slowDown(a, sent, now)
	case active && a.remaining <= others:
		p.resume = now.Add(a.left)
	case active && a.remaining > a.limit*a.left.Seconds()+others: // it would go unused
		p.share, p.last = min(1.05*p.share, p.limit), time.Time{}
	}
}

func (p *pacer) slowDown(a allowance, sent, now time.Time) {
	windowEnd := now.Add(cmp.Or(a.left, time.Second))
	switch rate, through := p.rate(now), float64(len(p.accepted)); {
	case a.limit <= 0, p.active.Load() && !sent.After(p.slowed): // it left before the pace was set
		return
	case !p.active.Load():
		p.share, p.resume = a.limit, windowEnd
	case through < 0.7*rate:
		p.share, p.resume = max(through, rate/4, 1), windowEnd
	default:
		p.share, p.resume = max(0.95*min(rate, through+1), 1), now.Add(a.left)
	}
	if p.turn == nil {
		p.turn = make(chan struct{}, 1)
	}
	p.limit, p.slowed = a.limit, now
	p.active.Store(true)
}

func (p *pacer) rate(now time.Time) float64 {
	return min(p.limit, p.share*(1+0.004*math.Pow(now.Sub(p.slowed).Seconds(), 3)))
}

// claim takes the next slot if it has come, and otherwise says how far off it is.
func (p *pacer) claim() time.Duration {
	now := time.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	if now.Sub(p.slowed) > paceFor {
		p.active.Store(false)
		p.accepted = nil
		return 0
	}
	interval := time.Duration(float64(time.Second) / p.rate(now))
	slot := p.last.Add(interval)
	if wait := max(slot.Sub(now), p.resume.Sub(now)); wait > 0 {
		return min(wait, max(time.Duration(float64(time.Second)/p.limit), 10*time.Millisecond)) // the pace may quicken meanwhile
	}
	// A timer that fires a little late mustn't slow the pace.
	p.last = slot
	if now.Sub(slot) > max(interval/2, 2*time.Millisecond) {
		p.last = now
	}
	return 0
}

func (p *pacer) wait(ctx context.Context) error {
	if !p.active.Load() {
		return nil
	}
	select {
	case p.turn <- struct{}{}:
		defer func() { <-p.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	for wait := p.claim(); wait > 0; wait = p.claim() {
		if err := backoff.Sleep(ctx, wait); err != nil {
			return err
		}
	}
	return nil
}

// count sends a request, and counts it as under way meanwhile.
func (p *pacer) count(next http.RoundTripper, req *http.Request) (*http.Response, error) {
	p.inFlight.Add(1)
	defer p.inFlight.Add(-1)
	return next.RoundTrip(req)
}
