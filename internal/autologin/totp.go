package autologin

import (
	"sync"
	"time"

	"github.com/terrascale-go/terrascale/internal/backoff"
	"github.com/terrascale-go/terrascale/internal/session"
)

// steps gives out each time step at most once.
type steps struct {
	mu   sync.Mutex
	last time.Time
}

func (s *steps) claim(step time.Time, period time.Duration) time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	// After the clock is set far back, waiting for the old steps would take too long.
	if !step.After(s.last) && s.last.Sub(step) < 10*period {
		step = s.last.Add(period)
	}
	s.last = step
	return step
}

// nextCode returns an unused code, waiting for the next step if it must. The step
// of the last login counts as used, since another process may have made it.
func (l *Login) nextCode(req session.LoginRequest) (string, error) {
	key, now := l.cfg.TOTP, l.cfg.Now()
	step := key.Start(now)
	if req.Previous != nil && step.Equal(key.Start(req.Previous.LoggedInAt)) {
		step = step.Add(key.Period())
	}
	step = l.steps.claim(step, key.Period())
	return key.Code(step), backoff.Sleep(req.Waits, step.Sub(now))
}
