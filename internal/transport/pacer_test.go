package transport

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func pacerRun(t *testing.T, name string, test func(*testing.T)) {
	t.Helper()
	t.Run(name, func(t *testing.T) { synctest.Test(t, test) })
}

// pacerHeader returns rate limit headers. Empty values are left out, and so is a zero reset.
func pacerHeader(limit, remaining string, reset time.Time) http.Header {
	header := http.Header{}
	if limit != "" {
		header.Set("X-RateLimit-Limit", limit)
	}
	if remaining != "" {
		header.Set("X-RateLimit-Remaining", remaining)
	}
	if !reset.IsZero() {
		header.Set("X-RateLimit-Reset", strconv.FormatInt(reset.Unix(), 10))
	}
	return header
}

// pacerAt returns a pacer that has just slowed to rate, and has no pause.
func pacerAt(rate, limit float64) *pacer {
	p := &pacer{queue: make(chan struct{}, 1), baseRate: rate, limit: limit, slowedAt: time.Now().Add(-1)}
	p.active.Store(true)
	return p
}

// pacerRefuse shows p a 429 that states only the limit.
func pacerRefuse(p *pacer, limit string, sent time.Time) {
	p.observe(http.StatusTooManyRequests, pacerHeader(limit, "", time.Time{}), sent)
}

// pacerState returns the rate, which is 0 without pacing, and how long nothing is sent.
func pacerState(p *pacer) (rate float64, pause time.Duration) {
	if p.active.Load() {
		rate = p.rate(time.Now())
	}
	return rate, max(time.Until(p.resumeAt), 0)
}

func TestPacerLearnsFromAResponse(t *testing.T) {
	const (
		ok, refused = http.StatusOK, http.StatusTooManyRequests
		quarter     = time.Second / 4
	)
	for _, c := range []struct {
		name               string
		rate               float64 // It is 0 without pacing, and otherwise under a limit of 200.
		accepted, inFlight int
		status             int
		limit, remaining   string
		reset              time.Duration
		wantRate           float64
		wantPause          time.Duration
	}{
		{name: "the first 429 sets the rate to the limit, after a second", status: refused, limit: "200", wantRate: 200, wantPause: time.Second},
		{name: "a limit may be 1", status: refused, limit: "1", wantRate: 1, wantPause: time.Second},
		{name: "a 429 without a limit starts nothing", status: refused},
		{name: "nor does a limit of 0", status: refused, limit: "0"},
		{name: "nor does a negative limit", status: refused, limit: "-1"},
		{name: "nor does a limit that is no number", status: refused, limit: "many"},
		{name: "nor does another failure", status: http.StatusServiceUnavailable, limit: "200"},
		{name: "the pause ends at the reset", status: refused, limit: "200", remaining: "0", reset: quarter, wantRate: 200, wantPause: quarter},
		{name: "a reset counts only beside what remains", status: refused, limit: "200", reset: quarter, wantRate: 200, wantPause: time.Second},
		{name: "a reset that has passed doesn't count", status: refused, limit: "200", remaining: "0", reset: -quarter, wantRate: 200, wantPause: time.Second},
		{name: "nor does one over a second away", status: refused, limit: "200", remaining: "0", reset: time.Second + 1, wantRate: 200, wantPause: time.Second},

		{name: "if under 70% got through, the rate falls to that and pauses", rate: 100, accepted: 69, status: refused, limit: "200", wantRate: 69, wantPause: time.Second},
		{name: "that pause ends at the reset", rate: 100, accepted: 69, status: refused, limit: "200", remaining: "0", reset: quarter, wantRate: 69, wantPause: quarter},
		{name: "the rate falls to no less than a quarter", rate: 100, accepted: 24, status: refused, limit: "200", wantRate: 25, wantPause: time.Second},
		{name: "the rate falls to no less than 1", rate: 2, status: refused, limit: "200", wantRate: 1, wantPause: time.Second},
		{name: "if 70% got through, the rate is 95% of one more, with no pause", rate: 100, accepted: 70, status: refused, limit: "200", wantRate: 67.45},
		{name: "a known reset is still waited for", rate: 100, accepted: 70, status: refused, limit: "200", remaining: "0", reset: quarter, wantRate: 67.45, wantPause: quarter},
		{name: "the rate falls though more than it got through", rate: 100, accepted: 120, status: refused, limit: "200", wantRate: 95},
		{name: "a rate of 1 falls no further", rate: 1, accepted: 1, status: refused, limit: "200", wantRate: 1},
		{name: "a lowered limit caps the rate", rate: 100, accepted: 100, status: refused, limit: "50", wantRate: 50},
		{name: "a later 429 without a limit changes nothing", rate: 100, status: refused, wantRate: 100},

		{name: "pacing starts if the requests under way exceed what remains", inFlight: 5, status: ok, limit: "200", remaining: "4", reset: quarter, wantRate: 200, wantPause: quarter},
		{name: "it doesn't if they just fit", inFlight: 5, status: ok, limit: "200", remaining: "5", reset: quarter},
		{name: "it doesn't if much remains", status: ok, limit: "200", remaining: "199", reset: quarter},
		{name: "it does for a reset a second away", inFlight: 5, status: ok, limit: "1", remaining: "0", reset: time.Second, wantRate: 1, wantPause: time.Second},
		{name: "it doesn't for a later reset", inFlight: 5, status: ok, limit: "200", remaining: "4", reset: time.Second + 1},
		{name: "it doesn't without a reset", inFlight: 5, status: ok, limit: "200", remaining: "4"},

		{name: "paced requests that use up what remains pause until the reset", rate: 100, inFlight: 5, status: ok, limit: "200", remaining: "5", reset: quarter, wantRate: 100, wantPause: quarter},
		{name: "those that exceed it don't lower the rate", rate: 100, inFlight: 5, status: ok, limit: "200", remaining: "4", reset: quarter, wantRate: 100, wantPause: quarter},
		{name: "one more remaining needs no pause", rate: 100, inFlight: 5, status: ok, limit: "200", remaining: "6", reset: quarter, wantRate: 100},
		{name: "what could be used before the reset is not spare", rate: 100, inFlight: 5, status: ok, limit: "200", remaining: "55", reset: quarter, wantRate: 100},
		{name: "more than that raises the rate by 5%", rate: 100, inFlight: 5, status: ok, limit: "200", remaining: "56", reset: quarter, wantRate: 105},
		{name: "the rate rises no higher than the limit", rate: 199, status: ok, limit: "200", remaining: "199", reset: quarter, wantRate: 200},
		{name: "a success without a limit tells nothing", rate: 100, status: ok, remaining: "199", reset: quarter, wantRate: 100},
		{name: "nor does one without a reset", rate: 100, status: ok, limit: "200", remaining: "199", wantRate: 100},
	} {
		pacerRun(t, c.name, func(t *testing.T) {
			var reset time.Time
			if c.reset != 0 {
				reset = time.Now().Add(time.Minute) // The header holds whole seconds.
				time.Sleep(time.Minute - c.reset)
			}
			p := new(pacer)
			if c.rate > 0 {
				p = pacerAt(c.rate, 200)
			}
			p.accepted = slices.Repeat([]time.Time{time.Now()}, c.accepted)
			p.inFlight.Store(int64(c.inFlight))
			p.observe(c.status, pacerHeader(c.limit, c.remaining, reset), time.Now())
			rate, pause := pacerState(p)
			assert.InDelta(t, c.wantRate, rate, 1e-9)
			assert.Equal(t, c.wantPause, pause)
		})
	}
}

func TestPacerSlowsOnceForABurstOf429s(t *testing.T) {
	for _, c := range []struct {
		name      string
		sentAfter time.Duration // since the rate was lowered
		want      float64
	}{
		{"requests sent before the rate fell don't lower it again", -time.Millisecond, 100},
		{"nor do those sent as it fell", 0, 100},
		{"those sent after it lower it once between them", 1, 25},
	} {
		pacerRun(t, c.name, func(t *testing.T) {
			p := new(pacer)
			pacerRefuse(p, "100", time.Now().Add(-time.Second))
			sent := time.Now().Add(c.sentAfter)
			for range 8 {
				time.Sleep(time.Millisecond)
				pacerRefuse(p, "100", sent)
			}
			rate, _ := pacerState(p)
			assert.InDelta(t, c.want, rate, 1e-3)
		})
	}
}

func TestPacerCountsWhatGotThroughInTheLastSecond(t *testing.T) {
	for _, c := range []struct {
		name string
		age  time.Duration // of three successes, when the refused request was sent
		want float64
	}{
		{"successes within a second count, even without headers", time.Second - 1, 3},
		{"those a second old don't", time.Second, 2},
	} {
		pacerRun(t, c.name, func(t *testing.T) {
			p := pacerAt(8, 8)
			sent := time.Now()
			time.Sleep(2 * time.Second) // A slow reply doesn't change what was sent together.
			for range 3 {
				p.observe(http.StatusOK, nil, sent)
			}
			pacerRefuse(p, "8", sent.Add(c.age))
			rate, _ := pacerState(p)
			assert.InDelta(t, c.want, rate, 1e-9)
		})
	}
	pacerRun(t, "successes before pacing don't", func(t *testing.T) {
		p := new(pacer)
		for range 3 {
			p.observe(http.StatusOK, pacerHeader("8", "", time.Time{}), time.Now())
		}
		for range 2 {
			time.Sleep(time.Millisecond)
			pacerRefuse(p, "8", time.Now())
		}
		rate, _ := pacerState(p)
		assert.InDelta(t, 2, rate, 1e-9)
	})
}

func TestPacerRegainsItsRate(t *testing.T) {
	for _, c := range []struct {
		name  string
		after time.Duration
		want  float64
	}{
		{"the rate grows slowly at first", time.Second, 100.4},
		{"it grows with the cube of the time", 5 * time.Second, 150},
		{"it stops at the limit", 7 * time.Second, 200},
	} {
		pacerRun(t, c.name, func(t *testing.T) {
			p := pacerAt(100, 200)
			time.Sleep(c.after)
			rate, _ := pacerState(p)
			assert.InDelta(t, c.want, rate, 1e-6)
		})
	}
	pacerRun(t, "a 429 lowers the rate that it has grown to", func(t *testing.T) {
		p := pacerAt(100, 200)
		time.Sleep(5 * time.Second)
		pacerRefuse(p, "200", time.Now())
		rate, _ := pacerState(p)
		assert.InDelta(t, 37.5, rate, 1e-6)
	})
}

func TestPacerClaim(t *testing.T) {
	const ms = time.Millisecond
	type waits = []time.Duration
	for _, c := range []struct {
		name             string
		rate, limit      float64
		sinceSlot, pause time.Duration
		want             waits // of claims in a row
	}{
		{name: "a request waits for the rest of the interval", rate: 10, limit: 10, sinceSlot: 30 * ms, want: waits{70 * ms, 70 * ms}},
		{name: "it waits for the last nanosecond", rate: 10, limit: 10, sinceSlot: 100*ms - 1, want: waits{1}},
		{name: "a request on time takes the slot", rate: 10, limit: 10, sinceSlot: 100 * ms, want: waits{0, 100 * ms}},
		{name: "half an interval's lateness is made up", rate: 10, limit: 10, sinceSlot: 150 * ms, want: waits{0, 50 * ms}},
		{name: "more is not, so idleness earns no burst", rate: 10, limit: 10, sinceSlot: 150*ms + 1, want: waits{0, 100 * ms}},
		{name: "at a high rate, 2 ms of lateness is made up", rate: 1000, limit: 1000, sinceSlot: 3 * ms, want: waits{0, 0, 0, ms}},
		{name: "at a high rate, more is not", rate: 1000, limit: 1000, sinceSlot: 3*ms + 1, want: waits{0, ms}},
		{name: "a pause holds back a request that is due", rate: 10, limit: 10, sinceSlot: time.Second, pause: 40 * ms, want: waits{40 * ms}},
		{name: "a short pause doesn't shorten the interval", rate: 10, limit: 10, sinceSlot: 30 * ms, pause: 40 * ms, want: waits{70 * ms}},
		{name: "a long wait is cut to the limit's interval", rate: 1, limit: 20, want: waits{50 * ms}},
		{name: "a wait is cut to no less than 10 ms", rate: 1, limit: 1000, want: waits{10 * ms}},
	} {
		pacerRun(t, c.name, func(t *testing.T) {
			p := pacerAt(c.rate, c.limit)
			p.lastSlot = time.Now().Add(-c.sinceSlot)
			p.resumeAt = time.Now().Add(c.pause)
			var got waits
			for range c.want {
				got = append(got, p.claim())
			}
			assert.Equal(t, c.want, got)
		})
	}
}

func TestPacerSendsAtOnceWhenAllowanceIsSpare(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := pacerAt(10, 10)
		require.Zero(t, p.claim())
		p.observe(http.StatusOK, pacerHeader("10", "11", time.Now().Add(time.Second)), time.Now())
		assert.Zero(t, p.claim())
		assert.Equal(t, 100*time.Millisecond, p.claim())
	})
}

func TestPacerStopsAMinuteAfterTheLast429(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := new(pacer)
		pacerRefuse(p, "10", time.Now())
		time.Sleep(time.Minute)
		require.Zero(t, p.claim())
		require.Positive(t, p.claim(), "pacing lasts the whole minute")
		for range 5 {
			p.observe(http.StatusOK, nil, time.Now())
		}

		time.Sleep(time.Nanosecond)
		require.Zero(t, p.claim())
		pacerRefuse(p, "8", time.Time{})
		rate, _ := pacerState(p)
		assert.InDelta(t, 8, rate, 1e-9, "any 429 starts afresh, however old its request")

		time.Sleep(time.Nanosecond)
		pacerRefuse(p, "8", time.Now())
		rate, _ = pacerState(p)
		assert.InDelta(t, 2, rate, 1e-9, "earlier successes are forgotten")
	})
}

func TestPacerWait(t *testing.T) {
	const ms, long = time.Millisecond, time.Hour
	type times = []time.Duration
	for _, c := range []struct {
		name     string
		limit    string // of a 429 just before the first caller
		patience times  // of each caller, in order of arrival
		want     times  // when each returns
	}{
		{"without pacing nobody waits", "", times{long, long}, times{0, 0}},
		{"after the pause, callers go evenly and in order", "10", times{long, long, long, long}, times{1000 * ms, 1100 * ms, 1200 * ms, 1300 * ms}},
		{"the first in line may give up, and uses no slot", "10", times{550 * ms, long}, times{550 * ms, 1000 * ms}},
		{"so may one further back", "10", times{long, 550 * ms, long}, times{1000 * ms, 550 * ms, 1100 * ms}},
	} {
		pacerRun(t, c.name, func(t *testing.T) {
			p := new(pacer)
			start := time.Now()
			pacerRefuse(p, c.limit, start)
			got := make(times, len(c.patience))
			var callers sync.WaitGroup
			for i, patience := range c.patience {
				callers.Go(func() {
					ctx, cancel := context.WithTimeout(t.Context(), patience)
					defer cancel()
					err := p.wait(ctx)
					got[i] = time.Since(start)
					assert.ErrorIs(t, err, ctx.Err())
				})
				synctest.Wait()
			}
			callers.Wait()
			assert.Equal(t, c.want, got)
		})
	}
}

func TestPacerHoldsAWaiterThroughALaterPause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := new(pacer)
		start := time.Now()
		pacerRefuse(p, "10", start)
		time.AfterFunc(550*time.Millisecond, func() { pacerRefuse(p, "10", time.Now()) })
		require.NoError(t, p.wait(t.Context()))
		assert.Equal(t, 1550*time.Millisecond, time.Since(start))
	})
}

type pacerTransport func(*http.Request) (*http.Response, error)

func (f pacerTransport) RoundTrip(req *http.Request) (*http.Response, error) { return f(req) }

func TestPacerCountsARequestWhileItIsUnderWay(t *testing.T) {
	p := new(pacer)
	errLost := errors.New("lost")
	next := pacerTransport(func(*http.Request) (*http.Response, error) {
		assert.EqualValues(t, 1, p.inFlight.Load())
		return nil, errLost
	})
	_, err := p.roundTrip(next, new(http.Request)) //nolint:bodyclose // there is no response
	require.ErrorIs(t, err, errLost)
	assert.Zero(t, p.inFlight.Load())
}
