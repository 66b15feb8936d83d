// Package soak holds what is too slow for the main module's tests: months of virtual time, races and huge inputs.
package soak

import (
	"math/rand/v2"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

const day = 24 * time.Hour

func TestMain(m *testing.M) { kit.Main(m) }

// weather decides the faults of the long run.
type weather struct {
	downFrom, downUntil time.Time

	mu            sync.Mutex
	random        *rand.Rand
	lostRefreshes int
}

func (w *weather) fault(r terrascaletest.Request) kit.Fault {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !r.Time.Before(w.downFrom) && r.Time.Before(w.downUntil) {
		return kit.Fault{Drop: true}
	}
	if w.random.IntN(10) > 0 {
		return kit.Fault{}
	}
	faults := []kit.Fault{{Status: 429, RetryAfter: time.Second}, {Status: 500}, {Status: 502, Body: "<html>"}, {Drop: true}, {Drop: true, Applied: true}}
	f := faults[w.random.IntN(len(faults))]
	if f.Applied && r.Route == kit.RouteRefresh {
		w.lostRefreshes++
	}
	return f
}

func TestNinetyDays(t *testing.T) {
	t.Parallel()
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		account, path := w.NewUser(kit.WithFactors(terrascale.MFAFactorTypeTOTP)), filepath.Join(t.TempDir(), "token.json")
		team, err := w.AddOrganization(account.UserID, "Team")
		require.NoError(t, err)
		db, err := w.AddDatabase(team, "only-the-team-sees-it")
		require.NoError(t, err)
		start := w.Now()
		sky := &weather{downFrom: start.Add(40 * day), downUntil: start.Add(48 * day), random: rand.New(rand.NewPCG(1, 1))}
		w.InjectFunc(sky.fault)

		var succeeded atomic.Int64
		for d := range 90 {
			// With the default of 3 retries, one call in 10,000 would meet 4 faults in a row.
			mc := w.Client(kit.Unattended(account), terrascale.WithTOTP(account.TOTPSecret), terrascale.WithOrganization(team),
				kit.InFile(path), terrascale.WithRetry(terrascale.RetryPolicy{MaxRetries: 9}))
			midnight := start.Add(time.Duration(d) * day)
			require.NoError(t, kit.Together(50, func(i int) error {
				random := rand.New(rand.NewPCG(uint64(d), uint64(i)))
				// All call at once after the restart, and then every few hours.
				for at := midnight; at.Before(midnight.Add(day)); at = at.Add(time.Duration(random.Int64N(int64(12 * time.Hour)))) {
					time.Sleep(time.Until(at))
					_, err := mc.Databases.Get(t.Context(), db)
					if err == nil {
						succeeded.Add(1)
					} else if w.Now().Before(sky.downFrom) || !at.Before(sky.downUntil) {
						return err
					}
				}
				return nil
			}), "day %d", d)
			require.NoError(t, mc.Close())
		}

		answered := map[string]int{}
		for _, r := range w.Requests(kit.RouteRefresh, kit.RouteSwitch) {
			if r.Status == 200 {
				answered[r.Route]++
			}
		}
		refreshes, logins, hoursUp := answered[kit.RouteRefresh], answered[kit.RouteSwitch], 82*24.0
		t.Logf("%d calls succeeded; %d refreshes in %.0f hours up; %d replies lost; %d logins", succeeded.Load(), refreshes, hoursUp, sky.lostRefreshes, logins)
		assert.Greater(t, succeeded.Load(), int64(15_000))
		assert.InDelta(t, 1, float64(refreshes)/hoursUp, 0.15)
		assert.Greater(t, sky.lostRefreshes, 10)
		assert.LessOrEqual(t, logins, sky.lostRefreshes+2, "the first, one after the outage, and one for each lost reply")
	})
}
