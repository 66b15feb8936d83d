package session_test

import (
	"context"
	"errors"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale/internal/backoff"
	"github.com/terrascale-go/terrascale/internal/session"
)

var errBroken = errors.New("broken")

// rules has a test for each sentence. Each gets a world of its own, in virtual time.
type rules map[string]func(*testing.T, *world)

func (r rules) check(t *testing.T) {
	t.Helper()
	for rule, test := range r {
		t.Run(rule, func(t *testing.T) { inBubble(t, test) })
	}
}

// client is a Manager whose steps are noted, and can be made slow or made to fail. The steps are
// lock, load, peek (a load without the lock), check (for a writable store), save, clear, refresh and login.
type client struct {
	*session.Manager
	w *world

	mu       sync.Mutex
	hooks    map[string]func(context.Context) error
	steps    []string
	reported error // OnSaveError was given this last.
	timers   int   // So many tries at a save are waiting.
}

type option func(*client, *session.Config)

func withoutStore(_ *client, cfg *session.Config) { cfg.Store = nil }

func withPassword(c *client, cfg *session.Config) {
	cfg.Email = "ada"
	cfg.LogIn = func(ctx context.Context, req session.LoginRequest) (session.Grant, error) {
		if err := c.step(ctx, "login"); err != nil {
			return session.Grant{}, err
		}
		return c.w.logIn(ctx, req)
	}
}

func withPeek(c *client, cfg *session.Config) {
	cfg.LoadUnlocked = func(ctx context.Context) (session.Session, error) { return c.w.store.get(), c.step(ctx, "peek") }
}

func withReadOnlyStore(c *client, cfg *session.Config) {
	c.fail("check", errBroken)
	cfg.CheckWritable = func() error { return c.step(context.Background(), "check") }
}

// client returns a client with no session yet.
func (w *world) client(options ...option) *client {
	c := &client{w: w, hooks: map[string]func(context.Context) error{}}
	cfg := baseConfig()
	cfg.Store = clientStore{c}
	cfg.Refresh = func(ctx context.Context, token string) (session.Grant, error) {
		if err := c.step(ctx, "refresh"); err != nil {
			return session.Grant{}, err
		}
		return w.refresh(ctx, token)
	}
	cfg.OnSaveError = func(err error) { c.locked(func() { c.reported = err }) }
	cfg.AfterFunc = func(d time.Duration, f func()) func() bool {
		c.locked(func() { c.timers++ })
		end := sync.OnceFunc(func() { c.locked(func() { c.timers-- }) })
		timer := time.AfterFunc(d, func() { end(); f() })
		return func() bool { end(); return timer.Stop() }
	}
	for _, apply := range options {
		apply(c, &cfg)
	}
	c.Manager = session.New(cfg)
	w.t.Cleanup(func() { _ = c.Close() })
	return c
}

// ada returns a client that has logged in as Ada, and has taken no step since.
func (w *world) ada(options ...option) *client {
	c := w.client(options...)
	c.logIn("ada")
	c.took()
	return c
}

func (c *client) locked(do func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	do()
}

func (c *client) step(ctx context.Context, name string) error {
	var hook func(context.Context) error
	c.locked(func() { c.steps, hook = append(c.steps, name), c.hooks[name] })
	if hook == nil {
		return nil
	}
	return hook(ctx)
}

// took returns the steps since it was last called.
func (c *client) took() (steps string) {
	synctest.Wait()
	c.locked(func() { steps, c.steps = strings.Join(c.steps, " "), nil })
	return steps
}

func (c *client) on(step string, hook func(context.Context) error) {
	c.locked(func() { c.hooks[step] = hook })
}

func (c *client) fail(step string, err error) { c.on(step, func(context.Context) error { return err }) }
func (c *client) mend(step string)            { c.on(step, nil) }
func (c *client) panicIn(step string)         { c.on(step, func(context.Context) error { panic(step) }) }

func (c *client) slow(step string, d time.Duration) {
	c.on(step, func(ctx context.Context) error { return backoff.Sleep(ctx, d) })
}

// before runs do once, as the step next begins.
func (c *client) before(step string, do func()) {
	c.on(step, func(context.Context) error { c.mend(step); do(); return nil })
}

func (c *client) lastReport() (err error) {
	c.locked(func() { err = c.reported })
	return err
}

func (c *client) waitingSaves() (n int) {
	c.locked(func() { n = c.timers })
	return n
}

// logIn takes a second, so that no two logins have one date.
func (c *client) logIn(user string) {
	c.w.t.Helper()
	require.NoError(c.w.t, c.w.enter(c.Manager, user, time.Second))
}

// switchTo gets the access token "switched" for the organization "team". refreshToken may be empty.
func (c *client) switchTo(from *session.Token, refreshToken string) error {
	return c.Replace(c.w.t.Context(), func() (session.Grant, *session.Token, error) {
		return session.Grant{OrganizationID: "team", AccessToken: "switched", RefreshToken: refreshToken}, from, nil
	})
}

func (c *client) access() string {
	c.w.t.Helper()
	return c.w.token(c.Manager).AccessToken
}

func (c *client) tokenErr() error { return c.w.tokenErr(c.Manager) }

func (c *client) refreshErr(refreshToken string) error {
	_, err := c.Refresh(c.w.t.Context(), refreshToken)
	return err
}

// refreshed refreshes the session, and returns what the store held before.
func (c *client) refreshed() session.Session {
	c.w.t.Helper()
	before := c.w.store.get()
	require.NoError(c.w.t, c.refreshErr(""))
	c.took()
	return before
}

// later starts do, and returns once that has blocked or ended.
func later(do func() error) <-chan error {
	result := make(chan error, 1)
	go func() { result <- do() }()
	synctest.Wait()
	return result
}

// put changes the store behind every client's back.
func (w *world) put(s session.Session) { _ = w.store.Save(w.t.Context(), s) }

// clientStore is the world's store, as one client reaches it.
type clientStore struct{ c *client }

func (s clientStore) Lock(ctx context.Context) (func(), error) {
	if err := s.c.step(ctx, "lock"); err != nil {
		return nil, err
	}
	return s.c.w.store.Lock(ctx)
}

func (s clientStore) Load(ctx context.Context) (session.Session, error) {
	err := s.c.step(ctx, "load")
	return s.c.w.store.get(), err
}

func (s clientStore) Save(ctx context.Context, next session.Session) error {
	return s.write(ctx, "save", next)
}

func (s clientStore) Clear(ctx context.Context) error {
	return s.write(ctx, "clear", session.Session{})
}

func (s clientStore) write(ctx context.Context, step string, next session.Session) error {
	if err := s.c.step(ctx, step); err != nil {
		return err
	}
	return s.c.w.store.Save(ctx, next)
}
