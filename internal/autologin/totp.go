package autologin

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/terrascale-go/terrascale/internal/backoff"
	"github.com/terrascale-go/terrascale/internal/session"
)

const (
	// totpTries leaves room for other clients of the user, which spend the same codes.
	totpTries = 3
	// A smaller difference from the server's clock may be rounding and latency.
	smallestSkew = 5 * time.Second
)

// steps gives out each time step at most once, by the server's clock where that is known.
type steps struct {
	mu   sync.Mutex
	used []time.Time
	skew time.Duration // how far the server's clock is ahead
}

// claim returns the first unused step, and how long it is until then. The step of
// lastLogin counts as used, since another process may have made that login.
func (s *steps) claim(key *TOTPKey, now, lastLogin time.Time) (step time.Time, wait time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now = now.Add(s.skew)
	step = key.Start(now)
	for step.Equal(key.Start(lastLogin.Add(s.skew))) || slices.ContainsFunc(s.used, step.Equal) {
		step = step.Add(key.Period())
	}
	s.used = append(s.used[max(len(s.used)-2*totpTries, 0):], step)
	return step, step.Sub(now)
}

func (s *steps) setSkew(skew time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.skew = skew
}

// answerTOTP passes codes to verify until one isn't refused, and returns what to
// check if all were.
func (l *Login) answerTOTP(req session.LoginRequest, verify func(code string) Failure) (advice string, err error) {
	key, err := l.cfg.TOTP(req.Waits)
	if err != nil {
		return "", err
	}
	var lastLogin time.Time
	if req.Previous != nil {
		lastLogin = req.Previous.LoggedInAt
	}
	for range totpTries {
		step, wait := l.steps.claim(key, l.cfg.Now(), lastLogin)
		if err := backoff.Sleep(req.Waits, wait); err != nil {
			return "", err
		}
		failure := verify(key.Code(step))
		if !failure.Refused || failure.RetryAfter > 0 {
			return "", nil
		}
		switch skew := failure.ServerTime.Sub(l.cfg.Now()); {
		case failure.ServerTime.IsZero():
			advice = "; check the TOTP secret and this machine's clock"
		case skew.Abs() < smallestSkew:
			l.steps.setSkew(0)
			advice = "; check the TOTP secret"
		default:
			l.steps.setSkew(skew)
			advice = fmt.Sprintf("; check the TOTP secret and this machine's clock, which is %s off the server's", skew.Abs().Round(time.Second))
		}
	}
	return advice, nil
}
