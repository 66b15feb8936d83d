package terrascale

import (
	"context"
	"strings"
	"sync"
	"time"

	"github.com/pquerna/otp"
	"github.com/pquerna/otp/totp"

	"github.com/terrascale-go/terrascale/internal/backoff"
)

// totpSource makes each time step's code at most once.
type totpSource struct {
	secret  string
	options totp.ValidateOpts

	mu   sync.Mutex
	used int64 // the last step given out
}

// parseTOTP reports no cause, because the library's errors quote the secret.
func parseTOTP(pasted string) (*totpSource, bool) {
	t := &totpSource{secret: trimPasted(pasted), options: totp.ValidateOpts{Period: 30, Digits: otp.DigitsSix}}
	if strings.HasPrefix(strings.ToLower(t.secret), "otpauth://") {
		key, err := otp.NewKeyFromURL(t.secret)
		if err != nil || !strings.EqualFold(key.Type(), "totp") {
			return nil, false
		}
		period, digits := key.Period(), key.Digits()
		if period == 0 || period > 3600 || digits < otp.DigitsSix || digits > otp.DigitsEight {
			return nil, false
		}
		t.secret = key.Secret()
		t.options = totp.ValidateOpts{Period: uint(period), Digits: digits, Algorithm: key.Algorithm()}
	}
	t.secret = strings.TrimRight(ungroup(t.secret), "=")
	_, err := totp.GenerateCodeCustom(t.secret, time.Unix(0, 0), t.options)
	return t, t.secret != "" && err == nil
}

// next returns an unused code, waiting for the next step if it must. The step
// of lastLogin counts as used, since another process may have made that login.
func (t *totpSource) next(ctx context.Context, now func() time.Time, lastLogin time.Time) (string, error) {
	period := int64(t.options.Period) //nolint:gosec // at most 3600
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
	return totp.GenerateCodeCustom(t.secret, start, t.options)
}
