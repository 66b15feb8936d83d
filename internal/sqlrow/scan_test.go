package sqlrow

import (
	"database/sql"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var errRefused = errors.New("refused")

// refuser is a Scanner that begins with a T. It records each form that it is offered.
type refuser[T any] struct {
	First   T
	offered []any
}

func (r *refuser[T]) Scan(src any) error {
	r.offered = append(r.offered, src)
	return fmt.Errorf("form %d is %w", len(r.offered), errRefused)
}

func offeredTo[T any](t *testing.T, value string) []any {
	t.Helper()
	type row struct{ Column refuser[T] }
	got, err := decodeLike(row{}, `{"column":`+value+`}`)
	require.ErrorIs(t, err, errRefused)
	require.ErrorContains(t, err, "column: form 1 is refused", "the first form's error is the one to show")
	return got.(row).Column.offered
}

func TestTheFormsThatAScannerIsOffered(t *testing.T) {
	toAny := offeredTo[int]
	for _, c := range []struct {
		name, value string
		offered     func(*testing.T, string) []any
		want        []any
	}{
		{"null is nil", `null`, toAny, []any{nil}},
		{"true is a bool", `true`, toAny, []any{true}},
		{"false is a bool", `false`, toAny, []any{false}},
		{"a string is text and then bytes", `"a\n"`, toAny, []any{"a\n", []byte("a\n")}},
		{"base64 isn't decoded", `"aGk="`, offeredTo[[]byte], []any{"aGk=", []byte("aGk=")}},
		{"a date is text first, and then a time", `"2026-03-01"`, toAny, []any{"2026-03-01", time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC), []byte("2026-03-01")}},
		{"an object is bytes and then text", `{"a":1}`, toAny, []any{[]byte(`{"a":1}`), `{"a":1}`}},
		{"so is an array", `[1]`, toAny, []any{[]byte(`[1]`), `[1]`}},

		{"an integer is an int64 first", `-12`, toAny, []any{int64(-12), "-12", -12.0}},
		{"so is the largest", `9223372036854775807`, toAny, []any{int64(1<<63 - 1), "9223372036854775807", float64(1 << 63)}},
		{"a larger one is text first", `9223372036854775809`, toAny, []any{"9223372036854775809", float64(1 << 63)}},
		{"a fraction is a float first, and never an integer", `0.1`, toAny, []any{0.1, "0.1"}},
		{"so is one with all the digits of a float64", `0.30000000000000004`, toAny, []any{0.30000000000000004, "0.30000000000000004"}},
		{"a decimal that a float would round is text first", `1.000000000000000000000000000000000000001`, toAny, []any{"1.000000000000000000000000000000000000001", 1.0}},
		{"so is one that a float would round up", `0.99999999999999999`, toAny, []any{"0.99999999999999999", 1.0}},
		{"a whole float is an integer last", `1e2`, toAny, []any{100.0, "1e2", int64(100)}},
		{"so is 2 to the 53rd", `9007199254740992.0`, toAny, []any{float64(1 << 53), "9007199254740992.0", int64(1 << 53)}},
		{"a larger float is no integer", `9007199254740994.0`, toAny, []any{float64(1<<53 + 2), "9007199254740994.0"}},
		{"nor is its negative", `-9007199254740994.0`, toAny, []any{-float64(1<<53 + 2), "-9007199254740994.0"}},
		{"a number beyond a float is only text", `1e999`, toAny, []any{"1e999"}},
		{"a number too small to compare is text first", `1e-9999999999`, toAny, []any{"1e-9999999999", 0.0}},

		{"a Scanner that begins with text gets a number's text first", `1.50`, offeredTo[string], []any{"1.50", 1.5, "1.50"}},
		{"so does one that begins with bytes", `1.50`, offeredTo[[]byte], []any{"1.50", 1.5, "1.50"}},
		{"so does one that begins with a struct of text", `1.50`, offeredTo[struct{ S string }], []any{"1.50", 1.5, "1.50"}},
		{"one that begins with another slice doesn't", `1.50`, offeredTo[[]int], []any{1.5, "1.50"}},
		{"nor does one that begins with an empty struct", `1.50`, offeredTo[struct{}], []any{1.5, "1.50"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			assert.Equal(t, c.want, c.offered(t, c.value))
		})
	}
}

func TestWhatScanFills(t *testing.T) {
	type row struct {
		Text  sql.NullString
		Int   sql.NullInt64
		Bytes sql.Null[[]byte]
		JSON  byJSON
		Words byText
	}
	bytes := func(text string) row { return row{Bytes: sql.Null[[]byte]{V: []byte(text), Valid: true}} }
	checkRows(t, []rowCase{
		{"the first form that is taken is the last", `{"text":"2026-03-01"}`, row{Text: sql.NullString{String: "2026-03-01", Valid: true}}},
		{"a later form makes up for a refused one", `{"int":1e9}`, row{Int: sql.NullInt64{Int64: 1e9, Valid: true}}},
		{"nullable bytes are read as base64", `{"bytes":"+/8="}`, bytes("\xfb\xff")},
		{"nullable bytes take other text as it is", `{"bytes":"hi!"}`, bytes("hi!")},
		{"base64 with spare bits set is other text", `{"bytes":"aGl="}`, bytes("aGl=")},
		{"UnmarshalJSON wins over Scan", `{"json":1}`, row{JSON: byJSON{"1"}}},
		{"UnmarshalText wins over Scan", `{"words":"a"}`, row{Words: byText{"a"}}},
		{"a whole row isn't given to Scan", `{"first":1}`, refuser[int]{First: 1}},
	})
}

func TestANumberIntoTextKeepsItsDigits(t *testing.T) {
	type row struct {
		A sql.NullString
		B sql.Null[string]
	}
	keeps := func(name, digits string) rowCase {
		want := row{sql.NullString{String: digits, Valid: true}, sql.Null[string]{V: digits, Valid: true}}
		return rowCase{name, fmt.Sprintf(`{"a":%[1]s,"b":%[1]s}`, digits), want}
	}
	checkRows(t, []rowCase{
		keeps("a large number gains no exponent", "1234567.89"),
		keeps("a small number gains no exponent", "0.00001"),
		keeps("a trailing zero stays", "1.50"),
		keeps("an exponent stays", "1e2"),
		keeps("the sign of zero stays", "-0"),
	})
}
