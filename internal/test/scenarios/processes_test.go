package scenarios_test

import (
	"bufio"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

// childRole makes the test binary act as another process on a token file.
const childRole = "TERRASCALE_TEST_CHILD"

func TestMain(m *testing.M) {
	if role := os.Getenv(childRole); role != "" {
		os.Exit(runChild(role))
	}
	kit.Main(m)
}

func runChild(role string) int {
	run := map[string]func(context.Context, []string) error{"call": childCalls, "save": childSaves}[role]
	if err := run(context.Background(), os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	return 0
}

// childCalls makes one call when its input ends, and exits without Close.
func childCalls(ctx context.Context, args []string) error {
	mc, err := terrascale.NewManagementClient(kit.InFile(args[0]), terrascale.WithBaseURL(args[1]))
	if err != nil {
		return err
	}
	fmt.Println("ready")
	_, _ = io.Copy(io.Discard, os.Stdin)
	return kit.Call(ctx, mc)
}

// numbered is the nth pair. Sizes differ, so a write in place would show.
func numbered(n int) terrascale.Session {
	session := kit.Version1Session()
	session.Token.AccessToken, session.Token.RefreshToken = strconv.Itoa(n), strings.Repeat(strconv.Itoa(n), 1+n%7*500)
	return session
}

// childSaves holds the lock and saves pair after pair, printing each number once it is saved.
func childSaves(ctx context.Context, args []string) error {
	store := terrascale.NewFileTokenStore(args[0])
	unlock, err := store.Lock(ctx)
	if err != nil {
		return err
	}
	defer unlock()
	session, err := store.Load(ctx)
	for n, _ := strconv.Atoi(session.Token.AccessToken); err == nil; n++ {
		fmt.Println(n)
		err = store.Save(ctx, numbered(n+1))
	}
	return err
}

// startChild returns once the child has printed its first line.
func startChild(t *testing.T, role string, args ...string) (*exec.Cmd, io.Closer, *bufio.Scanner) {
	t.Helper()
	self, err := os.Executable()
	require.NoError(t, err)
	cmd := exec.CommandContext(t.Context(), self, args...)
	cmd.Env, cmd.Stderr = append(os.Environ(), childRole+"="+role, "GORACE=atexit_sleep_ms=0"), t.Output()
	stdin, inErr := cmd.StdinPipe()
	stdout, outErr := cmd.StdoutPipe()
	require.NoError(t, errors.Join(inErr, outErr, cmd.Start()))
	lines := bufio.NewScanner(stdout)
	require.True(t, lines.Scan())
	return cmd, stdin, lines
}

func TestEightProcessesOnAnExpiredFileRefreshOnce(t *testing.T) {
	t.Parallel()
	w, path := kit.OnLoopback(t), filepath.Join(t.TempDir(), "token.json")
	w.Advance(-2 * time.Hour)
	require.NoError(t, w.LoggedIn(kit.InFile(path)).Close())
	w.Advance(2 * time.Hour)
	w.Fail(kit.RouteRefresh, 1, kit.Fault{Applied: true, Delay: 100 * time.Millisecond}) // room for a race

	var children [8]*exec.Cmd
	var triggers [8]io.Closer
	for i := range children {
		children[i], triggers[i], _ = startChild(t, "call", path, w.URL)
	}
	require.NoError(t, kit.Together(8, func(i int) error { return errors.Join(triggers[i].Close(), children[i].Wait()) }))
	assert.Equal(t, 1, w.Count(kit.RouteRefresh))
	assert.Equal(t, 8, w.Count(kit.RouteMe))
}

var kills = flag.Int("kills", 25, "how many processes to kill while they save")

func TestAProcessKilledWhileSavingLeavesAWholeFile(t *testing.T) {
	t.Parallel()
	dir, random := t.TempDir(), rand.New(rand.NewPCG(1, 1))
	path := filepath.Join(dir, "token.json")
	store := terrascale.NewFileTokenStore(path)
	start := time.Now()
	require.NoError(t, store.Save(t.Context(), numbered(0)))
	oneSave := min(time.Since(start), 10*time.Millisecond)

	for range *kills {
		child, _, lines := startChild(t, "save", path)
		// Real time, since it picks the point in a real process.
		time.Sleep(time.Duration(random.Float64() * 3 * float64(oneSave)))
		require.NoError(t, child.Process.Kill())
		last := lines.Text()
		for lines.Scan() {
			last = lines.Text()
		}
		require.Error(t, child.Wait())
		saved, err := strconv.Atoi(last)
		require.NoError(t, err)

		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		unlock, err := store.Lock(ctx)
		cancel()
		require.NoError(t, err)
		session, err := store.Load(t.Context())
		unlock()
		require.NoError(t, err)
		require.Contains(t, []terrascale.Session{numbered(saved), numbered(saved + 1)}, session)
	}
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	assert.Len(t, entries, 2, "the file and its lock, and no half-written secret")
}
