package stores

import (
	"encoding/base64"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/checks/rig"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

// releasedReplica makes one call with the store that its arguments name.
const releasedReplica = `package main

import (
	"context"
	"database/sql"
	"errors"
	"log"
	"os"

	_ "github.com/jackc/pgx/v5/stdlib"
	"github.com/redis/go-redis/v9"
	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/tokenstore"
)

func main() {
	kind, addr, name := os.Args[1], os.Args[2], os.Args[3]
	store := terrascale.NewFileTokenStore(addr)
	switch kind {
	case "Redis":
		store = tokenstore.Redis(redis.NewClient(&redis.Options{Addr: addr}), name)
	case "PostgreSQL":
		db, _ := sql.Open("pgx", "postgres://postgres@"+addr+"/postgres?sslmode=disable")
		store = tokenstore.Postgres(db, name)
	}
	mc, err := terrascale.NewManagementClient(terrascale.FromEnv(), terrascale.WithTokenStore(store))
	if err == nil {
		_, err = mc.Users.GetCurrentUser(context.Background())
		err = errors.Join(err, mc.Close())
	}
	if err != nil {
		log.Fatal(err)
	}
}
`

// buildRelease compiles releasedReplica against a commit of this repository.
func buildRelease(t *testing.T, commit string) string {
	t.Helper()
	dir := t.TempDir()
	require.NoError(t, os.WriteFile(filepath.Join(dir, "replica.txt"), []byte(releasedReplica), 0o600))
	build := exec.CommandContext(t.Context(), "bash", "-c", `set -eo pipefail
git archive "$1" | tar -x -C "$2"
cd "$2/internal/test/checks" 2>/dev/null || cd "$2/internal/checks"
mkdir replica && mv "$2/replica.txt" replica/main.go && go build -o "$2/replica" ./replica`, "bash", commit, dir)
	build.Dir = "../../../.."
	out, err := build.CombinedOutput()
	require.NoError(t, err, string(out))
	return filepath.Join(dir, "replica")
}

// release is a replica that an earlier release has built, on one store.
type release struct {
	program string
	world   *kit.World
	backend backend
}

// call makes one call from a new process.
func (r release) call(t *testing.T, env ...string) (output string, err error) {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), r.program, r.backend.kind, r.backend.addr, "job")
	cmd.Env = append([]string{"TERRASCALE_ENDPOINT=" + r.world.URL}, env...)
	out, err := cmd.CombinedOutput()
	return string(out), err
}

func (r release) password() []string {
	return []string{"TERRASCALE_EMAIL=" + r.world.Account.Email, "TERRASCALE_PASSWORD=" + r.world.Account.Password}
}

// checkSharing has the release and this one take turns to refresh, and the release log in again.
func (r release) checkSharing(t *testing.T) {
	t.Helper()
	w := r.world
	mc := w.LoggedIn(terrascale.WithTokenStore(r.backend.open("job")))
	for range 2 {
		w.RevokeAccessTokens()
		out, err := r.call(t)
		require.NoError(t, err, out)
		require.NoError(t, kit.Call(t.Context(), mc))
		w.RevokeAccessTokens()
		require.NoError(t, kit.Call(t.Context(), mc))
	}
	assert.Equal(t, 4, w.Count(kit.RouteRefresh))

	w.RevokeSessions()
	require.ErrorIs(t, kit.Call(t.Context(), mc), terrascale.ErrSessionExpired)
	out, err := r.call(t, r.password()...)
	require.NoError(t, err, out)
	require.NoError(t, kit.Call(t.Context(), mc))
}

// onEachStore runs check with a build of commit on a token file, Redis and PostgreSQL.
func onEachStore(t *testing.T, commit string, check func(*testing.T, release)) {
	t.Helper()
	program := buildRelease(t, commit)
	path := filepath.Join(t.TempDir(), "token.json")
	file := backend{kind: "file", addr: path, open: func(string) terrascale.TokenStore { return terrascale.NewFileTokenStore(path) }}
	check(t, release{program, kit.OnLoopback(t), file})
	onEach(t, func(t *testing.T, _ *rig.Server, b backend) { check(t, release{program, kit.OnLoopback(t), b}) })
}

func TestTheLastReleaseSharesAStoreAndLeavesCiphertextAlone(t *testing.T) {
	onEachStore(t, "2b78e12", func(t *testing.T, old release) {
		old.checkSharing(t)

		w, b := old.world, old.backend
		w.LoggedIn(terrascale.WithTokenStore(b.open("job")), terrascale.WithTokenEncryption([]byte(kit.FixtureKey)))
		record, requests := load(t, b.open("job")), w.Count()
		out, err := old.call(t, old.password()...)
		require.Error(t, err)
		assert.Contains(t, out, "terrascale:encrypted")
		assert.Equal(t, record, load(t, b.open("job")))
		assert.Equal(t, requests, w.Count())
	})
}

func TestTheReleaseThatPausesAfterARejectionSharesAStore(t *testing.T) {
	onEachStore(t, "d339cd9", func(t *testing.T, old release) { old.checkSharing(t) })
}

func TestTheReleaseThatMarksRejectionsSharesAStore(t *testing.T) {
	onEachStore(t, "3fbabbc", func(t *testing.T, old release) {
		old.checkSharing(t)

		w, store := old.world, terrascale.WithTokenStore(old.backend.open("job"))
		keyFile := kit.TokenFile(t, base64.StdEncoding.EncodeToString([]byte(kit.FixtureKey)))
		for _, encrypted := range []bool{false, true} {
			opts, env := []terrascale.Option{store}, []string(nil)
			if encrypted {
				opts = append(opts, terrascale.WithTokenEncryption([]byte(kit.FixtureKey)))
				env = append(env, "TERRASCALE_TOKEN_KEYS_FILE="+keyFile)
			}
			mc := w.LoggedIn(opts...)
			unmarked := load(t, old.backend.open("job"))
			w.RevokeAccessTokens()
			w.Fail(kit.RouteRefresh, 1, kit.Fault{Status: 403, Body: `{"message":"Forbidden"}`})
			out, err := old.call(t, env...)
			require.Error(t, err, out)
			require.NotEqual(t, unmarked, load(t, old.backend.open("job")), "the release has marked the record")

			require.NoError(t, kit.Call(t.Context(), mc))
			out, err = old.call(t, env...)
			require.NoError(t, err, out)
		}
	})
}
