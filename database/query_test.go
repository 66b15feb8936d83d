package database_test

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func sortKeys[T any](items []database.Item[T]) []string {
	var keys []string
	for _, item := range items {
		keys = append(keys, item.Key.SK)
	}
	return keys
}

func TestEverySortKeyConditionInBothDirections(t *testing.T) {
	t.Parallel()
	w := newWorld(t, terrascaletest.InMemory())
	stored := []string{"1", "1:", "1:0", "1:0:5", "1:5", "2", "2:0", ":", "a", "ab", "é"}
	for _, sk := range stored {
		w.put(key{PK: "p", SK: sk}, record{})
		w.put(key{PK: "other", SK: sk}, record{})
	}
	bounds := rapid.SliceOfN(rapid.SampledFrom(append([]string{"", "0", "1:3", "b"}, stored...)), 2, 2)
	rapid.Check(t, func(rt *rapid.T) {
		drawn := bounds.Draw(rt, "bounds")
		lo, hi := slices.Min(drawn), slices.Max(drawn)
		q := database.Query{PartitionKey: "p", Descending: rapid.Bool().Draw(rt, "descending"), PageSize: rapid.IntRange(2, 9).Draw(rt, "size")}
		for _, c := range []struct {
			condition database.SortKeyCondition
			takes     func(string) bool
		}{
			{database.Equal(lo), func(s string) bool { return s == lo }},
			{database.LessThan(lo), func(s string) bool { return s < lo }},
			{database.LessOrEqual(lo), func(s string) bool { return s <= lo }},
			{database.GreaterThan(hi), func(s string) bool { return s > hi }},
			{database.GreaterOrEqual(hi), func(s string) bool { return s >= hi }},
			{database.BeginsWith(lo), func(s string) bool { return strings.HasPrefix(s, lo) }},
			{database.Between(lo, hi), func(s string) bool { return lo <= s && s <= hi }},
		} {
			var want []string
			for _, sk := range stored {
				if c.takes(sk) {
					want = append(want, sk)
				}
			}
			if q.SortKey = c.condition; q.Descending {
				slices.Reverse(want)
			}
			require.Equal(rt, want, sortKeys(kit.Collect(t, w.records.Query(t.Context(), q))), "%+v", q)
		}
	})
}

func TestBetweenTimestampsStopsAtTheFarBound(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		at := func(hour string) string { return "2024-01-15T0" + hour + ":00:00Z" }
		for _, hour := range "0123456789" {
			w.put(key{PK: "p", SK: at(string(hour))}, record{})
		}
		q := database.Query{PartitionKey: "p", SortKey: database.Between(at("1"), at("3")), PageSize: 2}
		assert.Equal(t, []string{at("1"), at("2"), at("3")}, sortKeys(kit.Collect(t, w.records.Query(t.Context(), q))))
		assert.Equal(t, 2, w.count(routeQuery))
		assert.Contains(t, w.lastBody(), `"sortKeyCondition":">=:`+at("1")+`"`)
	})
}

func TestPagesExposeACursorToResumeFrom(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		ctx := t.Context()
		require.NoError(t, second(w.records.PutAll(ctx, numbered(50))))
		queried, err := w.records.QueryPage(ctx, database.Query{PartitionKey: "p"})
		require.NoError(t, err)
		assert.Equal(t, 20, queried.ScannedCount)
		rest := w.records.Query(ctx, database.Query{PartitionKey: "p", Cursor: queried.NextCursor})
		assert.Len(t, kit.Collect(t, rest), 30)
		assert.Len(t, kit.Collect(t, rest), 30)

		scanned, err := w.records.ScanPage(ctx, database.Scan{PageSize: 5})
		require.NoError(t, err)
		assert.Len(t, scanned.Items, 5)
		before, all := w.count(), w.records.Scan(ctx, database.Scan{Cursor: scanned.NextCursor})
		for _, err := range all {
			require.NoError(t, err)
			break
		}
		assert.Equal(t, before+1, w.count())
		assert.Len(t, kit.Collect(t, all), 45)
	})
}

func TestAnEmptyPageGoesOnAndARepeatedCursorFails(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		w.answer(`{"items":[],"nextCursor":"a+b/c=="}`)
		w.answer(`{"items":[{"pk":"p","sk":"1","data":{}}],"nextCursor":"a+b/c=="}`)
		var errs []error
		for _, err := range w.records.Scan(t.Context(), database.Scan{Filter: map[string]any{"any": 1}}) {
			errs = append(errs, err)
		}
		require.Len(t, errs, 2)
		require.NoError(t, errs[0])
		require.ErrorContains(t, errs[1], "cursor")
		assert.JSONEq(t, `{"filterExpression":{"any":1},"limit":100,"cursor":"a+b/c=="}`, w.lastBody())
	})
}

func TestAnItemThatDoesntDecodeIsNamedAndTheRestAreKept(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		ctx, q := t.Context(), database.Query{PartitionKey: "p"}
		odd := key{PK: "p", SK: "1-private"}
		w.put(nth(1), record{N: 1})
		w.put(odd, map[string]string{"n": "one"})
		w.put(nth(2), record{N: 2})
		names := func(err error) {
			t.Helper()
			assert.Equal(t, odd, kit.ErrorAs[*database.DecodeError](t, err).Key)
			assert.Equal(t, "n", kit.ErrorAs[*json.UnmarshalTypeError](t, err).Field)
			assert.NotContains(t, err.Error(), "private")
		}

		sum := 0
		for item, err := range w.records.Query(ctx, q) {
			if sum += item.Data.N; item.Key == odd {
				names(err)
			}
		}
		assert.Equal(t, 3, sum)
		page, err := w.records.QueryPage(ctx, q)
		names(err)
		assert.Equal(t, []string{"1", "2"}, sortKeys(page.Items))
		names(second(w.records.Get(ctx, odd)))
		names(second(w.records.GetAll(ctx, []key{nth(1), odd})))

		raw := kit.Collect(t, database.Items[json.RawMessage](w.db).Query(ctx, q))
		names(second(database.Decode[record](raw[1])))
		other, err := database.Decode[map[string]string](raw[1])
		require.NoError(t, err)
		assert.Equal(t, "one", other.Data["n"])
	})
}
