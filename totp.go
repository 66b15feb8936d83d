package terrascale

import (
	"context"
	"sync"
	"time"

	"github.com/terrascale-go/terrascale/internal/backoff"
	"github.com/terrascale-go/terrascale/internal/totp"
)

// totpSource makes each time step's code at most once.
type totpSource struct {
	key *totp.Key

	mu   sync.Mutex
	used int64 // the last step given out
}

// next returns an unused code, waiting for the next step if it must. The step
// of lastLogin counts as used, since another process may have made that login.
func (t *totpSource) next(ctx context.Context, now func() time.Time, lastLogin time.Time) (string, error) {
	period := int64(t.key.Period() / time.Second)
	at := now()
	step := at.Unix() / period
	t.mu.Lock()
	if step == lastLogin.Unix()/period {
		step++
	}
	// After the clock is set far back, waiting for the old steps would take too long.
	if step <= t.used && t.used-step < 10 {
		step = t.used + 1
	}
	t.used = step
	t.mu.Unlock()

	start := time.Unix(step*period, 0)
	if err := backoff.Sleep(ctx, start.Sub(at)); err != nil {
		return "", err
	}
	return t.key.Code(start), nil
}
