package stores

import (
	"database/sql"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/checks/rig"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
	"github.com/terrascale-go/terrascale/tokenstore"
)

func openWithSetting(t *testing.T, driver, addr, setting string) *sql.DB {
	t.Helper()
	db, err := sql.Open(driver, "postgres://postgres@"+addr+"/postgres?sslmode=disable&"+setting)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	return db
}

func TestDriversSetForOneRoundTripWorkThroughPgBouncer(t *testing.T) {
	postgres := rig.Postgres(t)
	for _, mode := range []string{"statement", "transaction"} {
		bouncer := rig.PgBouncerInMode(t, postgres, mode)
		for setting, driver := range map[string]string{
			"default_query_exec_mode=exec": "pgx", "default_query_exec_mode=simple_protocol": "pgx", "binary_parameters=yes": "postgres",
		} {
			t.Run(mode+" "+setting, func(t *testing.T) {
				db := openWithSetting(t, driver, bouncer.Addr, setting)
				require.NoError(t, second(db.ExecContext(t.Context(), "DROP TABLE IF EXISTS terrascale_sessions")))
				const replicas, rounds = 8, 10
				require.NoError(t, kit.Together(replicas, func(i int) (err error) {
					store := tokenstore.Postgres(db, fmt.Sprintf("'; DROP TABLE terrascale_sessions; -- %d", i))
					for round := 0; round < rounds && err == nil; round++ {
						want := holding(fmt.Sprint("secret-", i, "-", round))
						saveErr := save(t.Context(), store, want)
						got, loadErr := store.(terrascale.UnlockedLoader).LoadUnlocked(t.Context())
						assert.Equal(t, want, got)
						err = errors.Join(saveErr, loadErr)
					}
					return err
				}))

				open := func() terrascale.TokenStore { return tokenstore.Postgres(db, "job") }
				require.NoError(t, terrascaletest.CheckTokenStore(t.Context(), open))
				w := kit.OnLoopback(t)
				w.LoggedIn(terrascale.WithTokenStore(open()))
				assert.NotZero(t, load(t, open()), "a new store's first read works, with no second try")
				w.RevokeAccessTokens()
				require.NoError(t, kit.Call(t.Context(), w.Client(terrascale.WithTokenStore(open()))))
			})
		}
	}
}

func TestLibPQAsItComesNeverRunsOutsideATransaction(t *testing.T) {
	postgres := rig.Postgres(t)
	admin := openWithSetting(t, "pgx", postgres.Addr, "")
	require.NoError(t, save(t.Context(), tokenstore.Postgres(admin, "job"), holding("a")))
	require.NoError(t, second(admin.ExecContext(t.Context(), "ALTER DATABASE postgres SET log_statement = 'all'")))

	db := openWithSetting(t, "postgres", rig.PgBouncerInMode(t, postgres, "statement").Addr, "")
	err := save(t.Context(), tokenstore.Postgres(db, "job"), holding("b"))
	require.ErrorContains(t, err, "binary_parameters=yes")

	log, err := os.ReadFile(filepath.Join(postgres.Dir, "output"))
	require.NoError(t, err)
	assert.Contains(t, string(log), "statement: BEGIN", "statements are logged")
	assert.NotRegexp(t, "execute|bind message", string(log))
}
