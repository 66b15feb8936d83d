package scenarios_test

import (
	"context"
	"errors"
	"flag"
	"math/rand/v2"
	"runtime"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

var ensureSeeds = flag.Uint64("ensure-seeds", 2, "how many histories of Ensure to simulate")

var errPublishConflict = errors.New("the secret has changed since it was read")

// renewals is one history of two renewers that share a secret. Every choice is made
// between rounds and each renewer has its own moments, so a seed repeats exactly.
type renewals struct {
	*kit.World
	random   *rand.Rand
	spec     terrascale.APIKeySpec
	renewers [2]*terrascale.ManagementClient

	mu        sync.Mutex
	published terrascale.CreatedAPIKey
}

// turn is what befalls one call of Ensure.
type turn struct {
	start, publishing time.Duration
	stores            bool // unless there is a conflict
	checksConflict    bool
	fails, killed     bool // after the key is stored, if it is
}

func newRenewals(w *kit.World, seed uint64) *renewals {
	r := &renewals{World: w, random: rand.New(rand.NewPCG(seed, 0)), spec: kit.OrdersSpec()}
	r.spec.Lifetime = 2 * day // so that a short history has many renewals
	r.spec.RenewBefore = day
	if seed%2 == 0 {
		r.spec.Grace = 0
	}
	service := quirks{hidesUse: r.oneIn(2), sendsNoDate: r.oneIn(3), ignoresExpiry: r.oneIn(4)}
	if r.oneIn(3) {
		service.maxLife = 22 * time.Hour
	}
	for i := range r.renewers {
		r.renewers[i] = service.client(w, time.Duration(r.random.IntN(21)-10)*time.Minute)
	}
	return r
}

func (r *renewals) oneIn(n int) bool { return r.random.IntN(n) == 0 }

func (r *renewals) current() terrascale.CreatedAPIKey {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.published
}

func (r *renewals) drawTurn(renewer int, canStore bool) turn {
	stores := canStore && !r.oneIn(3)
	return turn{
		start:      time.Duration(r.random.IntN(10)*200+renewer) * time.Millisecond,
		publishing: time.Duration(r.random.IntN(10)*200) * time.Millisecond,
		stores:     stores, checksConflict: r.oneIn(2), fails: !stores || r.oneIn(4), killed: r.oneIn(4),
	}
}

func (r *renewals) play(renewer int, turn turn) error {
	id := r.current().KeyID // which may be stale by the start
	time.Sleep(turn.start)
	_, err := r.renewers[renewer].APIKeys.Ensure(r.T.Context(), r.spec, id, func(_ context.Context, key terrascale.CreatedAPIKey) error {
		time.Sleep(turn.publishing)
		r.mu.Lock()
		defer r.mu.Unlock()
		if turn.checksConflict && r.published.KeyID != id {
			return errPublishConflict
		}
		if turn.stores {
			r.published = key
		}
		if turn.killed {
			runtime.Goexit()
		}
		if turn.fails {
			return errDiskFull
		}
		return nil
	})
	return err
}

// loseRepliesAtTimes may lose the replies to all of the next round's creations or revocations.
func (r *renewals) loseRepliesAtTimes() {
	lost := map[string]bool{kit.RouteCreateKey: r.oneIn(6), kit.RouteRevokeKey: r.oneIn(3)}
	r.InjectFunc(func(req terrascaletest.Request) kit.Fault { return kit.Fault{Applied: true, Drop: lost[req.Route]} })
}

func TestSimulatedRenewalsKeepThePublishedKeyWorkingAndTheKeysFew(t *testing.T) {
	for seed := range *ensureSeeds {
		t.Run(strconv.FormatUint(seed, 10), func(t *testing.T) {
			kit.InBubble(t, func(t *testing.T, w *kit.World) {
				r := newRenewals(w, seed)
				start := time.Now()
				outage := r.random.IntN(10) // the hours for which the first publish fails
				for hour := range 100 {
					r.loseRepliesAtTimes()
					turns := []turn{r.drawTurn(0, hour >= outage), r.drawTurn(1, hour >= outage)}
					_ = kit.Together(2, func(i int) error { return r.play(i, turns[i]) }) // the next call makes up for an error
					time.Sleep(time.Until(start.Add(time.Duration(hour+1) * time.Hour)))

					// The two may each count the keys before the other has made one.
					require.LessOrEqual(t, len(kit.ActiveKeys(t, r.renewers[0], "orders")), 5+1, "hour %d", hour)
					if key := r.current(); key.KeyID != "" {
						require.NoError(t, w.UseKey(key.APIKey), "hour %d", hour)
						require.Less(t, time.Since(key.CreatedAt), r.spec.Lifetime, "hour %d", hour)
					}
				}
				assert.Less(t, w.Count(kit.RouteCreateKey), 70, "of 200 calls")

				w.InjectFunc(nil)
				for range 3 {
					require.NoError(t, r.play(0, turn{stores: true}))
					time.Sleep(2 * time.Hour)
				}
				assert.LessOrEqual(t, len(kit.ActiveKeys(t, r.renewers[0], "orders")), 2, "the published key, and one in its grace")
			})
		})
	}
}
