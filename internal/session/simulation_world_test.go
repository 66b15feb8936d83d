package session_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/terrascale-go/terrascale/internal/backoff"
	"github.com/terrascale-go/terrascale/internal/session"
)

const simLease = 15 * time.Second

var (
	errDown   = fmt.Errorf("%w: injected", session.ErrUnavailable)
	errLost   = errors.New("the reply was lost")
	errFenced = errors.New("the lease has lapsed")
)

// issue is what the simulated service knows of a pair.
type issue struct {
	who session.Identity
	// serial orders pairs. branch is the serial of the login or switch that the
	// pair descends from by refreshes, and login that of the login.
	serial, branch, login int
	spent                 bool
}

// simulation is a service and a leased store that check what is done to them.
type simulation struct {
	fencing bool
	// A forgetful store loses saves, and now and then seems empty for one load.
	forgetful bool

	mu          sync.Mutex
	random      *rand.Rand
	calm        bool
	issues      map[string]*issue // by access and by refresh token
	stored      session.Session
	earlier     []session.Session // what the store held before
	newest      *issue
	newestLogin int
	teams       int
	holder      *tenure
	everStored  map[int]bool // logins
	replaced    map[int]bool // branches
	violations  []string
	trace       []string // every write to the store, with its time
}

// tenure is one holding of the lock.
type tenure struct {
	until      time.Time // zero for as long as it is being renewed
	sawSession bool
}

func (t *tenure) live() bool { return t != nil && (t.until.IsZero() || time.Now().Before(t.until)) }

func (s *simulation) locked(do func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	do()
}

func (s *simulation) roll(n int) (result int) {
	s.locked(func() { result = s.random.IntN(n) })
	return result
}

func (s *simulation) fault(oneIn int) bool { return !s.calm && s.random.IntN(oneIn) == 0 }

func (s *simulation) violate(format string, args ...any) {
	s.violations = append(s.violations, fmt.Sprintf(format, args...))
}

func (s *simulation) issue(from issue) session.Grant {
	next := from
	next.serial, next.spent = len(s.issues)+1, false
	next.branch, next.login = cmp.Or(next.branch, next.serial), cmp.Or(next.login, next.serial)
	if next.login == next.serial {
		s.newestLogin = next.login
	}
	g := session.Grant{
		UserID: next.who.User, Email: next.who.User, OrganizationID: next.who.Organization,
		AccessToken: fmt.Sprint("a", next.serial), RefreshToken: fmt.Sprint("r", next.serial),
	}
	s.issues[g.AccessToken], s.issues[g.RefreshToken], s.newest = &next, &next, &next
	return g
}

// write replaces the stored session, and checks that time doesn't run backwards.
// lastLogin is the writer's own latest login, which ends a logout as any login does.
func (s *simulation) write(next session.Session, lastLogin int) {
	old, now := s.issues[s.stored.RefreshToken], s.issues[next.RefreshToken]
	if now != nil {
		s.newestLogin = now.login
	}
	s.trace = append(s.trace, fmt.Sprint(time.Now().UnixNano(), next.AccessToken))
	s.earlier = append(s.earlier, s.stored)
	switch s.stored = next; {
	case now == nil, s.forgetful: // whose invariant is that of replica.checkKept
	case old == nil && s.everStored[now.login] && (now.branch == now.login || s.everStored[max(lastLogin, now.login)]):
		s.violate("a logout was undone by %s", next.RefreshToken)
	case s.replaced[now.branch], old != nil && old.branch == now.branch && now.serial < old.serial:
		s.violate("the store went back to %s", next.RefreshToken)
	}
	if now != nil {
		s.everStored[now.login] = true
	}
	if old != nil && (now == nil || now.branch != old.branch) {
		s.replaced[old.branch] = true
	}
}

// rollBack loses the last few saves, and with them the lease, as a failover does.
func (s *simulation) rollBack() {
	if kept := len(s.earlier) - 1 - s.random.IntN(3); kept > 0 {
		s.stored, s.earlier = s.earlier[kept], s.earlier[:kept]
		if s.holder != nil {
			s.holder.until = time.Now()
		}
	}
}

// process is one life of a client, with its view of the service and the store.
type process struct {
	*simulation
	dead         bool
	lastLogin    int
	tenure       *tenure
	foundNothing bool   // in its last load
	loadedLogins []int  // of the sessions that it has loaded in its present action
	given        string // a stored refresh token that is being passed to Refresh
}

// step does one piece of I/O. Before it the process may be paused, or die.
func (p *process) step(do func() error) (err error) {
	var pause time.Duration
	var held *tenure
	p.locked(func() {
		p.dead = p.dead || p.fault(150)
		if pause = time.Duration(1 + p.random.Int64N(int64(50*time.Millisecond))); p.fault(12) {
			pause = time.Duration(p.random.Int64N(int64(10 * simLease)))
		}
		if held = p.tenure; held.live() && held.until.IsZero() {
			held.until = time.Now().Add(simLease)
		}
	})
	time.Sleep(pause)
	p.locked(func() {
		if err = errDown; p.dead {
			return
		}
		if held.live() && held == p.tenure {
			held.until = time.Time{}
		}
		if !p.fault(15) {
			err = do()
		}
	})
	return err
}

func (p *process) Lock(ctx context.Context) (func(), error) {
	mine := new(tenure)
	for got := false; !got; {
		err := p.step(func() error {
			if got = !p.holder.live() && p.tenure == nil; got {
				p.holder, p.tenure = mine, mine
			}
			return nil
		})
		if err == nil && !got {
			err = backoff.Sleep(ctx, 3*time.Second)
		}
		if err != nil {
			return nil, err
		}
	}
	return func() {
		_ = p.step(func() error { mine.until = time.Now(); return nil }) // or else the lease runs out
		p.locked(func() {
			if p.tenure = nil; mine.until.IsZero() {
				mine.until = time.Now().Add(simLease)
			}
		})
	}, nil
}

func (p *process) Load(context.Context) (stored session.Session, err error) {
	err = p.step(func() error {
		absent := p.forgetful && p.fault(15)
		if p.foundNothing = absent || p.stored.RefreshToken == ""; absent {
			return nil
		}
		stored = p.stored
		if stored.RefreshToken != "" {
			p.loadedLogins = append(p.loadedLogins, p.issues[stored.RefreshToken].login)
		}
		if p.tenure != nil {
			p.tenure.sawSession = stored.RefreshToken != ""
		}
		return nil
	})
	return stored, err
}

func (p *process) Save(_ context.Context, next session.Session) error {
	return p.step(func() error {
		if p.fencing && !p.tenure.live() {
			return errFenced
		}
		// If a save that followed no stored session goes unacknowledged, an empty
		// store later is either a logout or that save's failure. No client can tell.
		if p.write(next, p.lastLogin); p.tenure.sawSession && p.fault(10) {
			return errLost
		}
		return nil
	})
}

func (p *process) Clear(ctx context.Context) error { return p.Save(ctx, session.Session{}) }

func (p *process) refresh(_ context.Context, token string) (g session.Grant, err error) {
	err = p.step(func() error {
		old := p.issues[token]
		switch {
		case old.spent, !p.forgetful && p.fault(20): // or a gateway rejects it, and leaves it unspent
			return session.ErrExpired
		case token == p.given && token != p.stored.RefreshToken:
			return errDown // it would rightly begin a session of an unknown user
		case token == p.given && p.tenure == nil:
			p.violate("the stored %s was spent without the lock", token)
		}
		if old.spent = true; p.fault(15) {
			return errLost
		}
		g = p.issue(*old)
		return nil
	})
	return g, err
}

func (p *process) logIn(from issue) (g session.Grant, err error) {
	err = p.step(func() error {
		if g = p.issue(from); from.login == 0 {
			p.lastLogin = p.issues[g.AccessToken].login
		}
		return nil
	})
	return g, err
}
