package values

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

	"github.com/terrascale-go/terrascale/database"
)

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
