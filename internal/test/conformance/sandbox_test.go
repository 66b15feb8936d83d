package conformance

import (
	"encoding/json"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
)

type value = map[string]json.Number

func TestInANewOrganization(t *testing.T) {
	s := newSandbox(t)
	t.Run("item and entity routes take the access token", s.accessToken)
	t.Run("key and repository lists take limit and cursor", s.paging)
	t.Run("a key with a slash survives in a body", s.slashes)
	t.Run("a condition splits at the first colon and keys order bytewise", s.sortKeys)
	t.Run("timestamps read as the present time", s.timestamps)
	t.Run("a failed condition is a conflict and a rollback has reasons", s.conditions)
	t.Run("Update keeps other attributes and a request token deduplicates", s.transactions)
	t.Run("a check shares a key with an update and a repeated token replays a rollback", s.replays)
	t.Run("a condition compares a version with = and sees that an attribute is missing", s.versions)
	t.Run("schema changes need database:* and a write key may or may not read", s.scopes)
	t.Run("the rate limit is stated for a second", s.rateLimit)
	t.Run("a switch leaves the earlier tokens valid and in their organization", s.views)
	t.Run("a new login leaves a switched organization and a refresh keeps it", s.organization)
}

func (s sandbox) withKey(t *testing.T) (*database.Client, database.Collection[value]) {
	t.Helper()
	db := s.open(t, terrascale.ScopeDatabaseAll)
	return db, database.Items[value](db)
}

func put(t *testing.T, items database.Collection[value], key database.Key, v value) {
	t.Helper()
	_, err := items.Put(t.Context(), key, v)
	require.NoError(t, err)
}

func get(t *testing.T, items database.Collection[value], key database.Key) database.Item[value] {
	t.Helper()
	item, err := items.Get(t.Context(), key)
	require.NoError(t, err)
	return item
}

func (s sandbox) accessToken(t *testing.T) {
	db, err := database.Open(s.mc, s.database.DatabaseID)
	require.NoError(t, err)
	items, key, v := database.Items[value](db), database.Key{PK: newName()}, value{"n": "1"}
	put(t, items, key, v)
	assert.Equal(t, v, get(t, items, key).Data)
	entity, err := database.Entities[value](db, s.newRepository(t)).Create(t.Context(), v)
	require.NoError(t, err)
	assert.Equal(t, v, entity.Data)
}

func (s sandbox) paging(t *testing.T) {
	for range 2 {
		s.newKey(t, terrascale.ScopeDatabaseRead)
		s.newRepository(t)
	}
	pagesByOne(t, func(opts terrascale.ListOptions) (terrascale.Page[terrascale.APIKey], error) {
		return s.mc.APIKeys.List(t.Context(), opts)
	})
	pagesByOne(t, func(opts terrascale.ListOptions) (terrascale.Page[terrascale.Repository], error) {
		return s.mc.Repositories.List(t.Context(), s.database.DatabaseID, opts)
	})
}

func pagesByOne[T any](t *testing.T, list func(terrascale.ListOptions) (terrascale.Page[T], error)) {
	t.Helper()
	first, err := list(terrascale.ListOptions{PageSize: 1})
	require.NoError(t, err)
	require.Len(t, first.Items, 1)
	second, err := list(terrascale.ListOptions{PageSize: 1, Cursor: first.NextCursor})
	require.NoError(t, err)
	require.Len(t, second.Items, 1)
	assert.NotEqual(t, first.Items, second.Items)
}

func (s sandbox) slashes(t *testing.T) {
	db, items := s.withKey(t)
	name := newName()
	slash, escaped := database.Key{PK: name + "/x"}, database.Key{PK: name + "%2Fx"}
	put(t, items, slash, value{"n": "1"})
	put(t, items, escaped, value{"n": "2"})
	assert.Equal(t, value{"n": "1"}, get(t, items, slash).Data)

	var found database.Key
	err := db.Do(t.Context(), terrascale.Request{
		Method: http.MethodGet, Route: "/api/v1/databases/{databaseId}/items/{pk}", Args: []string{s.database.DatabaseID, slash.PK},
	}, &found)
	t.Logf("either answer is fine: %%2F in a path is decoded: %t (error: %v)", found == slash, err)

	require.NoError(t, items.Delete(t.Context(), slash))
	_, err = items.Get(t.Context(), slash)
	require.ErrorIs(t, err, terrascale.ErrNotFound)
	assert.Equal(t, value{"n": "2"}, get(t, items, escaped).Data)
}

func (s sandbox) sortKeys(t *testing.T) {
	_, items := s.withKey(t)
	// UTF-16 and most collations would order these otherwise.
	partition, bytewise := newName(), []string{"10:00", "10:30", "9", "B", "a", "é", "\uFF21", "\U0001F600"}
	for _, sortKey := range bytewise {
		put(t, items, database.Key{PK: partition, SK: sortKey}, value{"n": "1"})
	}
	query := func(condition database.SortKeyCondition) (sortKeys []string) {
		for item, err := range items.Query(t.Context(), database.Query{PartitionKey: partition, SortKey: condition}) {
			require.NoError(t, err)
			sortKeys = append(sortKeys, item.Key.SK)
		}
		return sortKeys
	}
	assert.Equal(t, bytewise, query(database.SortKeyCondition{}))
	assert.Equal(t, bytewise[1:], query(database.GreaterOrEqual("10:15")))
	assert.Equal(t, bytewise[1:4], query(database.Between("10:30", "B")))
}

func (s sandbox) timestamps(t *testing.T) {
	_, items := s.withKey(t)
	key := database.Key{PK: newName()}
	put(t, items, key, value{"n": "1"})
	for _, at := range []time.Time{get(t, items, key).CreatedAt, s.database.CreatedAt} {
		assert.WithinDuration(t, s.now(), at, 20*time.Minute)
	}
}

func (s sandbox) conditions(t *testing.T) {
	db, items := s.withKey(t)
	key, other := database.Key{PK: newName()}, database.Key{PK: newName()}
	put(t, items, key, value{"n": "1"})
	_, err := items.Put(t.Context(), key, value{"n": "2"}, database.IfNotExists)
	require.ErrorIs(t, err, terrascale.ErrConflict)

	var rollback *database.RollbackError
	require.ErrorAs(t, db.TransactWrite(t.Context(), database.TransactWriteRequest{Items: []database.Write{
		database.Put(other, value{"n": "1"}), database.ConditionCheck(key, database.IfNotExists),
	}}), &rollback)
	assert.True(t, slices.ContainsFunc(rollback.Reasons, func(r database.RollbackReason) bool {
		return r.Index == 1 && r.Type == database.RollbackTypeConditionFailed
	}), rollback)
}

func (s sandbox) transactions(t *testing.T) {
	db, items := s.withKey(t)
	key := database.Key{PK: newName()}
	update := database.TransactWriteRequest{Items: []database.Write{database.Update(key, value{"b": "2"})}, ClientRequestToken: newName()}
	put(t, items, key, value{"a": "1"})
	require.NoError(t, db.TransactWrite(t.Context(), update))
	assert.Equal(t, value{"a": "1", "b": "2"}, get(t, items, key).Data)

	put(t, items, key, value{"a": "1"})
	require.NoError(t, db.TransactWrite(t.Context(), update), "a repeat must answer as the first did")
	assert.Equal(t, value{"a": "1"}, get(t, items, key).Data)
}

func (s sandbox) versions(t *testing.T) {
	db, items := s.withKey(t)
	key := database.Key{PK: newName()}
	put(t, items, key, value{"a": "1"})
	for range 2 { // without the attribute, and then with it
		_, err := database.Items[struct{}](db).Modify(t.Context(), key, "version", func(*struct{}, bool) error { return nil })
		require.NoError(t, err)
	}
	for _, stale := range []database.Condition{"attribute_not_exists(version)", "version = 1"} {
		err := db.TransactWrite(t.Context(), database.TransactWriteRequest{Items: []database.Write{database.Put(key, value{}, stale)}})
		require.ErrorIs(t, err, terrascale.ErrConflict, stale)
	}
}

func (s sandbox) visibleTo(t *testing.T, mc *terrascale.ManagementClient) (visible bool) {
	t.Helper()
	for db, err := range mc.Databases.All(t.Context()) {
		require.NoError(t, err)
		visible = visible || db.DatabaseID == s.database.DatabaseID
	}
	return visible
}

func (s sandbox) views(t *testing.T) {
	before, err := s.mc.Token(t.Context())
	require.NoError(t, err)
	view, err := s.mc.With(terrascale.WithOrganization(s.personalID))
	require.NoError(t, err)
	assert.False(t, s.visibleTo(t, view))
	switched, err := view.Token(t.Context())
	require.NoError(t, err)

	// A token that is set by hand isn't renewed, so a 401 shows.
	holding := func(token terrascale.Token) *terrascale.ManagementClient {
		mc := s.client(t)
		mc.SetAccessToken(token.AccessToken)
		return mc
	}
	assert.True(t, s.visibleTo(t, holding(before)), "the switch has moved the earlier access token")
	_, err = s.mc.Auth.RefreshToken(t.Context(), terrascale.RefreshTokenRequest{})
	require.NoError(t, err, "the switch has spent the earlier refresh token")
	assert.True(t, s.visibleTo(t, s.mc), "the switch has moved the earlier refresh token")
	assert.False(t, s.visibleTo(t, holding(switched)), "the refresh has moved the view's token")
}

func (s sandbox) organization(t *testing.T) {
	assert.False(t, s.visibleTo(t, s.logIn(t)), "a new login is in the switched organization")
	_, err := s.mc.Auth.RefreshToken(t.Context(), terrascale.RefreshTokenRequest{})
	require.NoError(t, err)
	assert.True(t, s.visibleTo(t, s.mc), "a refresh has left the switched organization")
}
