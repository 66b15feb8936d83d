package database_test

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func TestPutGetDelete(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		for _, k := range []key{{PK: "user#1", SK: "profile"}, {PK: "user#1"}, {PK: "a/b"}} {
			ctx, created := t.Context(), w.Now()
			w.put(k, record{N: 1})
			time.Sleep(time.Minute)
			receipt, err := w.records.Put(ctx, k, record{N: 2})
			require.NoError(t, err)
			assert.Equal(t, database.PutResult{Key: k, UpdatedAt: w.Now()}, receipt)
			assert.Equal(t, k.SK != "", strings.Contains(w.lastBody(), `"sk"`))

			item, err := w.records.Get(ctx, k)
			require.NoError(t, err)
			assert.Equal(t, database.Item[record]{Key: k, Data: record{N: 2}, CreatedAt: created, UpdatedAt: w.Now()}, item)
			require.NoError(t, w.records.Delete(ctx, k))
			require.ErrorIs(t, second(w.records.Get(ctx, k)), terrascale.ErrNotFound)
		}
	})
}

func TestEveryKeyRoundTripsAndTouchesNoOther(t *testing.T) {
	t.Parallel()
	server, err := terrascaletest.Start() // net/http's own parsing is part of the way
	require.NoError(t, err)
	w, ctx := newWorld(t, server), t.Context()
	// Few pieces, so that keys which a URL would confuse turn up together.
	pieces := rapid.SampledFrom([]string{
		"a", "a", "/", "%2F", "%", `\`, ".", "..", "?", "#", "+", " ", "\x00", "\n", "query", "Scan", "batch", "get", "é", "e\u0301", "\uFFFD", "😀",
		strings.Repeat("long", 3000),
	})
	part := rapid.OneOf(rapid.String(), rapid.Map(rapid.SliceOfN(pieces, 0, 3), func(p []string) string { return strings.Join(p, "") }))
	keys := rapid.SliceOfNDistinct(rapid.Custom(func(t *rapid.T) key {
		return key{PK: part.Filter(func(s string) bool { return s != "" }).Draw(t, "pk"), SK: part.Draw(t, "sk")}
	}), 1, 6, rapid.ID)

	rapid.Check(t, func(t *rapid.T) {
		keys, model := keys.Draw(t, "keys"), map[key]int{}
		for i, k := range keys {
			require.NoError(t, second(w.records.Put(ctx, k, record{N: i})))
			model[k] = i
		}
		for i, k := range keys {
			item, err := w.records.Get(ctx, k)
			require.NoError(t, err)
			require.Equal(t, k, item.Key)
			require.Equal(t, i, item.Data.N)
			require.NoError(t, w.records.Delete(ctx, k))
			delete(model, k)
			require.Equal(t, model, w.contents())
		}
	})
}

func TestKeysThatAPathCantCarryTravelInABody(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		for _, part := range []string{"a/b", `a\b`, "100%", ".", "..", "a.", " a", "a\tb", "query", "SCAN", strings.Repeat("x", 201)} {
			for _, k := range []key{{PK: part}, {PK: "p", SK: part}} {
				require.ErrorIs(t, second(w.records.Get(t.Context(), k)), terrascale.ErrNotFound)
				require.NoError(t, w.records.Delete(t.Context(), k))
			}
		}
		assert.Equal(t, w.count(), w.count(routeBatchGet, routeBatchWrite))
	})
}

func TestBadInputIsRefusedUnsent(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		ctx, anything := t.Context(), database.Items[any](w.db)
		errs := []error{
			second(database.New(w.APIKey, "..")),
			second(database.New("", w.DatabaseID)),
			second(database.Open(nil, w.DatabaseID)),
			second(anything.Put(ctx, nth(1), "no object")),
			second(anything.Put(ctx, nth(1), nil)),
			second(anything.Put(ctx, nth(1), make(chan int))),
			second(anything.Put(ctx, nth(1), record{}, " ")),
			second(anything.Put(ctx, nth(1), record{}, database.IfExists, database.IfNotExists)),
			second(anything.QueryPage(ctx, database.Query{})),
			second(anything.QueryPage(ctx, database.Query{PartitionKey: "p", SortKey: database.Between("b", "a")})),
			second(anything.QueryPage(ctx, database.Query{PartitionKey: "p", SortKey: database.Equal("\xff")})),
			second(anything.ScanPage(ctx, database.Scan{PageSize: -1})),
			second(anything.PutAll(ctx, nil)),
			second(anything.GetAll(ctx, nil, nil)),
			second(w.records.PutAll(ctx, numbered(1), database.WithConcurrency(0))),
			second(w.db.ExecuteSQL(ctx, " ")),
			second(database.Entities[any](w.db, w.RepositoryID).Create(ctx, 1)),
			second(database.Entities[any](w.db, w.RepositoryID).Get(ctx, "..")),
			second(database.Entities[any](w.db, w.RepositoryID).List(ctx, terrascale.ListOptions{PageSize: -1})),
		}
		for _, k := range []key{{}, {SK: "s"}, {PK: "\xff"}, {PK: "p", SK: "\xc3"}} {
			errs = append(errs, second(w.records.Put(ctx, k, record{})), second(w.records.Get(ctx, k)), w.records.Delete(ctx, k),
				second(w.db.TransactGet(ctx, database.TransactGetRequest{Items: []database.Read{{Key: k}}})))
		}
		for i, err := range errs {
			require.ErrorIs(t, err, terrascale.ErrInvalidArgument, "case %d", i)
		}
		assert.Zero(t, w.count())
	})
}

func TestTheItemLimit(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		fits := record{Text: strings.Repeat("<", 400<<10-len(`p1{"n":0,"text":""}`))}
		require.NoError(t, second(w.records.Put(t.Context(), nth(1), fits)))
		fits.Text += "<"
		err := second(w.records.Put(t.Context(), nth(1), fits))
		require.ErrorIs(t, err, terrascale.ErrInvalidArgument)
		require.ErrorContains(t, err, "400 KiB")
		assert.Equal(t, 1, w.count())
	})
}

func TestOnlyAnUnconditionalPutIsResent(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		ctx, lost := t.Context(), fault{Applied: true, Drop: true}
		w.inject(routePut, 1, lost)
		require.ErrorIs(t, second(w.records.Put(ctx, nth(1), record{}, database.IfNotExists)), terrascale.ErrOutcomeUnknown)
		assert.Equal(t, 1, w.count())
		require.ErrorIs(t, second(w.records.Put(ctx, nth(1), record{}, database.IfNotExists)), terrascale.ErrConflict)

		w.inject(routePut, 1, lost)
		require.NoError(t, second(w.records.Put(ctx, nth(1), record{N: 5})))
		require.NoError(t, second(w.records.Put(ctx, nth(1), record{N: 4}, "n >= 5")))
		require.ErrorIs(t, second(w.records.Put(ctx, nth(1), record{N: 3}, "n >= 5")), terrascale.ErrConflict)

		w.inject(routePut, always, lost)
		require.ErrorIs(t, second(w.records.Put(ctx, nth(1), record{})), terrascale.ErrOutcomeUnknown)
	})
}

func TestA403NamesTheScopeNeeded(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		with := func(scope terrascale.Scope) *database.Client {
			apiKey, err := w.AddAPIKey(w.Account.OrganizationID, scope)
			require.NoError(t, err)
			return w.client(apiKey)
		}
		ctx := t.Context()
		items, entities := database.Items[record](with(terrascale.ScopeRepositoryAll)), database.Entities[record](with(terrascale.ScopeDatabaseAll), w.RepositoryID)
		for scope, errs := range map[terrascale.Scope][]error{
			terrascale.ScopeDatabaseRead:    {second(items.Get(ctx, nth(1))), second(items.ScanPage(ctx, database.Scan{})), second(items.GetAll(ctx, firstKeys(1)))},
			terrascale.ScopeDatabaseWrite:   {items.Delete(ctx, nth(1)), items.Delete(ctx, key{PK: "/"}), second(items.PutAll(ctx, numbered(1)))},
			terrascale.ScopeRepositoryRead:  {second(entities.Exists(ctx, "e")), second(entities.List(ctx, terrascale.ListOptions{}))},
			terrascale.ScopeRepositoryWrite: {second(entities.Create(ctx, record{})), entities.Delete(ctx, "e")},
		} {
			for _, err := range errs {
				require.ErrorIs(t, err, terrascale.ErrForbidden)
				require.ErrorContains(t, err, "needs the scope "+string(scope))
			}
		}
	})
}

func TestOpenWorksUnderTheSession(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		mc, err := terrascale.NewManagementClient(w.Options(terrascale.WithPasswordLogin(w.Account.Email, w.Account.Password))...)
		require.NoError(t, err)
		defer mc.Close()
		db, err := database.Open(mc, w.DatabaseID)
		require.NoError(t, err)
		require.NoError(t, second(database.Items[record](db).Put(t.Context(), nth(1), record{N: 1})))
		require.ErrorIs(t, db.SetAPIKey(w.APIKey), terrascale.ErrInvalidArgument)
		require.NoError(t, db.Close())

		time.Sleep(2 * time.Hour)
		var item struct{ Data record }
		require.NoError(t, db.Do(t.Context(), terrascale.Request{
			Method: "GET", Route: itemsPath + "/{pk}/{sk}", Args: []string{w.DatabaseID, "p", "1"},
		}, &item))
		assert.Equal(t, 1, item.Data.N)

		require.NoError(t, w.db.Close())
		require.ErrorIs(t, second(w.records.Get(t.Context(), nth(1))), terrascale.ErrClosed)
	})
}

func TestA200ThatHoldsNoItemIsAnError(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		for _, body := range []string{`{}`, `null`, `{"success":false,"pk":"p"}`, `{"pk":"p","data":{},"createdAt":"yesterday"}`} {
			w.answer(body)
			err := second(w.records.Get(t.Context(), nth(1)))
			require.Error(t, err, body)
			require.NotErrorIs(t, err, terrascale.ErrNotFound)
		}
		w.answer(`{"pk":"p","sk":null,"data":{"success":false},"createdAt":"2024-01-15T10:00:00.1234567","updatedAt":null}`)
		item, err := database.Items[map[string]bool](w.db).Get(t.Context(), key{PK: "p"})
		require.NoError(t, err)
		assert.Equal(t, database.Item[map[string]bool]{
			Key: key{PK: "p"}, Data: map[string]bool{"success": false}, CreatedAt: time.Date(2024, 1, 15, 10, 0, 0, 123456700, time.UTC),
		}, item)
	})
}
