package session_test

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale/internal/session"
)

var seeds = flag.Int("seeds", 60, "how many simulations to run")

// replica is a client that is restarted whenever it dies.
type replica struct {
	*process
	manager     *session.Manager
	hasPassword bool
	who         session.Identity // whom its calls must act as, once that is settled
	loggedOut   bool
	skew        time.Duration // of its clock
}

func (r *replica) restartIfDead(s *simulation) {
	dead := r.process == nil
	if s.locked(func() { dead = dead || r.dead }); !dead {
		return
	}
	if r.manager != nil {
		_ = r.manager.Close() // nothing that it does has an effect
	}
	p, cfg := &process{simulation: s}, baseConfig()
	cfg.Refresh, cfg.Store, cfg.LoadUnlocked = p.refresh, p, p.Load
	skew := r.skew
	cfg.Now = func() time.Time { return time.Now().Add(skew) }
	cfg.AfterFunc = func(_ time.Duration, f func()) func() bool { // The seed chooses the delay, in place of the engine's jitter.
		return time.AfterFunc(time.Duration(s.roll(int(time.Minute))), f).Stop
	}
	if r.hasPassword {
		cfg.Email, cfg.LogIn = "ada", func(_ context.Context, req session.LoginRequest) (session.Grant, error) {
			organization, _, _ := strings.Cut(cmp.Or(req.OrganizationID, "home"), "/")
			grant, err := p.logIn(issue{who: session.Identity{User: "ada", Organization: organization}})
			grant.OrganizationID = cmp.Or(req.OrganizationID, "home")
			return grant, err
		}
	}
	*r = replica{process: p, manager: session.New(cfg), hasPassword: r.hasPassword, skew: skew}
}

func (r *replica) call(ctx context.Context) (*session.Token, error) {
	t, err := r.manager.Token(ctx)
	time.Sleep(time.Nanosecond) // An early refresh draws its random numbers before the caller does.
	if err == nil {
		r.locked(func() {
			who := r.issues[t.AccessToken].who
			if r.who = cmp.Or(r.who, who); who != r.who || r.loggedOut {
				r.violate("a call of %v ran as %v", r.who, who)
			}
		})
	}
	return t, err
}

// become logs in or, given the token to do it with, switches.
func (r *replica) become(ctx context.Context, next issue, from *session.Token) {
	if r.manager.Replace(ctx, func() (session.Grant, *session.Token, error) {
		grant, err := r.logIn(next)
		return grant, from, err
	}) == nil {
		r.who, r.loggedOut = next.who, false
	}
}

// switchWithoutRefreshToken goes to the same organization, or to another name for it, so
// that only the tokens are at stake.
func (r *replica) switchWithoutRefreshToken(ctx context.Context, from *session.Token) {
	_ = r.manager.Replace(ctx, func() (grant session.Grant, _ *session.Token, err error) {
		err = r.step(func() error {
			if grant.AccessToken = fmt.Sprint("s", len(r.issues)); len(r.issues)%3 != 0 {
				grant.OrganizationID = from.OrganizationID + "/" + grant.AccessToken
			}
			r.issues[grant.AccessToken] = r.issues[from.AccessToken]
			return nil
		})
		return grant, from, err
	})
}

// refreshStored passes Refresh the token that another replica has stored.
func (r *replica) refreshStored(ctx context.Context, own *session.Token) {
	var token string
	r.locked(func() {
		if stored := r.issues[r.stored.RefreshToken]; stored != nil && stored.who == r.who && stored.serial > r.issues[own.RefreshToken].serial {
			token, r.given = r.stored.RefreshToken, r.stored.RefreshToken
		}
	})
	if token != "" {
		_, _ = r.manager.Refresh(ctx, token)
		r.locked(func() { r.given = "" })
	}
}

// actWithForgetfulStore makes calls alone, as nobody logs out or becomes another.
func (r *replica) actWithForgetfulStore(ctx context.Context) {
	r.locked(func() { r.loadedLogins = nil })
	before := r.manager.Current()
	t, err := r.call(ctx)
	r.locked(func() {
		if errors.Is(err, session.ErrNotLoggedIn) && !r.foundNothing && !r.hasPassword {
			r.violate("a passing absence logged the client out: %v", err)
		}
	})
	if err == nil && r.roll(2) == 0 {
		r.checkKept(before, t)
		r.manager.Refuse(t)
		_, _ = r.call(ctx)
		before = t
	}
	r.checkKept(before, r.manager.Current())
	r.locked(func() {
		if r.fault(5) {
			r.rollBack()
		}
	})
}

// checkKept fails if the replica gave a live refresh token up for an older one. Nothing orders
// two logins, so the rule promises this for as long as the store holds the same login.
func (r *replica) checkKept(before, after *session.Token) {
	if before == nil {
		return
	}
	r.locked(func() {
		old, now := r.issues[before.RefreshToken], r.issues[after.RefreshToken]
		metAnotherLogin := slices.ContainsFunc(r.loadedLogins, func(login int) bool { return login != old.login })
		withinOneLogin := old.login == r.newestLogin && now.login == old.login && !metAnotherLogin
		if withinOneLogin && !old.spent && now.serial < old.serial {
			r.violate("the live %s was dropped for %s", before.RefreshToken, after.RefreshToken)
		}
	})
}

// checkHealing has every replica recover, once one that holds the newest pair of the stored
// login has reached the store. Nothing orders two logins, so the rule promises no more.
func checkHealing(ctx context.Context, s *simulation, replicas []*replica) {
	holder := slices.IndexFunc(replicas, func(r *replica) (holds bool) {
		t := r.manager.Current()
		s.locked(func() {
			stored := s.issues[s.stored.RefreshToken]
			sameLogin := stored == nil || stored.login == s.newest.login
			holds = t != nil && s.issues[t.RefreshToken] == s.newest && !s.newest.spent && sameLogin
		})
		return holds
	})
	if holder < 0 {
		return
	}
	for _, r := range replicas { // each may come first, and do its worst
		if r != replicas[holder] && !r.hasPassword {
			_, _ = r.call(ctx)
		}
	}
	for _, r := range append([]*replica{replicas[holder]}, replicas...) {
		if _, err := r.call(ctx); err != nil {
			s.locked(func() { s.violate("the store wasn't repaired: %v", err) })
		}
	}
}

func (r *replica) act(ctx context.Context) {
	if r.forgetful {
		r.actWithForgetfulStore(ctx)
		return
	}
	switch n := r.roll(40); {
	case n < 3:
		r.become(ctx, issue{who: session.Identity{User: []string{"ada", "ada", "bob"}[n], Organization: "home"}}, nil)
	case n < 5:
		_ = r.manager.Logout(ctx) // a failure leaves the store as it was, and says so
		r.who, r.loggedOut = session.Identity{}, true
	default:
		switch t, err := r.call(ctx); {
		case err != nil:
		case n < 6:
			var next issue
			r.locked(func() {
				r.teams++
				next = issue{who: session.Identity{User: t.UserID, Organization: fmt.Sprint("team", r.teams)}, login: r.issues[t.AccessToken].login}
			})
			r.become(ctx, next, t)
		case n < 18:
			r.manager.Refuse(t)
			_, _ = r.call(ctx)
		case n < 20:
			r.switchWithoutRefreshToken(ctx, t)
		case n < 23:
			r.refreshStored(ctx, t)
		}
	}
}

// checkRecovery allows a failure only where the design calls for one.
func (r *replica) checkRecovery(ctx context.Context) {
	_, err := r.call(ctx)
	r.locked(func() {
		stored := r.issues[r.stored.RefreshToken]
		canLogIn := r.hasPassword && r.who.User != "bob"
		switch {
		case err == nil, r.loggedOut:
		case errors.Is(err, session.ErrMismatch) && stored != nil && stored.who != r.who:
		case session.Ended(err) && r.manager.Current() != nil && r.manager.Current().OrganizationID != r.stored.OrganizationID:
		case session.Ended(err) && !canLogIn && (stored == nil || stored.spent || r.who.User != "" && stored.who != r.who):
		default:
			r.violate("%v didn't recover with %v in the store: %v", r.who, stored, err)
		}
	})
}

func simulate(t *testing.T, seed int, fencing, forgetful bool) (violations []string) {
	return runHistory(t, seed, fencing, forgetful).violations
}

func runHistory(t *testing.T, seed int, fencing, forgetful bool) (s *simulation) {
	synctest.Test(t, func(t *testing.T) {
		s = &simulation{
			fencing: fencing, forgetful: forgetful, random: rand.New(rand.NewPCG(uint64(seed), 0)),
			issues: map[string]*issue{}, everStored: map[int]bool{}, replaced: map[int]bool{},
		}
		replicas := []*replica{{hasPassword: true}, {hasPassword: seed%2 == 0}, {}, {}}
		var running sync.WaitGroup
		for _, r := range replicas {
			r.skew = time.Duration(s.roll(120)-60) * time.Minute
		}
		for i, r := range replicas {
			offset := time.Duration(i) * time.Microsecond // No two replicas act at the same instant.
			running.Go(func() {
				time.Sleep(offset)
				for round := range 24 {
					r.restartIfDead(s)
					r.act(t.Context())
					time.Sleep(time.Duration(s.roll(30_000)) * time.Millisecond)
					if round%8 == 7 { // all meet their tokens' last minutes at about the same time
						time.Sleep(time.Until(time.Now().Truncate(57 * time.Minute).Add(57*time.Minute + offset)))
					}
				}
			})
		}
		running.Wait()

		s.locked(func() { s.calm = true })
		time.Sleep(4 * time.Hour)
		for _, r := range replicas {
			if r.restartIfDead(s); !forgetful {
				r.checkRecovery(t.Context())
			}
		}
		if forgetful {
			checkHealing(t.Context(), s, replicas)
		}
		for _, r := range replicas {
			_ = r.manager.Close() // one whose place another user has taken is unsaved
		}
	})
	return s
}

func TestSimulatedReplicasKeepTheInvariants(t *testing.T) {
	for seed := range *seeds {
		require.Empty(t, simulate(t, seed, true, false), "seed %d", seed)
	}
}

func TestSimulatedReplicasRepairAStoreThatLosesSaves(t *testing.T) {
	for seed := range *seeds {
		require.Empty(t, simulate(t, seed, true, true), "seed %d", seed)
	}
}

func TestTheSimulationFindsAStoreWithoutFencing(t *testing.T) {
	const undone, wentBack = "a logout was undone", "the store went back"
	var found string
	for seed := range 300 {
		found += strings.Join(simulate(t, seed, false, false), "\n")
		if strings.Contains(found, undone) && strings.Contains(found, wentBack) {
			break
		}
	}
	assert.Contains(t, found, undone)
	assert.Contains(t, found, wentBack)
}

func TestASeedFixesItsHistory(t *testing.T) {
	for seed := range *seeds / 30 {
		for _, forgetful := range []bool{false, true} {
			first := runHistory(t, seed, true, forgetful).trace
			require.NotEmpty(t, first)
			require.Equal(t, first, runHistory(t, seed, true, forgetful).trace, "seed %d", seed)
		}
	}
}
