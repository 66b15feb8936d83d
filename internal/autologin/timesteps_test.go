package autologin

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestClaim(t *testing.T) {
	key := keyOf(t, "otpauth://totp/x?secret=AAAA&period=20")
	// Times are in seconds since the epoch. Each row's last claim is for the factor "a" at 105.
	for _, c := range []struct {
		name            string
		earlier         string // a factor for each earlier claim, also at 105
		lastLogin, skew int64
		step, wait      int64
	}{
		{name: "the current step needs no wait", step: 100, wait: -5},
		{name: "a used step is passed over", earlier: "a", step: 120, wait: 15},
		{name: "every used step is passed over", earlier: "aaa", step: 160, wait: 55},
		{name: "the steps of two logins and one more are remembered", earlier: "aaaaaaa", step: 240, wait: 135},
		{name: "an older step is forgotten", earlier: "aaaaaaaa", step: 100, wait: -5},
		{name: "another factor's steps don't count", earlier: "bb", step: 100, wait: -5},
		{name: "another factor's claim forgets nothing", earlier: "ab", step: 120, wait: 15},
		{name: "the last login's step counts as used", lastLogin: 101, step: 120, wait: 15},
		{name: "a login in the step before doesn't", lastLogin: 99, step: 100, wait: -5},
		{name: "a login's step is passed over after a used one", earlier: "a", lastLogin: 120, step: 140, wait: 35},
		{name: "steps follow a server that is ahead", skew: 50, step: 140, wait: -15},
		{name: "steps follow a server that is behind", skew: -50, step: 40, wait: -15},
		{name: "the last login and the wait are by the server's clock", lastLogin: 101, skew: 50, step: 160, wait: 5},
	} {
		t.Run(c.name, func(t *testing.T) {
			var steps stepAllocator
			now := time.Unix(105, 0)
			steps.syncClock(time.Unix(105+c.skew, 0), now)
			for _, factor := range c.earlier {
				steps.claim(key, string(factor), now, time.Time{})
			}
			step, wait := steps.claim(key, "a", now, time.Unix(c.lastLogin, 0))
			assert.Equal(t, c.step, step.Unix())
			assert.Equal(t, time.Duration(c.wait)*time.Second, wait)
		})
	}
}

func TestSyncClock(t *testing.T) {
	const s = time.Second
	now := time.Unix(1000, 0)
	for _, c := range []struct {
		name         string
		before, want time.Duration
		server       time.Time
		moved        bool
	}{
		{name: "a reply without a date changes nothing", before: 60 * s, want: 60 * s},
		{name: "less than five seconds ahead is no skew", server: now.Add(5*s - 1)},
		{name: "less than five seconds behind is no skew", server: now.Add(-5*s + 1)},
		{name: "five seconds ahead is skew", server: now.Add(5 * s), want: 5 * s, moved: true},
		{name: "five seconds behind is skew", server: now.Add(-5 * s), want: -5 * s, moved: true},
		{name: "a small change is adopted, but is no move", before: 60 * s, server: now.Add(65*s - 1), want: 65*s - 1},
		{name: "a change of five seconds is a move", before: 60 * s, server: now.Add(55 * s), want: 55 * s, moved: true},
		{name: "a clock that has been set right loses its skew", before: 60 * s, server: now.Add(s), moved: true},
	} {
		t.Run(c.name, func(t *testing.T) {
			steps := stepAllocator{skew: c.before}
			assert.Equal(t, c.moved, steps.syncClock(c.server, now))
			assert.Equal(t, c.want, steps.skew)
		})
	}
}
