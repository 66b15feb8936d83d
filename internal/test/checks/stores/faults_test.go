package stores

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/checks/rig"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
	"github.com/terrascale-go/terrascale/tokenstore"
)

func TestBothDriversWorkThroughPgBouncerAsTheyCome(t *testing.T) {
	for _, kind := range []string{"pgx", "lib/pq"} {
		t.Run(strings.ReplaceAll(kind, "/", "-"), func(t *testing.T) {
			postgres := rig.Postgres(t)
			bouncer := rig.PgBouncer(t, postgres)
			const replicas, rounds = 8, 25
			require.NoError(t, kit.Together(replicas, func(i int) (err error) {
				b := connect(kind, bouncer.Addr)
				store := b.open(fmt.Sprintf("'; DROP TABLE terrascale_sessions; -- %d", i))
				for round := 0; round < rounds && err == nil; round++ {
					want := holding(fmt.Sprint("secret-", i, "-", round))
					saveErr := save(t.Context(), store, want)
					got, loadErr := store.(terrascale.UnlockedLoader).LoadUnlocked(t.Context()) // which doesn't retry
					assert.Equal(t, want, got)
					err = errors.Join(saveErr, loadErr)
				}
				return errors.Join(err, b.close())
			}))

			b := connect(kind, bouncer.Addr)
			t.Cleanup(func() { require.NoError(t, b.close()) })
			require.NoError(t, terrascaletest.CheckTokenStore(t.Context(), func() terrascale.TokenStore { return b.open("check") }))
			f := newFleet(t, b)
			require.NoError(t, f.call(f.client(false)))

			log, err := os.ReadFile(filepath.Join(postgres.Dir, "output"))
			require.NoError(t, err)
			assert.NotRegexp(t, "secret-|prepared statement", string(log))
		})
	}
}

// Real time, since the drivers' own waits are what is tested.
func TestASilentServerHoldsNothingForLong(t *testing.T) {
	for _, kind := range []string{"Redis", "pgx", "lib/pq"} {
		t.Run(strings.ReplaceAll(kind, "/", "-"), func(t *testing.T) {
			t.Parallel()
			var server *rig.Server
			if kind == "Redis" {
				server = rig.Redis(t)
			} else {
				server = rig.Postgres(t)
			}
			relay := rig.NewRelay(t, server.Addr)
			b := connect(kind, relay.Addr)
			t.Cleanup(func() { _ = b.close() }) // the relay has cut its connections by then
			f := newFleet(t, b)
			mc := f.client(false)
			require.NoError(t, f.call(mc))

			relay.Silence()
			f.Advance(2 * time.Hour)
			ctx, cancel := context.WithTimeout(t.Context(), 25*time.Second)
			defer cancel()
			require.ErrorContains(t, second(mc.Users.GetCurrentUser(ctx)), "the server is unavailable")
			require.NoError(t, mc.Close())
		})
	}
}

func TestASentinelFailoverThatLosesASaveLosesNoSession(t *testing.T) {
	for _, survivor := range []string{"the writer closes", "a reader goes on"} {
		t.Run(survivor, func(t *testing.T) {
			t.Parallel()
			ctx, primary := t.Context(), rig.Redis(t, "--repl-diskless-sync-delay", "0")
			link := rig.NewRelay(t, primary.Addr)
			host, port, _ := net.SplitHostPort(link.Addr)
			replica := connect("Redis", rig.Redis(t, "--replicaof", host, port).Addr)
			t.Cleanup(func() { require.NoError(t, replica.close()) })
			direct := connect("Redis", primary.Addr)
			t.Cleanup(func() { require.NoError(t, direct.close()) })
			f := newFleet(t, direct)
			replicated := func() bool { return load(t, replica.open(t.Name())) == load(t, f.store()) }
			require.Eventually(t, func() bool { return second(replica.get(ctx, t.Name())) == nil && replicated() }, time.Minute, 50*time.Millisecond)

			sentinel := rig.Sentinel(t, primary)
			watcher := redis.NewSentinelClient(&redis.Options{Addr: sentinel.Addr})
			defer watcher.Close()
			require.Eventually(t, func() bool { return len(watcher.Replicas(ctx, "main").Val()) == 1 }, time.Minute, 50*time.Millisecond)
			// Sentinel learns the replica's address from the primary, but then talks to it alone.
			client := redis.NewFailoverClient(&redis.FailoverOptions{MasterName: "main", SentinelAddrs: []string{sentinel.Addr}})
			t.Cleanup(func() { require.NoError(t, client.Close()) })
			f.open = func(name string) terrascale.TokenStore {
				return tokenstore.Redis(client, name, tokenstore.WithLease(lease))
			}

			link.Silence()
			old, writer, reader := load(t, f.store()), f.client(false), f.client(false)
			require.NoError(t, errors.Join(f.call(writer), f.call(reader)))
			require.NotEqual(t, old, load(t, f.store()))
			primary.Signal(syscall.SIGKILL)
			require.Eventually(t, func() bool { return client.Set(ctx, "probe", 1, 0).Err() == nil }, time.Minute, 50*time.Millisecond)
			require.Equal(t, old, load(t, f.store()), "the save is lost")

			if f.Advance(2 * time.Hour); survivor == "the writer closes" {
				require.NoError(t, writer.Close())
			} else {
				require.NoError(t, f.call(reader))
			}
			require.NoError(t, f.call(f.client(false)))
			assert.Len(t, f.Requests("POST /auth/password"), 1)
		})
	}
}

func TestAFailedReleaseDoesntStallTheNextHolder(t *testing.T) {
	ctx, db := t.Context(), openDB("postgres", rig.Postgres(t).Addr)
	defer db.Close()
	open := func() terrascale.TokenStore { return tokenstore.Postgres(db, "job", tokenstore.WithLease(time.Hour)) }
	require.NoError(t, save(ctx, open(), holding("a")))
	require.NoError(t, second(db.ExecContext(ctx, `
SET default_transaction_isolation = serializable;
CREATE SEQUENCE releases;
CREATE FUNCTION fail_once() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
	IF NEW.holder IS NULL AND nextval('releases') = 1 THEN RAISE serialization_failure; END IF;
	RETURN NEW;
END $$;
CREATE TRIGGER fail_once BEFORE UPDATE ON terrascale_sessions FOR EACH ROW EXECUTE FUNCTION fail_once()`)))
	require.NoError(t, save(ctx, open(), holding("b")))
	ctx, cancel := context.WithTimeout(ctx, 20*time.Second)
	defer cancel()
	require.NoError(t, save(ctx, open(), holding("c")))
}

func TestRedisNeedsOnlyTheManualsCommands(t *testing.T) {
	manual, err := os.ReadFile("../../../../docs/replicas.md")
	require.NoError(t, err)
	rule := strings.Fields(string(regexp.MustCompile("ACL SETUSER app (.*)").FindSubmatch(manual)[1]))
	ctx, server := t.Context(), rig.Redis(t)
	admin, app := redis.NewClient(&redis.Options{Addr: server.Addr}), redis.NewClient(&redis.Options{Addr: server.Addr, Username: "app", Password: "PASSWORD"})
	defer admin.Close()
	defer app.Close()
	require.NoError(t, admin.ACLSetUser(ctx, "app", rule...).Err())
	require.NoError(t, terrascaletest.CheckTokenStore(ctx, func() terrascale.TokenStore { return tokenstore.Redis(app, "job") }))

	require.NoError(t, admin.ACLSetUser(ctx, "app", "-@all", "+@read", "+@write", "+@scripting", "+@connection").Err())
	require.Error(t, save(ctx, tokenstore.Redis(app, "job"), holding("a")), "the usual categories lack TIME")
}

func TestARingTakesAnOutageForALogout(t *testing.T) {
	shards := map[string]*rig.Server{"a": rig.Redis(t), "b": rig.Redis(t)}
	ring := redis.NewRing(&redis.RingOptions{Addrs: map[string]string{"a": shards["a"].Addr, "b": shards["b"].Addr}, HeartbeatFrequency: 50 * time.Millisecond})
	defer ring.Close()
	store := tokenstore.Redis(ring, "job")
	require.NoError(t, save(t.Context(), store, holding("a")))
	owner, err := ring.GetShardClientForKey("terrascale:session:job")
	require.NoError(t, err)
	for _, shard := range shards {
		if shard.Addr == owner.Options().Addr {
			shard.Stop()
		}
	}
	require.Eventually(t, func() bool {
		stored, err := store.Load(t.Context())
		return err == nil && stored == terrascale.Session{}
	}, time.Minute, 50*time.Millisecond)
}
