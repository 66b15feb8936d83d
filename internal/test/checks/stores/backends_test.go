// Package stores checks package tokenstore on a real Redis and a real PostgreSQL.
package stores

import (
	"context"
	"database/sql"
	"testing"
	"time"

	_ "github.com/jackc/pgx/v5/stdlib"
	_ "github.com/lib/pq"
	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/checks/rig"
	"github.com/terrascale-go/terrascale/tokenstore"
)

const lease = time.Second

// backend is a connection to one kind of server, and ways to reach behind the store.
type backend struct {
	kind, addr string
	open       func(name string) terrascale.TokenStore
	lapse      func(ctx context.Context, name string) error
	get        func(ctx context.Context, name string) (string, error)
	put        func(ctx context.Context, name, record string) error
	close      func() error
}

func openDB(user, addr string) *sql.DB { return openWith("pgx", user, addr) }

// openWith leaves the driver's settings as they come.
func openWith(driver, user, addr string) *sql.DB {
	db, _ := sql.Open(driver, "postgres://"+user+"@"+addr+"/postgres?sslmode=disable") // it only checks the driver's name
	db.SetMaxOpenConns(1)
	return db
}

func connect(kind, addr string) backend {
	b := backend{kind: kind, addr: addr}
	if kind == "Redis" {
		const prefix = "terrascale:session:"
		var client redis.UniversalClient = redis.NewClient(&redis.Options{Addr: addr})
		b.open = func(name string) terrascale.TokenStore {
			return tokenstore.Redis(client, name, tokenstore.WithLease(lease))
		}
		b.lapse = func(ctx context.Context, name string) error { return client.HSet(ctx, prefix+name, "until", 0).Err() }
		b.get = func(ctx context.Context, name string) (string, error) {
			return client.HGet(ctx, prefix+name, "record").Result()
		}
		b.put = func(ctx context.Context, name, record string) error {
			return client.HSet(ctx, prefix+name, "record", record).Err()
		}
		b.close = client.Close
		return b
	}
	db := openDB("postgres", addr)
	if kind == "lib/pq" {
		db = openWith("postgres", "postgres", addr)
	}
	b.open = func(name string) terrascale.TokenStore {
		return tokenstore.Postgres(db, name, tokenstore.WithLease(lease))
	}
	b.lapse = func(ctx context.Context, name string) error {
		return second(db.ExecContext(ctx, "UPDATE terrascale_sessions SET lease_until = now() WHERE name = $1", name))
	}
	b.get = func(ctx context.Context, name string) (record string, err error) {
		err = db.QueryRowContext(ctx, "SELECT record FROM terrascale_sessions WHERE name = $1", name).Scan(&record)
		return record, err
	}
	b.put = func(ctx context.Context, name, record string) error {
		return second(db.ExecContext(ctx, "INSERT INTO terrascale_sessions (name, record) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET record = $2", name, record))
	}
	b.close = db.Close
	return b
}

func onEach(t *testing.T, test func(*testing.T, *rig.Server, backend)) {
	t.Helper()
	for kind, start := range map[string]func(testing.TB) *rig.Server{
		"Redis": func(t testing.TB) *rig.Server { return rig.Redis(t) }, "PostgreSQL": rig.Postgres,
	} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			server := start(t)
			b := connect(kind, server.Addr)
			t.Cleanup(func() { require.NoError(t, b.close()) })
			test(t, server, b)
		})
	}
}

func second[T any](_ T, err error) error { return err }

func save(ctx context.Context, store terrascale.TokenStore, session terrascale.Session) error {
	unlock, err := store.Lock(ctx)
	if err != nil {
		return err
	}
	defer unlock()
	if session == (terrascale.Session{}) {
		return store.Clear(ctx)
	}
	return store.Save(ctx, session)
}

func load(t *testing.T, store terrascale.TokenStore) terrascale.Session {
	t.Helper()
	session, err := store.(terrascale.UnlockedLoader).LoadUnlocked(t.Context())
	require.NoError(t, err)
	return session
}
