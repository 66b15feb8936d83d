package stores

import (
	"context"
	"fmt"
	"os"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/checks/rig"
	"github.com/terrascale-go/terrascale/terrascaletest"
	"github.com/terrascale-go/terrascale/tokenstore"
)

func holding(token string) terrascale.Session {
	return terrascale.Session{Token: terrascale.Token{AccessToken: token}}
}

func TestTheStoresKeepTheContractOfALease(t *testing.T) {
	onEach(t, func(t *testing.T, _ *rig.Server, b backend) {
		require.NoError(t, terrascaletest.CheckLeasedTokenStore(t.Context(), func() terrascale.TokenStore { return b.open("check") },
			lease, func(ctx context.Context) error { return b.lapse(ctx, "check") }))

		store := b.open("check")
		require.ErrorContains(t, store.Save(t.Context(), holding("a")), "isn't locked")
		unlock, err := store.Lock(t.Context())
		require.NoError(t, err)
		defer unlock()
		require.NoError(t, b.lapse(t.Context(), "check"))
		require.ErrorContains(t, store.Save(t.Context(), holding("a")), "lapsed", "though nobody else has come")
	})
}

func TestANameStaysText(t *testing.T) {
	onEach(t, func(t *testing.T, _ *rig.Server, b backend) {
		names := []string{"a", "A", "a ", "'; DROP TABLE terrascale_sessions; --", "{a}b", "{}", "%_*", "$1", "é\n", "a\x00", "\xff", strings.Repeat("x", 20_000), "sha256:"}
		for i, name := range names {
			require.NoError(t, save(t.Context(), b.open(name), holding(fmt.Sprint(i))))
		}
		for i, name := range names {
			assert.Equal(t, holding(fmt.Sprint(i)), load(t, b.open(name)))
		}
	})
}

func TestRecordsAreTreatedAsTheFileIs(t *testing.T) {
	onEach(t, func(t *testing.T, _ *rig.Server, b backend) {
		ctx, store := t.Context(), b.open("job")
		assert.Zero(t, load(t, store))
		fixture, err := os.ReadFile("../../../../tokenstore/testdata/record-v1.json")
		require.NoError(t, err)
		stored := func() string {
			record, err := b.get(ctx, "job")
			require.NoError(t, err)
			return record
		}
		require.NoError(t, b.put(ctx, "job", string(fixture)))
		session := load(t, store)
		assert.Equal(t, "zoë@example.com", session.Email)

		for _, damaged := range []string{"", string(fixture[:250])} {
			require.NoError(t, b.put(ctx, "job", damaged))
			err = second(store.Load(ctx))
			require.ErrorContains(t, err, "log in again")
			assert.NotContains(t, err.Error(), "fixture-")
			require.NoError(t, save(ctx, store, session))
			assert.Equal(t, string(fixture), stored(), "version 1 opens whole")
		}

		const newer = `{"version":2}`
		require.NoError(t, b.put(ctx, "job", newer))
		for _, err := range []error{second(store.Load(ctx)), save(ctx, store, session), save(ctx, store, terrascale.Session{})} {
			require.ErrorContains(t, err, "format version 2")
		}
		assert.JSONEq(t, newer, stored())
	})
}

func TestRedisClusterTakesTheScriptsAndRecordsExpire(t *testing.T) {
	ctx, server := t.Context(), rig.Redis(t, "--cluster-enabled", "yes", "--cluster-port", rig.FreePort(t))
	node := redis.NewClient(&redis.Options{Addr: server.Addr})
	defer node.Close()
	require.NoError(t, node.Do(ctx, "CLUSTER", "ADDSLOTSRANGE", 0, 16383).Err())
	require.Eventually(t, func() bool { return strings.Contains(node.ClusterInfo(ctx).Val(), "cluster_state:ok") }, time.Minute, 50*time.Millisecond)

	require.NoError(t, save(ctx, tokenstore.Redis(node, "{}job}"), holding("a")))
	require.NoError(t, save(ctx, tokenstore.Redis(node, "gone"), terrascale.Session{}))
	assert.Equal(t, []string{"terrascale:session:{}job}"}, node.Keys(ctx, "*").Val())
	assert.InDelta(t, 30*24, node.TTL(ctx, "terrascale:session:{}job}").Val().Hours(), 1)
}

func TestPostgresMakesItsTableOnceAndSweepsIt(t *testing.T) {
	ctx, server := t.Context(), rig.Postgres(t)
	var replicas sync.WaitGroup
	for i := range 12 {
		db := openDB("postgres", server.Addr)
		defer db.Close()
		require.NoError(t, db.PingContext(ctx))
		replicas.Go(func() {
			store := tokenstore.Postgres(db, fmt.Sprint(i))
			assert.NoError(t, second(store.(terrascale.UnlockedLoader).LoadUnlocked(ctx)), "which doesn't retry")
			assert.NoError(t, save(ctx, store, holding("a")))
		})
	}
	replicas.Wait()

	db := openDB("postgres", server.Addr)
	defer db.Close()
	require.NoError(t, second(db.ExecContext(ctx, "UPDATE terrascale_sessions SET touched_at = now() - (name::int + 20) * interval '1 day' - interval '1 hour'")))
	require.NoError(t, save(ctx, tokenstore.Postgres(db, "empty"), terrascale.Session{}))
	var rows int
	require.NoError(t, db.QueryRowContext(ctx, "SELECT count(*) FROM terrascale_sessions").Scan(&rows))
	assert.Equal(t, 10, rows, "those of 20 to 29 days")
}

func TestPostgresNeedsNoRightToCreateTheManualsTable(t *testing.T) {
	ctx, server := t.Context(), rig.Postgres(t)
	admin, app := openDB("postgres", server.Addr), openDB("app", server.Addr)
	defer admin.Close()
	defer app.Close()
	require.NoError(t, second(admin.ExecContext(ctx, "CREATE ROLE app LOGIN; REVOKE CREATE ON SCHEMA public FROM PUBLIC")))
	require.ErrorContains(t, save(ctx, tokenstore.Postgres(app, "job"), holding("a")), "creating the table terrascale_sessions")

	manual, err := os.ReadFile("../../../../docs/replicas.md")
	require.NoError(t, err)
	require.NoError(t, second(admin.ExecContext(ctx, string(regexp.MustCompile("(?s)```sql\n(.*?)```").FindSubmatch(manual)[1]))))
	require.NoError(t, terrascaletest.CheckTokenStore(ctx, func() terrascale.TokenStore { return tokenstore.Postgres(app, "job") }))
}
