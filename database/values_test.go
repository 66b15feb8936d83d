package database_test

import (
	"crypto/sha256"
	"database/sql"
	"encoding/json"
	"fmt"
	"maps"
	"math/big"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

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
		"Put":    func() error { return second(items.Put(ctx, nth(1), value)) },
		"PutAll": func() error { return second(items.PutAll(ctx, maps.All(map[key]T{nth(1): value}))) },
		"Update": func() error {
			return w.db.TransactWrite(ctx, database.TransactWriteRequest{Items: []database.Write{database.Update(nth(1), value)}})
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
		require.ErrorIs(t, second(database.Items[any](w.db).Put(t.Context(), nth(1), cycle)), terrascale.ErrInvalidArgument)
	})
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

// The shapes put one field among neighbours that call for different decoders.
type (
	alone[F any]        struct{ F F }
	besideString[F any] struct {
		F F
		N int `json:"n,string"`
	}
	besideAny[F any] struct {
		F F
		A any
		M map[int]bool
	}
	besideTime[F any] struct {
		F  F
		At time.Time
	}
	besideMutex[F any] struct {
		sync.Mutex
		F F
	}
	besideScanner[F any] struct {
		sync.Mutex
		F F
		S sql.NullString
	}
	stamp struct{ time.Time }
)

// outcome is a field as text, or that there was an error.
func outcome[T any](value *T, err error) string {
	if err != nil {
		return "an error"
	}
	data, _ := json.Marshal(reflect.ValueOf(value).Elem().FieldByName("F").Addr().Interface())
	return string(data)
}

// readEveryWay notes what each way of reading makes of data as a T, for items and for rows.
func readEveryWay[T any](w *world, data string, items, rows map[string]string) {
	ctx, name := w.t.Context(), fmt.Sprintf("%T by ", (*T)(nil))
	item := `{"pk":"p","data":` + data + `}`
	w.answer(item)
	got, err := database.Items[T](w.db).Get(ctx, key{PK: "p"})
	items[name+"Get"] = outcome(&got.Data, err)
	got, err = database.Decode[T](database.Item[json.RawMessage]{Data: json.RawMessage(data)})
	items[name+"Decode"] = outcome(&got.Data, err)
	for page, other := range map[string][2]string{"a page": {}, "a mixed page": {`,{"pk":"q","data":[1]}`, `,[1]`}} {
		w.answer(`{"items":[` + item + other[0] + `]}`)
		for got, err := range database.Items[T](w.db).Scan(ctx, database.Scan{}) {
			items[name+page] = outcome(&got.Data, err)
			break
		}
		w.answer(`{"rows":[` + data + other[1] + `]}`)
		for row, err := range database.QuerySQL[T](ctx, w.db, database.SQLQuery{SQL: "SELECT 1"}) {
			rows[name+page] = outcome(&row, err)
			break
		}
	}
}

// sameEverywhere returns what a field of type F makes of value, in an item and in a row.
func sameEverywhere[F any](w *world, value string) (inItem, inRow string) {
	w.t.Helper()
	data, items, rows := `{"n":"1","at":"2026-03-01T00:00:00\u002B01:00","s":"x","f":`+value+`}`, map[string]string{}, map[string]string{}
	readEveryWay[alone[F]](w, data, items, rows)
	readEveryWay[besideString[F]](w, data, items, rows)
	readEveryWay[besideAny[F]](w, data, items, rows)
	readEveryWay[besideTime[F]](w, data, items, rows)
	readEveryWay[besideMutex[F]](w, data, items, rows)
	readEveryWay[besideScanner[F]](w, strings.Replace(data, `"x"`, "null", 1), items, rows)
	one := func(outcomes map[string]string) string {
		distinct := slices.Compact(slices.Sorted(maps.Values(outcomes)))
		require.Len(w.t, distinct, 1, "%s into %T: %v", value, new(F), outcomes)
		return distinct[0]
	}
	return one(items), one(rows)
}

// .ci/run runs this on two versions of Go, and the digest holds them to the same results.
func TestAFieldDependsOnNeitherItsNeighboursNorThePathNorTheGoVersion(t *testing.T) {
	t.Parallel()
	atoms := []string{
		`null`, `true`, `0`, `-0`, `7`, `300`, `1.0`, `1e2`, `1234567.89`, `9007199254740993`, `1e400`, `""`, `"7"`, `"aGk="`, `"a\u002Bb="`, `"\ud800"`, `"::1"`,
		`"2026-03-01"`, `"2026-03-01T10:00:00Z"`, `"2026-03-01T10:00:00.25\u002B02:00"`, `"\u0032026-03-01T10:00:00Z"`, `"2026-03-01 10:00:00"`, `{}`, `[]`,
	}
	random, values := rand.New(rand.NewPCG(1, 2)), slices.Clone(atoms)
	for range 16 {
		a, b := atoms[random.IntN(len(atoms))], atoms[random.IntN(len(atoms))]
		values = append(values, []string{"[" + a + "]", "[" + a + "," + b + "]", `{"f":` + a + "}"}[random.IntN(3)])
	}
	digest := sha256.New()
	inBubble(t, func(t *testing.T, w *world) {
		for _, check := range []func(*world, string) (string, string){
			sameEverywhere[time.Time], sameEverywhere[*time.Time], sameEverywhere[[]time.Time], sameEverywhere[map[string]stamp], sameEverywhere[stamp],
			sameEverywhere[int8], sameEverywhere[float64], sameEverywhere[string], sameEverywhere[[]byte], sameEverywhere[any], sameEverywhere[json.Number],
			sameEverywhere[json.RawMessage], sameEverywhere[big.Int], sameEverywhere[netip.Addr], sameEverywhere[[1]bool], sameEverywhere[time.Duration],
		} {
			for _, value := range values {
				inItem, inRow := check(w, value)
				_, _ = fmt.Fprintln(digest, inItem, inRow)
			}
		}
		inItem, inRow := sameEverywhere[time.Time](w, `"2026-03-01T10:00:00\u002B02:00"`)
		assert.Equal(t, []string{`"2026-03-01T10:00:00+02:00"`, `"2026-03-01T10:00:00+02:00"`}, []string{inItem, inRow})
	})
	assert.Equal(t, "39614116d4b94547", fmt.Sprintf("%.8x", digest.Sum(nil)))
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
