package docs

import (
	"bufio"
	"context"
	"errors"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
)

// uses is the README's code: two functions, and a program to add them to.
type uses struct{ logIn, job, program string }

func readmeUses(t *testing.T) uses {
	code := blocks(t, readme, "go")
	require.Len(t, code, 3)
	return uses{logIn: code[0], job: code[1], program: code[2]}
}

// startLocal starts terrascale-local on a free port, and returns the variables that it prints.
func startLocal(t *testing.T, binary string, flags ...string) (exports string) {
	cmd := exec.CommandContext(context.WithoutCancel(t.Context()), binary, append(flags, "-listen", "127.0.0.1:0")...)
	stdout, err := cmd.StdoutPipe()
	require.NoError(t, errors.Join(err, cmd.Start()))
	t.Cleanup(func() { require.NoError(t, errors.Join(cmd.Process.Signal(syscall.SIGTERM), cmd.Wait())) })
	lines := bufio.NewScanner(stdout)
	for !strings.Contains(exports, "API_KEY") {
		require.True(t, lines.Scan())
		exports += lines.Text() + "\n"
	}
	require.Contains(t, exports, "TERRASCALE_ENDPOINT=http://127.0.0.1:")
	return exports
}

func TestTheREADMEsThreeUsesWorkOnTheLocalServer(t *testing.T) {
	// One program serves for all three: its argument names the function that main calls.
	code := readmeUses(t)
	const choice = `map[string]func(context.Context) error{"logIn": logIn, "job": job, "useDatabase": useDatabase}[os.Args[1]]`
	source := strings.Replace(code.program, ":= useDatabase(", ":= ("+choice+")(", 1) + code.logIn + code.job
	bin := t.TempDir()
	run(t, ".", nil, "go", "build", overlay(t, map[string]string{"app/main.go": source}), "-o", bin, "./app", modulePath+"/cmd/terrascale-local")

	local := filepath.Join(bin, "terrascale-local")
	exports := startLocal(t, local, "-token-lifetime", "1s")
	command := func(t *testing.T, setUp, use string) *exec.Cmd {
		cmd := exec.CommandContext(t.Context(), "sh", "-ec", setUp+`exec "$0" "$1"`, filepath.Join(bin, "app"), use)
		cmd.Dir = t.TempDir()
		return cmd
	}

	t.Run("log in", func(t *testing.T) {
		out, err := command(t, exports, "logIn").CombinedOutput()
		require.NoError(t, err, "%s", out)
		assert.Equal(t, "logged in as local@example.com\n", string(out))

		for setUp, want := range map[string]string{
			exports + "TERRASCALE_PASSWORD=wrong\n": "the email or the password is wrong",
			startLocal(t, local, "-mfa"):            "pass a code to mc.Auth.VerifyMFA",
		} {
			out, err = command(t, setUp, "logIn").CombinedOutput()
			require.Error(t, err)
			assert.Contains(t, string(out), want)
		}
	})

	t.Run("stay logged in", func(t *testing.T) {
		job := command(t, exports, "job")
		stdout, err := job.StdoutPipe()
		require.NoError(t, errors.Join(err, job.Start()))
		defer func() { _ = errors.Join(job.Process.Kill(), job.Wait()) }() // it never ends by itself
		store := terrascale.NewFileTokenStore(filepath.Join(job.Dir, "token.json"))
		lines := bufio.NewScanner(stdout)
		afterNextCall := func() terrascale.Session {
			require.True(t, lines.Scan())
			require.Equal(t, "still logged in as local@example.com", lines.Text())
			session, err := store.Load(t.Context())
			require.NoError(t, err)
			return session
		}
		first := afterNextCall()
		later := afterNextCall()
		for later.Token.AccessToken == first.Token.AccessToken { // a slow test may have read the file late
			require.Less(t, time.Since(first.IssuedAt), time.Minute)
			later = afterNextCall()
		}
		assert.Equal(t, first.LoggedInAt, later.LoggedInAt, "the new token is from a refresh")
	})

	t.Run("call a database", func(t *testing.T) {
		out, err := command(t, exports+"unset TERRASCALE_EMAIL TERRASCALE_PASSWORD\n", "useDatabase").CombinedOutput()
		require.NoError(t, err, "%s", out)
		assert.Equal(t, "Ada\n", string(out))
	})
}
