package database_test

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

func (w *world) transact(writes ...database.Write) error {
	return w.db.TransactWrite(w.t.Context(), database.TransactWriteRequest{Items: writes})
}

func TestATransactionAppliesAllOrNothing(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		require.NoError(t, second(w.records.PutAll(t.Context(), numbered(3))))
		writes := []database.Write{
			database.Put(nth(9), map[string]int{"n": 9}, database.IfNotExists),
			database.Update(nth(1), record{N: 10, Text: "updated"}),
			database.Delete(nth(0), "n > 0"),
			database.ConditionCheck(nth(5), database.IfExists),
		}
		err := w.transact(writes...)
		require.ErrorIs(t, err, terrascale.ErrConflict)
		require.ErrorContains(t, err, "item 3")
		assert.Equal(t, []database.RollbackReason{
			{Index: 2, Key: nth(0), Type: database.RollbackTypeConditionFailed, Message: "The condition doesn't hold"},
			{Index: 3, Key: nth(5), Type: database.RollbackTypeConditionFailed, Message: "The condition doesn't hold"},
		}, kit.ErrorAs[*database.RollbackError](t, err).Reasons)
		assert.Equal(t, map[key]int{nth(0): 0, nth(1): 1, nth(2): 2}, w.contents())

		require.NoError(t, w.transact(writes[0], writes[1], database.Delete(nth(0)), database.ConditionCheck(nth(2), "n = 2")))
		assert.Equal(t, map[key]int{nth(1): 10, nth(2): 2, nth(9): 9}, w.contents())
	})
}

func TestARollbackIsTypedUnderEitherStatus(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		for _, status := range []int{200, 409} {
			for kind, conflict := range map[database.RollbackType]bool{database.RollbackTypeConditionFailed: true, database.RollbackTypeSizeLimit: false} {
				w.inject(routeTransact, 1, fault{Status: status, Body: `{"successCount":0,"errors":[{"itemIndex":0,"errorType":"` + string(kind) + `"}]}`})
				err := w.transact(database.Delete(nth(1)))
				assert.Equal(t, kind, kit.ErrorAs[*database.RollbackError](t, err).Reasons[0].Type)
				assert.Equal(t, conflict, errors.Is(err, terrascale.ErrConflict))
			}
		}
		w.answer(`{}`)
		require.ErrorIs(t, w.transact(database.Delete(nth(1))), terrascale.ErrOutcomeUnknown)
	})
}

func TestALostReplyAppliesATransactionOnce(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		w.inject(routeTransact, 2, fault{Applied: true, Drop: true})
		create := database.Put(nth(1), record{}, database.IfNotExists)
		require.NoError(t, w.transact(create))
		assert.Equal(t, 3, w.count())
		require.ErrorIs(t, w.transact(create), terrascale.ErrConflict, "a new call gets a new token")

		own := database.TransactWriteRequest{Items: []database.Write{database.Delete(nth(1), database.IfExists)}, ClientRequestToken: "order-7"}
		w.inject(routeTransact, 4, fault{Applied: true, Drop: true})
		require.ErrorIs(t, w.db.TransactWrite(t.Context(), own), terrascale.ErrOutcomeUnknown)
		require.NoError(t, w.db.TransactWrite(t.Context(), own))
	})
}

func TestATransactionIsntResentOnceItsTokenIsForgotten(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		w.db = w.client(w.APIKey, terrascale.WithRetry(terrascale.RetryPolicy{MaxRetries: 1000}))
		w.inject(routeTransact, always, fault{Applied: true, Drop: true})
		start := time.Now()
		require.ErrorIs(t, w.transact(database.Delete(nth(1))), terrascale.ErrOutcomeUnknown)
		assert.Less(t, time.Since(start), 10*time.Minute)
	})
}

func TestATransactionOverItsLimitsIsRefusedUnsent(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		var small, large []database.Write
		for _, k := range firstKeys(26) {
			small = append(small, database.Delete(k))
		}
		for _, k := range firstKeys(11) {
			large = append(large, database.Put(k, record{Text: strings.Repeat("x", 399<<10)}))
		}
		reads := slices.Repeat([]database.Read{{Key: nth(1)}}, 101)
		for cause, err := range map[string]error{
			"has 0 items":   w.transact(),
			"1 to 25":       w.transact(small...),
			"4 MiB":         w.transact(large...),
			"items 0 and 2": w.transact(small[0], small[1], small[0]),
			"item 1":        w.transact(small[0], database.ConditionCheck(nth(1), "")),
			"UTF-8":         w.transact(database.Delete(nth(1), "\xff")),
			"1 to 100":      second(w.db.TransactGet(t.Context(), database.TransactGetRequest{Items: reads})),
		} {
			require.ErrorIs(t, err, terrascale.ErrInvalidArgument)
			require.ErrorContains(t, err, cause)
		}
		assert.Zero(t, w.count())
		require.NoError(t, w.transact(small[:25]...))
	})
}

func TestTransactGetProjectsAndKeepsOrder(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		w.put(nth(1), record{N: 1, Text: "left out"})
		req := database.TransactGetRequest{Items: []database.Read{{Key: nth(2)}, {Key: nth(1), Projection: []string{"n"}}}}
		want := []database.ReadResult{
			{Item: database.Item[json.RawMessage]{Key: nth(2)}},
			{Exists: true, Item: database.Item[json.RawMessage]{Key: nth(1), Data: json.RawMessage(`{"n":1}`)}},
		}
		w.answer(`{"items":[{"pk":"p","sk":"1","item":{"n":1},"itemExists":true},{"pk":"p","sk":"2","item":null,"itemExists":false}]}`)
		for range 2 {
			got, err := w.db.TransactGet(t.Context(), req)
			require.NoError(t, err)
			assert.Equal(t, want, got)
		}
		require.ErrorContains(t, second(database.Decode[record](want[0].Item)), "no data")

		w.answer(`{"items":[]}`)
		require.ErrorContains(t, second(w.db.TransactGet(t.Context(), req)), "no answer")
	})
}
