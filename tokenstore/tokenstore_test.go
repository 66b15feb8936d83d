// Redis and PostgreSQL themselves are tested in internal/test/checks/stores.
package tokenstore_test

import (
	"context"
	"database/sql"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/session"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
	"github.com/terrascale-go/terrascale/tokenstore"
)

func TestMain(m *testing.M) { kit.Main(m) }

func TestMemoryKeepsTheContract(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := tokenstore.Memory()
		require.NoError(t, terrascaletest.CheckTokenStore(t.Context(), func() terrascale.TokenStore { return store }))
	})
}

func TestAFreshTokenIsReadWithoutTheLock(t *testing.T) {
	for _, open := range []func() terrascale.TokenStore{
		tokenstore.Memory, func() terrascale.TokenStore { return terrascale.NewFileTokenStore(t.TempDir() + "/token.json") },
	} {
		synctest.Test(t, func(t *testing.T) {
			server, store := terrascaletest.InMemory(), open()
			account := server.Seed().Account
			token := func(store terrascale.TokenStore) error {
				ctx, cancel := context.WithTimeout(t.Context(), time.Second)
				defer cancel()
				mc, err := terrascale.NewManagementClient(server.Options(terrascale.WithTokenStore(store), terrascale.WithPasswordLogin(account.Email, account.Password))...)
				require.NoError(t, err)
				_, err = mc.Token(ctx)
				return errors.Join(err, mc.Close())
			}
			require.NoError(t, token(store))
			unlock, err := store.Lock(t.Context())
			require.NoError(t, err)
			defer unlock()
			require.NoError(t, token(store))
			require.ErrorIs(t, token(struct{ terrascale.TokenStore }{store}), context.DeadlineExceeded, "a store that hasn't opted in")
			time.Sleep(56 * time.Minute)
			require.ErrorIs(t, token(store), context.DeadlineExceeded, "a refresh needs the lock")
		})
	}
}

// brokenRedis fails every command.
type brokenRedis struct{ err error }

func (b *brokenRedis) Eval(context.Context, string, []string, ...any) *brokenRedis { return b }
func (b *brokenRedis) Result() (any, error)                                        { return nil, b.err }

func TestBadArgumentsFailTheClientsConstructor(t *testing.T) {
	for cause, store := range map[string]terrascale.TokenStore{
		"Redis: the client is nil":      tokenstore.Redis((*brokenRedis)(nil), "name"),
		"PostgreSQL: the client is nil": tokenstore.Postgres(nil, "name"),
		"name is empty":                 tokenstore.Postgres(new(sql.DB), ""),
		"option is nil":                 tokenstore.Redis(new(brokenRedis), "name", nil),
		"lease":                         tokenstore.Redis(new(brokenRedis), "name", tokenstore.WithLease(15)),
	} {
		_, constructorErr := terrascale.NewManagementClient(terrascale.WithTokenStore(store))
		_, lockErr := store.Lock(t.Context())
		for _, err := range []error{constructorErr, lockErr} {
			require.ErrorIs(t, err, terrascale.ErrInvalidArgument)
			require.ErrorContains(t, err, cause)
		}
	}
}

func TestAStoreThatIsDownIsNamed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		down := &brokenRedis{errors.New("connection refused")}
		mc, err := terrascale.NewManagementClient(terrascaletest.InMemory().Options(terrascale.WithTokenStore(tokenstore.Redis(down, "private")))...)
		require.NoError(t, err)
		_, err = mc.Token(t.Context())
		require.ErrorIs(t, err, down.err)
		require.ErrorContains(t, err, "Redis: the server is unavailable")
		require.NotErrorIs(t, err, terrascale.ErrNotLoggedIn)
		assert.NotContains(t, err.Error(), "private")
	})
}

func TestARefusalHasItsOwnWordsButIsHandledAsAnOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		refusing := &brokenRedis{errors.New("WRONGPASS invalid username-password pair")}
		_, err := tokenstore.Redis(refusing, "job").Load(t.Context())
		require.EqualError(t, err, "the session's record in Redis: the server refused access: "+refusing.err.Error())
		require.ErrorIs(t, err, refusing.err)
		require.ErrorIs(t, err, session.ErrUnavailable, "a client with a password logs in separately only after this error")
	})
}

func TestWaitUntilActiveDoesntWaitForAStoreThatRefusesAccess(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		refusing := &brokenRedis{errors.New("NOPERM this user has no permissions to run the 'eval' command")}
		mc, err := terrascale.NewManagementClient(terrascaletest.InMemory().Options(terrascale.WithTokenStore(tokenstore.Redis(refusing, "job")))...)
		require.NoError(t, err)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		_, err = mc.Databases.WaitUntilActive(ctx, "db")
		require.ErrorIs(t, err, refusing.err)
		assert.NoError(t, ctx.Err())
	})
}
