package database_test

import (
	"database/sql"
	"encoding/json"
	"math/big"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale/database"
)

// These two tests stand for the matrices in internal/test/checks/values, which are slow to compile.

func TestAWriteUsesPointerMethodsWhereverTheValueIs(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		five := *big.NewInt(5)
		for want, value := range map[string]any{
			`{"Wei":5}`:                     struct{ Wei big.Int }{five},
			`{"a":5,"b":5}`:                 map[string]big.Int{"b": five, "a": five},
			`{"list":[5],"n":1.50,"s":"<"}`: map[string]any{"list": []any{five}, "n": json.Number("1.50"), "s": "<"},
		} {
			w.put(nth(1), value)
			assert.Contains(t, w.lastBody(), ":"+want)
			require.NoError(t, w.transact(database.Update(nth(1), value)))
			assert.Contains(t, w.lastBody(), ":"+want)
		}
	})
}

func TestBothDecodersReadAnEscapeInATime(t *testing.T) {
	const want = "2026-03-01T10:00:00+02:00"
	raw := database.Item[json.RawMessage]{Data: json.RawMessage(`{"n":"1","at":"2026-03-01T10:00:00\u002B02:00"}`)}
	fast, err := database.Decode[struct{ At time.Time }](raw)
	require.NoError(t, err)
	assert.Equal(t, want, fast.Data.At.Format(time.RFC3339))

	standard, err := database.Decode[struct {
		At time.Time
		N  int `json:"n,string"` // The option leaves the whole type to encoding/json.
	}](raw)
	require.NoError(t, err)
	assert.Equal(t, want, standard.Data.At.Format(time.RFC3339))
}

func TestTheSizeLimitDoesntDependOnSpelling(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		for escape, text := range map[string]string{`\u0416`: "Ж", `\u003C`: "<", `\ud83d\ude00`: "😀", `\u2028`: "\u2028", `\u000A`: "\n", `\\\u002F`: `\/`} {
			w.put(nth(1), json.RawMessage(`{"n":1,"text":"`+strings.Repeat(escape, 70_000)+`"}`))
			item, err := w.records.Get(t.Context(), nth(1))
			require.NoError(t, err)
			assert.Equal(t, record{1, strings.Repeat(text, 70_000)}, item.Data, escape)
		}
		w.put(nth(1), json.RawMessage(`{"n":1.50,"lone":"\ud800\u0041","text":"`+strings.Repeat(`\u0416`, 70_000)+`"}`))
		assert.Contains(t, w.lastBody()[:100], `{"n":1.50,"lone":"\ud800A"`)
		require.ErrorContains(t, second(database.Items[json.RawMessage](w.db).Put(t.Context(), nth(1),
			json.RawMessage(`{"text":"`+strings.Repeat(`\u0416`, 210_000)+`"}`))), "over the limit")
	})
}

func TestAnErrorNamesTheField(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		_, err := database.Decode[struct{ Born time.Time }](database.Item[json.RawMessage]{Data: json.RawMessage(`{"born":"soon"}`)})
		require.ErrorContains(t, err, "born")
		require.ErrorContains(t, second(rowsOf[struct{ Born time.Time }](w, `[{"born":"2026-03-01 10:00:00 EST"}]`)), "born")
		require.ErrorContains(t, second(rowsOf[struct{ Age sql.NullInt16 }](w, `[{"age":1e9}]`)), "age")
		require.ErrorContains(t, second(rowsOf[struct{ AgeDays int }](w, `[{"age_days":"x"}]`)), "age_days")
	})
}
