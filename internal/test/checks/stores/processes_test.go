package stores

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/checks/rig"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

const (
	childRole    = "TERRASCALE_TEST_CHILD"
	routeRefresh = "POST /auth/refresh"
)

func TestMain(m *testing.M) {
	if os.Getenv(childRole) == "" {
		os.Exit(m.Run())
	}
	if err := runChild(os.Args[1], os.Args[2], os.Args[3], os.Args[4]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// haltingStore tells the parent when it reaches one point, and waits for its word.
type haltingStore struct {
	terrascale.TokenStore
	point string
}

func (s *haltingStore) reach(point string) {
	if s.point == point {
		s.point = ""
		fmt.Println(point)
		_, _ = io.Copy(io.Discard, os.Stdin)
	}
}

func (s *haltingStore) Load(ctx context.Context) (terrascale.Session, error) {
	s.reach("after the lock")
	defer s.reach("before the refresh")
	return s.TokenStore.Load(ctx)
}

func (s *haltingStore) Save(ctx context.Context, session terrascale.Session) error {
	s.reach("before the save")
	defer s.reach("after the save")
	return s.TokenStore.Save(ctx, session)
}

// runChild makes one call, with the credentials in the environment.
func runChild(kind, addr, name, point string) error {
	store := &haltingStore{connect(kind, addr).open(name), point}
	mc, err := terrascale.NewManagementClient(terrascale.FromEnv(), terrascale.WithTokenStore(store))
	if err != nil {
		return err
	}
	store.reach("at the start")
	return errors.Join(second(mc.Users.GetCurrentUser(context.Background())), mc.Close())
}

// fleet is a service, and a name in a store under which its session has expired.
type fleet struct {
	*terrascaletest.Server
	backend
	t       *testing.T
	account terrascaletest.Account
}

func newFleet(t *testing.T, b backend) *fleet {
	t.Helper()
	server, err := terrascaletest.Start()
	require.NoError(t, err)
	t.Cleanup(server.Close)
	f := &fleet{server, b, t, server.Seed().Account}
	server.Advance(-2 * time.Hour)
	require.NoError(t, f.call(f.client(true)))
	server.Advance(2 * time.Hour)
	return f
}

func (f *fleet) store() terrascale.TokenStore { return f.open(f.t.Name()) }

func (f *fleet) client(withPassword bool) *terrascale.ManagementClient {
	opts := f.Options(terrascale.WithTokenStore(f.store()))
	if withPassword {
		opts = append(opts, terrascale.WithPasswordLogin(f.account.Email, f.account.Password))
	}
	mc, err := terrascale.NewManagementClient(opts...)
	require.NoError(f.t, err)
	f.t.Cleanup(func() { assert.NoError(f.t, mc.Close()) })
	return mc
}

func (f *fleet) call(mc *terrascale.ManagementClient) error {
	return second(mc.Users.GetCurrentUser(f.t.Context()))
}

// child returns once a process has reached point. finish lets it go on, and waits for it.
func (f *fleet) child(point string, withPassword bool) (process *os.Process, finish func() error) {
	self, err := os.Executable()
	require.NoError(f.t, err)
	cmd := exec.CommandContext(f.t.Context(), self, f.kind, f.addr, f.t.Name(), point)
	cmd.Env, cmd.Stderr = []string{childRole + "=1", "GORACE=atexit_sleep_ms=0", "TERRASCALE_ENDPOINT=" + f.URL}, f.t.Output()
	if withPassword {
		cmd.Env = append(cmd.Env, "TERRASCALE_EMAIL="+f.account.Email, "TERRASCALE_PASSWORD="+f.account.Password)
	}
	stdin, inErr := cmd.StdinPipe()
	stdout, outErr := cmd.StdoutPipe()
	require.NoError(f.t, errors.Join(inErr, outErr, cmd.Start()))
	require.True(f.t, bufio.NewScanner(stdout).Scan())
	return cmd.Process, func() error { return errors.Join(stdin.Close(), cmd.Wait()) }
}

func TestEightProcessesOnAnExpiredSessionRefreshOnce(t *testing.T) {
	onEach(t, func(t *testing.T, _ *rig.Server, b backend) {
		f := newFleet(t, b)
		require.NoError(t, f.Inject(routeRefresh, 1, terrascaletest.Fault{Applied: true, Delay: 2 * lease}))
		var finishes []func() error
		for range 8 {
			_, finish := f.child("at the start", false)
			finishes = append(finishes, finish)
		}
		var running sync.WaitGroup
		for _, finish := range finishes {
			running.Go(func() { assert.NoError(t, finish()) })
		}
		running.Wait()
		assert.Len(t, f.Requests(routeRefresh), 1)
	})
}

func TestAHolderIsKilledOrStoppedAtEachPoint(t *testing.T) {
	onEach(t, func(t *testing.T, _ *rig.Server, b backend) {
		for _, point := range []string{"after the lock", "before the refresh", "before the save", "after the save"} {
			stopped := func(t *testing.T, withPassword bool, meanwhile func(*fleet)) (*fleet, error) {
				f := newFleet(t, b)
				process, finish := f.child(point, withPassword)
				require.NoError(t, process.Signal(syscall.SIGSTOP))
				unlock, err := f.store().Lock(t.Context()) // once the lease has lapsed
				require.NoError(t, err)
				unlock()
				meanwhile(f)
				require.NoError(t, process.Signal(syscall.SIGCONT))
				return f, finish()
			}
			t.Run("killed "+point, func(t *testing.T) {
				f := newFleet(t, b)
				process, finish := f.child(point, true)
				require.NoError(t, process.Kill())
				require.Error(t, finish())
				require.NoError(t, f.call(f.client(true)))
			})
			t.Run("stopped "+point+" while another calls", func(t *testing.T) {
				var newest terrascale.Session
				f, err := stopped(t, true, func(f *fleet) {
					require.NoError(t, f.call(f.client(true)))
					newest = load(t, f.store())
				})
				require.NoError(t, err)
				assert.Equal(t, newest, load(t, f.store()))
			})
			t.Run("stopped "+point+" while another logs out", func(t *testing.T) {
				// Its call may fail, since there is no session.
				f, _ := stopped(t, false, func(f *fleet) { require.NoError(t, f.client(false).Logout(t.Context())) })
				assert.Zero(t, load(t, f.store()))
			})
			t.Run("stopped "+point+" alone", func(t *testing.T) {
				f, err := stopped(t, false, func(*fleet) {})
				require.NoError(t, err)
				f.Advance(2 * time.Hour)
				require.NoError(t, f.call(f.client(false)), "the tokens that only it held have reached the store")
			})
		}
	})
}

func TestTheServerIsRestartedUnderLoad(t *testing.T) {
	onEach(t, func(t *testing.T, server *rig.Server, b backend) {
		f := newFleet(t, b)
		f.SetTokenLifetime(2 * time.Second)
		var stop atomic.Bool
		var running sync.WaitGroup
		for range 4 {
			mc := f.client(true)
			require.NoError(t, f.call(mc))
			running.Go(func() {
				for !stop.Load() && assert.NoError(t, f.call(mc)) {
					time.Sleep(10 * time.Millisecond)
				}
			})
		}
		// Real time, since the outages are real: a short one, and one that outlasts tokens and retries.
		for _, outage := range []time.Duration{0, 8 * time.Second} {
			server.Stop()
			time.Sleep(outage)
			server.Start()
			time.Sleep(3 * time.Second)
		}
		stop.Store(true)
		running.Wait()
		require.NoError(t, f.call(f.client(true)))
	})
}

func TestAnOutageLosesNoSessionThatHasNoPassword(t *testing.T) {
	onEach(t, func(t *testing.T, server *rig.Server, b backend) {
		f := newFleet(t, b)
		mc := f.client(false)
		require.NoError(t, f.call(mc))
		server.Stop()
		f.Advance(56 * time.Minute)
		require.NoError(t, f.call(mc))
		f.Advance(time.Hour)
		require.ErrorContains(t, f.call(mc), b.kind+": the server is unavailable")
		server.Start()
		require.NoError(t, f.call(mc))
	})
}
