package conformance

import (
	"context"
	"errors"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
)

func (s sandbox) open(t *testing.T, scope terrascale.Scope, opts ...terrascale.Option) *database.Client {
	t.Helper()
	db, err := database.New(s.newKey(t, scope), s.database.DatabaseID, append(s.options(), opts...)...)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, db.Close()) })
	return db
}

func (s sandbox) scopes(t *testing.T) {
	writer := s.open(t, terrascale.ScopeDatabaseWrite)
	items, key := database.Items[value](writer), database.Key{PK: newName()}
	put(t, items, key, value{"n": "1"})
	_, err := items.Get(t.Context(), key)
	require.True(t, err == nil || errors.Is(err, terrascale.ErrForbidden), err)
	t.Logf("either answer is fine: a write key reads items: %t", err == nil)

	// There is no such table, so nothing is dropped whatever the answer.
	drop := "DROP TABLE " + strings.ReplaceAll(newName(), "-", "_")
	_, err = writer.ExecuteSQL(t.Context(), drop)
	require.ErrorIs(t, err, terrascale.ErrForbidden)
	_, err = s.open(t, terrascale.ScopeDatabaseAll).ExecuteSQL(t.Context(), drop)
	require.NotErrorIs(t, err, terrascale.ErrForbidden)
}

func (s sandbox) rateLimit(t *testing.T) {
	var header http.Header
	_, err := s.open(t, terrascale.ScopeDatabaseRead, terrascale.WithObserver(
		func(ctx context.Context, _ terrascale.Attempt) (context.Context, func(terrascale.AttemptResult)) {
			return ctx, func(r terrascale.AttemptResult) { header = r.Header }
		})).ListTables(t.Context())
	require.NoError(t, err)
	reset, err := strconv.ParseInt(header.Get("X-RateLimit-Reset"), 10, 64)
	if err != nil {
		t.Skip("not probed, since a success has no X-RateLimit-Reset")
	}
	sent, err := http.ParseTime(header.Get("Date"))
	require.NoError(t, err)
	assert.WithinDuration(t, sent, time.Unix(reset, 0), 2*time.Second)
}

func (s sandbox) replays(t *testing.T) {
	db, items := s.withKey(t)
	key := database.Key{PK: newName()}
	take := database.TransactWriteRequest{
		Items: []database.Write{database.ConditionCheck(key, "n > 0"), database.Update(key, value{"n": "0"})}, ClientRequestToken: newName(),
	}
	put(t, items, key, value{"n": "0"})
	require.ErrorIs(t, db.TransactWrite(t.Context(), take), terrascale.ErrConflict)
	put(t, items, key, value{"n": "1"})
	require.ErrorIs(t, db.TransactWrite(t.Context(), take), terrascale.ErrConflict, "a repeat must answer as the first did")
	take.ClientRequestToken = ""
	require.NoError(t, db.TransactWrite(t.Context(), take))
}
