package autologin

import (
	"slices"
	"sync"
	"time"
)

const (
	// minClockSkew is the least difference from the server's clock that counts as skew.
	// A smaller one may be only rounding and latency.
	minClockSkew = 5 * time.Second
	// rememberedSteps is how many used steps are kept for a factor. It covers two logins.
	rememberedSteps = 2 * maxCodesPerFactor
)

// stepAllocator gives out each TOTP time step at most once for a factor, since a code
// can't be used twice. It follows the server's clock where that is known.
type stepAllocator struct {
	mu   sync.Mutex
	used map[string][]time.Time // by factor
	skew time.Duration          // how far the server's clock is ahead
}

// claim returns the factor's first unused step, and how long it is until then. The
// step of lastLogin counts as used, since another process may have made that login.
func (s *stepAllocator) claim(key *TOTPKey, factorID string, now, lastLogin time.Time) (step time.Time, wait time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now = now.Add(s.skew)
	used := s.used[factorID]
	lastLoginStep := key.Start(lastLogin.Add(s.skew))
	step = key.Start(now)
	for step.Equal(lastLoginStep) || slices.ContainsFunc(used, step.Equal) {
		step = step.Add(key.Period())
	}
	if s.used == nil {
		s.used = map[string][]time.Time{}
	}
	if len(used) > rememberedSteps {
		used = used[len(used)-rememberedSteps:]
	}
	s.used[factorID] = append(used, step)
	return step, step.Sub(now)
}

// syncClock makes later steps follow the server's clock, and reports whether that
// moved them. serverTime is zero if the server didn't give it.
func (s *stepAllocator) syncClock(serverTime, now time.Time) (moved bool) {
	if serverTime.IsZero() {
		return false
	}
	skew := serverTime.Sub(now)
	if skew.Abs() < minClockSkew {
		skew = 0
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	moved = (skew - s.skew).Abs() >= minClockSkew
	s.skew = skew
	return moved
}
