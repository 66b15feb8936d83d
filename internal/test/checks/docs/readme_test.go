package docs

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"go/format"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

// readmeProgram returns the README's program, with the named use pasted in as the README says.
// For "hello" that is the program as it stands.
func readmeProgram(t *testing.T, use string) string {
	code := blocks(t, readme, "go")
	program, number := code[0], slices.Index([]string{"hello", "logIn", "stayLoggedIn", "useDatabase"}, use)
	if number == 0 {
		return program
	}
	text, _, _ := strings.Cut(strings.Split(read(t, readme), "\n### ")[number], "```go")
	for _, path := range regexp.MustCompile("`(\"[^\"]+\")`").FindAllStringSubmatch(text, -1) {
		program = strings.Replace(program, "import (\n", "import (\n"+path[1]+"\n", 1)
	}
	const signature = "func run(ctx context.Context) error {\n"
	before, rest, found := strings.Cut(program, signature)
	require.True(t, found)
	_, after, _ := strings.Cut(rest, "\n}\n")
	return before + signature + code[number] + "}\n" + after
}

// commands returns the page's block of shell commands that holds text.
func commands(t *testing.T, page, text string) string {
	all := blocks(t, page, "sh")
	i := slices.IndexFunc(all, func(block string) bool { return strings.Contains(block, text) })
	require.GreaterOrEqual(t, i, 0, "%s has no commands with %s", page, text)
	return all[i]
}

// local is a running terrascale-local.
type local struct {
	exports string // the variables that it has printed
	log     string // the path of its log
}

// startLocal starts terrascale-local on a free port.
func startLocal(t *testing.T, binary string, flags ...string) local {
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	require.NoError(t, err)
	defer log.Close()
	cmd := exec.CommandContext(context.WithoutCancel(t.Context()), binary, append(flags, "-listen", "127.0.0.1:0")...)
	cmd.Stderr = log
	stdout, err := cmd.StdoutPipe()
	require.NoError(t, errors.Join(err, cmd.Start()))
	t.Cleanup(func() { require.NoError(t, errors.Join(cmd.Process.Signal(syscall.SIGTERM), cmd.Wait())) })
	server := local{log: log.Name()}
	lines := bufio.NewScanner(stdout)
	for !strings.Contains(server.exports, "API_KEY") {
		require.True(t, lines.Scan())
		server.exports += lines.Text() + "\n"
	}
	require.Contains(t, server.exports, "TERRASCALE_ENDPOINT=http://127.0.0.1:")
	return server
}

func (l local) variable(t *testing.T, name string) string {
	return run(t, ".", nil, "sh", "-ec", l.exports+`printf %s "$TERRASCALE_`+name+`"`)
}

// awaitLog waits until the log has n matches of pattern, and returns the last with its groups.
func (l local) awaitLog(t *testing.T, n int, pattern string) []string {
	var matches [][]string
	require.Eventually(t, func() bool {
		log, _ := os.ReadFile(l.log) // A failure shows as a timeout.
		matches = regexp.MustCompile(pattern).FindAllStringSubmatch(string(log), -1)
		return len(matches) >= n
	}, time.Minute, 10*time.Millisecond, pattern)
	return matches[len(matches)-1]
}

// converse runs cmd and types the answers, and then what code returns, unless that is nil.
func converse(t *testing.T, cmd *exec.Cmd, code func() string, answers ...string) (string, error) {
	var out strings.Builder
	cmd.Stdout, cmd.Stderr = &out, &out
	stdin, err := cmd.StdinPipe()
	require.NoError(t, errors.Join(err, cmd.Start()))
	_, err = fmt.Fprintln(stdin, strings.Join(answers, "\n"))
	require.NoError(t, err)
	if code != nil {
		_, err = fmt.Fprintln(stdin, code())
	}
	require.NoError(t, errors.Join(err, stdin.Close()))
	err = cmd.Wait()
	return out.String(), err
}

func TestTheREADMEsCodeIsFormattedAndFitsIn100Columns(t *testing.T) {
	code := blocks(t, readme, "go")
	require.Len(t, code, 4, "a program and three uses")
	for _, block := range code {
		formatted, err := format.Source([]byte(block))
		require.NoError(t, err)
		assert.Equal(t, string(formatted), block)
	}
	for line := range strings.SplitSeq(strings.Join(append(code, blocks(t, readme, "sh")...), ""), "\n") {
		assert.LessOrEqual(t, len(strings.ReplaceAll(line, "\t", "    ")), 100, line)
	}
}

func TestTheREADMEsThreeUsesWorkOnTheLocalServer(t *testing.T) {
	bin := t.TempDir()
	files := map[string]string{}
	packages := []string{modulePath + "/cmd/terrascale-local"}
	for _, function := range []string{"hello", "logIn", "stayLoggedIn", "useDatabase"} {
		files[function+"/main.go"] = readmeProgram(t, function)
		packages = append(packages, "./"+function)
	}
	run(t, ".", nil, "go", append([]string{"build", overlay(t, files), "-o", bin}, packages...)...)

	binary := filepath.Join(bin, "terrascale-local")
	server := startLocal(t, binary, "-token-lifetime", "1s")
	exports := server.exports
	command := func(t *testing.T, setUp, function string) *exec.Cmd {
		cmd := exec.CommandContext(t.Context(), "sh", "-ec", setUp+`exec "$0"`, filepath.Join(bin, function))
		cmd.Dir = t.TempDir()
		return cmd
	}

	t.Run("the program", func(t *testing.T) {
		out, err := command(t, exports, "hello").CombinedOutput()
		require.NoError(t, err, "%s", out)
		assert.Equal(t, "hello, local@example.com\ndone\n", string(out))
	})

	t.Run("log in", func(t *testing.T) {
		server := startLocal(t, binary)
		out, err := converse(t, command(t, server.exports, "logIn"), nil, "local@example.com", server.variable(t, "PASSWORD"))
		require.NoError(t, err, out)
		assert.Equal(t, "Email: Password: done\n", out)
		server.awaitLog(t, 1, "POST /auth/password 200")

		out, err = converse(t, command(t, server.exports, "logIn"), nil, "local@example.com", "wrong")
		require.Error(t, err)
		assert.Contains(t, out, "the email or the password is wrong")
	})

	t.Run("log in with MFA", func(t *testing.T) {
		server := startLocal(t, binary, "-mfa")
		password, secret := server.variable(t, "PASSWORD"), server.variable(t, "TOTP_SECRET")
		app := func() string { return terrascaletest.InMemory().TOTPCode(secret) }
		out, err := converse(t, command(t, server.exports, "logIn"), app, "local@example.com", password)
		require.NoError(t, err, out)
		assert.Equal(t, "Email: Password: MFA code: done\n", out)
		server.awaitLog(t, 1, "POST /auth/mfa/verify 200")

		out, err = converse(t, command(t, server.exports, "logIn"), nil, "local@example.com", password, "0")
		require.Error(t, err)
		assert.Contains(t, out, "The code is wrong")
	})

	t.Run("log in with an emailed code", func(t *testing.T) {
		run(t, ".", []string{"no_proxy=127.0.0.1"}, "sh", "-ec", exports+commands(t, readme, "/auth/signup"))
		// The sign-up sends one email, and the login another.
		inbox := func() string { return server.awaitLog(t, 2, `email to .* (\d{6})\n`)[1] }
		out, err := converse(t, command(t, exports, "logIn"), inbox, "new@example.com", "Passw0rd")
		require.NoError(t, err, out)
		assert.Equal(t, "Email: Password: Email code: done\n", out)
		server.awaitLog(t, 1, "POST /auth/verify-email 200")
	})

	t.Run("stay logged in", func(t *testing.T) {
		job := command(t, exports, "stayLoggedIn")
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
		assert.Equal(t, "Ada\ndone\n", string(out))
	})
}
