package stores

import (
	"testing"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale/internal/test/checks/rig"
	"github.com/terrascale-go/terrascale/tokenstore"
)

func assertRefusal(t *testing.T, err error) {
	t.Helper()
	require.ErrorContains(t, err, "the server refused access")
	assert.NotContains(t, err.Error(), "unavailable")
}

func TestRedisRefusesAccessInPlainWords(t *testing.T) {
	t.Parallel()
	server := rig.Redis(t)
	for _, needed := range []string{"on", "~terrascale:session:*", "+eval", "+hget"} {
		grant(t, server, needed)
		client := connectAsApp(t, redis.UniversalOptions{Addrs: []string{server.Addr}})
		assertRefusal(t, readOnce(t, tokenstore.Redis(client, "job")))
	}

	require.NoError(t, grant(t, server).ConfigSet(t.Context(), "requirepass", "secret").Err())
	for _, password := range []string{"", "wrong"} {
		client := closing(t, redis.NewClient(&redis.Options{Addr: server.Addr, Password: password}))
		assertRefusal(t, readOnce(t, tokenstore.Redis(client, "job")))
	}
}

func TestPostgresRefusesAccessInPlainWords(t *testing.T) {
	t.Parallel()
	server := rig.Postgres(t)
	admin := openDB("postgres", server.Addr)
	defer admin.Close()
	require.NoError(t, save(t.Context(), tokenstore.Postgres(admin, "job"), holding("a")))
	require.NoError(t, second(admin.ExecContext(t.Context(), "CREATE ROLE ungranted LOGIN")))
	for _, driver := range []string{"pgx", "postgres"} {
		for _, user := range []string{"ungranted", "unknown"} {
			db := openWith(driver, user, server.Addr)
			assertRefusal(t, readOnce(t, tokenstore.Postgres(db, "job")))
			require.NoError(t, db.Close())
		}
	}
}
