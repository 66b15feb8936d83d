package scenarios_test

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

// step begins an operation and lets some time pass, whether or not it is done.
type step struct {
	Operation      string
	Which          int
	Timeout, Pause time.Duration
}

func TestTheSessionIsAlwaysTheLastOneChosen(t *testing.T) {
	t.Parallel()
	const ms = time.Millisecond
	steps := rapid.SliceOfN(rapid.Custom(func(t *rapid.T) step {
		return step{
			rapid.SampledFrom([]string{"call", "refresh", "login", "logout", "switch", "revoke", "age"}).Draw(t, "operation"),
			rapid.IntRange(0, 1).Draw(t, "which"),
			rapid.SampledFrom([]time.Duration{time.Minute, time.Minute, 15 * ms, 45 * ms}).Draw(t, "timeout"),
			rapid.SampledFrom([]time.Duration{0, 10 * ms, 30 * ms, time.Second}).Draw(t, "pause"),
		}
	}), 10, 40)
	latencies := rapid.SliceOfN(rapid.SampledFrom([]time.Duration{0, 20 * ms, 70 * ms}), 7, 7)
	rapid.Check(t, func(t *rapid.T) {
		steps, latencies, stored := steps.Draw(t, "steps"), latencies.Draw(t, "latencies"), rapid.Bool().Draw(t, "stored")
		rapid.SyncTest(t, func(t *rapid.T) { interleave(t, steps, latencies, stored) })
	})
}

type identity struct{ user, organization string }

// chosen is the model: the choice begun last, of those that succeeded.
type chosen struct {
	mu    sync.Mutex
	index int
	who   identity
}

func (c *chosen) record(index int, userID, organizationID string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if index >= c.index {
		c.index, c.who = index, identity{userID, organizationID}
	}
}

func interleave(t *rapid.T, steps []step, latencies []time.Duration, stored bool) {
	server, store := terrascaletest.InMemory(), kit.NewMemoryStore()
	users := []terrascaletest.Account{server.Seed().Account, server.Seed().Account}
	for i, user := range users {
		require.NoError(t, server.AddMember(users[1-i].OrganizationID, user.UserID, terrascale.RoleMember))
	}
	var turn atomic.Int64
	latency := func() time.Duration { return latencies[turn.Add(1)%int64(len(latencies))] }
	server.InjectFunc(func(terrascaletest.Request) kit.Fault { return kit.Fault{Applied: true, Delay: latency()} })
	store.BeforeSave = func(terrascale.Session) { time.Sleep(latency()) }
	opts := server.Options()
	if stored {
		opts = append(opts, store.Option())
	}
	mc, err := terrascale.NewManagementClient(opts...)
	require.NoError(t, err)
	defer mc.Close()

	var model chosen
	var running sync.WaitGroup
	var unclear atomic.Bool // a logout couldn't clear the store, and said so
	check := func() {
		running.Wait()
		me, meErr := mc.Users.GetCurrentUser(context.Background())
		if model.who.user == "" {
			require.ErrorIs(t, meErr, terrascale.ErrNotLoggedIn)
			return
		}
		info, err := mc.Payment.GetPaymentInfo(context.Background())
		require.NoError(t, meErr)
		require.NoError(t, err)
		got := identity{me.UserID, info.OrganizationID}
		require.Equal(t, model.who, got)
	}
	for i, s := range steps {
		running.Go(func() {
			ctx, cancel := context.WithTimeout(context.Background(), s.Timeout)
			defer cancel()
			switch user := users[s.Which]; s.Operation {
			case "call":
				_ = kit.Call(ctx, mc)
			case "refresh":
				_, _ = mc.Auth.RefreshToken(ctx, terrascale.RefreshTokenRequest{})
			case "login":
				if _, err := mc.Auth.LoginWithPassword(ctx, kit.Credentials(user)); err == nil {
					model.record(i, user.UserID, user.OrganizationID)
				}
			case "logout":
				model.record(i, "", "")
				unclear.CompareAndSwap(false, mc.Logout(ctx) != nil)
			case "switch":
				if reply, err := mc.Auth.SwitchOrganization(ctx, terrascale.SwitchOrganizationRequest{OrganizationID: user.OrganizationID}); err == nil {
					model.record(i, reply.UserID, user.OrganizationID)
				}
			case "revoke":
				server.RevokeAccessTokens()
			case "age":
				server.Advance([]time.Duration{56 * time.Minute, 2 * time.Hour}[s.Which])
			}
		})
		synctest.Wait()
		if time.Sleep(s.Pause); s.Pause == time.Second {
			check()
		}
	}
	time.Sleep(time.Second)
	check()
	require.NoError(t, mc.Close())
	if got := (identity{store.Stored().UserID, store.Stored().OrganizationID}); stored && (model.who.user != "" || !unclear.Load()) {
		assert.Equal(t, model.who, got)
	}
}
