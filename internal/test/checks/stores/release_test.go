package stores

import (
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
cd "$2/internal/checks" && mkdir replica && mv ../../replica.txt replica/main.go && go build -o "$2/replica" ./replica`, "bash", commit, dir)
	build.Dir = "../../../.."
	out, err := build.CombinedOutput()
	require.NoError(t, err, string(out))
	return filepath.Join(dir, "replica")
}

func TestTheLastReleaseSharesAStoreAndLeavesCiphertextAlone(t *testing.T) {
	replica := buildRelease(t, "2b78e12")
	check := func(t *testing.T, b backend) {
		t.Helper()
		w, store := kit.OnLoopback(t), terrascale.WithTokenStore(b.open("job"))
		old := func(env ...string) (string, error) {
			cmd := exec.CommandContext(t.Context(), replica, b.kind, b.addr, "job")
			cmd.Env = append(env, "TERRASCALE_ENDPOINT="+w.URL) //nolint:gocritic // env is this call's own
			out, err := cmd.CombinedOutput()
			return string(out), err
		}
		mc := w.LoggedIn(store)
		for range 2 {
			w.RevokeAccessTokens()
			out, err := old()
			require.NoError(t, err, out)
			require.NoError(t, kit.Call(t.Context(), mc))
			w.RevokeAccessTokens()
			require.NoError(t, kit.Call(t.Context(), mc))
		}
		assert.Equal(t, 4, w.Count(kit.RouteRefresh))

		password := []string{"TERRASCALE_EMAIL=" + w.Account.Email, "TERRASCALE_PASSWORD=" + w.Account.Password}
		w.RevokeSessions()
		require.ErrorIs(t, kit.Call(t.Context(), mc), terrascale.ErrSessionExpired) // and it marks the record
		out, err := old(password...)
		require.NoError(t, err, out)
		require.NoError(t, kit.Call(t.Context(), mc))

		w.LoggedIn(store, terrascale.WithTokenEncryption([]byte(kit.FixtureKey)))
		record, requests := load(t, b.open("job")), w.Count()
		out, err = old(password...)
		require.Error(t, err)
		assert.Contains(t, out, "terrascale:encrypted")
		assert.Equal(t, record, load(t, b.open("job")))
		assert.Equal(t, requests, w.Count())
	}
	path := filepath.Join(t.TempDir(), "token.json")
	check(t, backend{kind: "file", addr: path, open: func(string) terrascale.TokenStore { return terrascale.NewFileTokenStore(path) }})
	onEach(t, func(t *testing.T, _ *rig.Server, b backend) { check(t, b) })
}
