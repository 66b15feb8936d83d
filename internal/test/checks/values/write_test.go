package values

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/big"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
)

// secretive has private fields, and JSON methods on its pointer.
type secretive struct{ n int }

func (s *secretive) MarshalJSON() ([]byte, error) { return fmt.Appendf(nil, `{"n":%d}`, s.n), nil }

func (s *secretive) UnmarshalJSON(data []byte) error {
	_, err := fmt.Sscanf(string(data), `{"n":%d}`, &s.n)
	return err
}

func everyWriteSends[T any](t *testing.T, w *world, value T, want string) {
	t.Helper()
	ctx, items := t.Context(), database.Items[T](w.db)
	for name, write := range map[string]func() error{
		"Put":    func() error { return second(items.Put(ctx, itemKey(), value)) },
		"PutAll": func() error { return second(items.PutAll(ctx, maps.All(map[key]T{itemKey(): value}))) },
		"Update": func() error {
			return w.db.TransactWrite(ctx, database.TransactWriteRequest{Items: []database.Write{database.Update(itemKey(), value)}})
		},
		"an entity": func() error {
			w.answer(`{"id":"e","data":` + want + `}`)
			return second(database.Entities[T](w.db, "r").Create(ctx, value))
		},
		"a parameter": func() error {
			w.answer("{}")
			return second(database.QuerySQLPage[record](ctx, w.db, database.SQLQuery{SQL: "SELECT ?", Parameters: map[string]any{"v": value}}))
		},
	} {
		require.NoError(t, write(), name)
		assert.Contains(t, w.lastBody(), ":"+want, name)
	}
}

func TestEveryWriteUsesPointerMethods(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		five := *big.NewInt(5)
		everyWriteSends(t, w, struct{ Wei big.Int }{five}, `{"Wei":5}`)
		everyWriteSends(t, w, secretive{7}, `{"n":7}`)
		everyWriteSends(t, w, map[string]big.Int{"b": five, "a": five}, `{"a":5,"b":5}`)
		everyWriteSends(t, w, map[string]any{"list": []any{five, [1]secretive{{7}}}, "n": json.Number("1.50"), "s": "<", "z": []int(nil)},
			`{"list":[5,[{"n":7}]],"n":1.50,"s":"<","z":null}`)
		everyWriteSends(t, w, struct {
			ID   int `json:"id,string"`
			Deep map[string]struct{ Wei big.Int }
		}{1, map[string]struct{ Wei big.Int }{"a": {five}}}, `{"id":"1","Deep":{"a":{"Wei":5}}}`)

		cycle := map[string]any{}
		cycle["a"], cycle["b"] = cycle, cycle
		require.ErrorIs(t, second(database.Items[any](w.db).Put(t.Context(), itemKey(), cycle)), terrascale.ErrInvalidArgument)
	})
}
