package sqlrow

import (
	"database/sql"
	"encoding/json"
	"reflect"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var decoders Decoders

// decodeLike decodes a row into a new value of the type of like.
func decodeLike(like any, row string) (any, error) {
	target := reflect.New(reflect.TypeOf(like))
	err := decoders.For(reflect.TypeOf(like)).Unmarshal([]byte(row), target.Interface())
	return target.Elem().Interface(), err
}

type rowCase struct {
	name, row string
	want      any
}

func checkRows(t *testing.T, cases []rowCase) {
	t.Helper()
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			got, err := decodeLike(c.want, c.row)
			require.NoError(t, err)
			assert.Equal(t, c.want, got)
		})
	}
}

type account struct {
	ID           string
	BalanceCents int
}

// byJSON and byText have methods that win over Scan.
type (
	byJSON struct{ Got string }
	byText struct{ Got string }
)

func (b *byJSON) UnmarshalJSON(data []byte) error { b.Got = string(data); return nil }
func (b *byJSON) Scan(any) error                  { b.Got = "by Scan"; return nil }
func (b *byText) UnmarshalText(data []byte) error { b.Got = string(data); return nil }
func (b *byText) Scan(any) error                  { b.Got = "by Scan"; return nil }

func TestRowsOfEveryKind(t *testing.T) {
	checkRows(t, []rowCase{
		{"a pointer to a struct is allocated", `{"balance_cents":1}`, &account{BalanceCents: 1}},
		{"so is a pointer to a pointer", `{"balance_cents":1}`, new(&account{BalanceCents: 1})},
		{"a null row is nil", `null`, (*account)(nil)},
		{"a row without columns is no error", `{}`, account{}},
		{"a map takes every column as it is named", `{"a_b":1}`, map[string]any{"a_b": json.Number("1")}},
		{"an empty struct asks for no column", `{"a":1}`, struct{}{}},
		{"a struct with UnmarshalJSON gets the whole row", `{"g_ot":1}`, byJSON{`{"g_ot":1}`}},
	})
}

func TestARowThatDoesntFitIsAnError(t *testing.T) {
	type dated struct {
		At time.Time
		N  int
	}
	type scanned struct {
		Null sql.NullInt16
		N    int
	}
	for _, c := range []struct {
		name, row string
		like      any
		want      string
	}{
		{
			"columns of which none matches are listed in order", `{"z":1,"a":2}`, &account{},
			`none of the columns ["a" "z"] matches a field of sqlrow.account; fields go by their json tags, db tags or names`,
		},
		{"a struct with only unexported fields matches nothing", `{"n":1}`, struct{ n int }{}, `none of the columns ["n"]`},
		{"a row must be an object", `[1]`, account{}, "cannot unmarshal array"},
		{"a mistyped column names its field", `{"BalanceCents":"x"}`, account{}, "Go struct field account.BalanceCents of type int"},
		{"a renamed column is named with its field", `{"balance_cents":"x"}`, account{}, `the column "balance_cents": json: cannot unmarshal string into Go struct field .BalanceCents`},
		{"a bad time names its column", `{"at":"soon"}`, dated{}, "at: not an ISO 8601 timestamp"},
		{"a number is no time, and each Go version's error names the column", `{"DueAt":20260301}`, struct{ DueAt time.Time }{}, "DueAt"},
		{"a good SQL time isn't blamed for another column", `{"at":"2026-03-01","n":"x"}`, dated{}, "of type int"},
		{"a good Scanner isn't blamed for another column", `{"null":1,"n":"x"}`, scanned{}, "of type int"},
		{"a Scanner is never filled field by field", `{"null":{"Int16":1,"Valid":true}}`, scanned{}, "null: converting driver.Value"},
	} {
		t.Run(c.name, func(t *testing.T) {
			_, err := decodeLike(c.like, c.row)
			require.ErrorContains(t, err, c.want)
		})
	}
}

func TestARenamedColumnsErrorKeepsItsCause(t *testing.T) {
	_, err := decodeLike(account{}, `{"balance_cents":"x"}`)
	require.ErrorAs(t, err, new(*json.UnmarshalTypeError))
}

func TestNeeded(t *testing.T) {
	type tree struct{ Children []tree }
	type hidden struct {
		Ignored    sql.NullString `json:"-"`
		unexported sql.NullString
	}
	type snake struct {
		ID int `json:"user_id"`
	}
	type agreeing struct {
		ID, Other int    `db:"-"`
		Name      string `db:"name"`
		Hash      string `json:"-"`
	}
	type renaming struct {
		ID   int    `db:"id"`
		Name string `db:"label"`
	}
	type contested struct {
		ID    int
		Title string `json:"NAME"`
		Name  string `db:"name"`
	}
	for _, c := range []struct {
		name string
		like any
		page string
		want bool
	}{
		{"plain columns don't need it", account{}, `[{"id":"a","balanceCents":1}]`, false},
		{"a time doesn't, since a plain decoder refuses what it can't read", struct{ At time.Time }{}, `[]`, false},

		{"a Scanner needs it", struct{ A, B sql.NullString }{}, `[]`, true},
		{"a Scanner behind a pointer needs it", struct{ A *sql.NullString }{}, `[]`, true},
		{"a Scanner in a slice needs it", struct{ A []sql.NullString }{}, `[]`, true},
		{"a Scanner in an array needs it", struct{ A [1]sql.NullString }{}, `[]`, true},
		{"a Scanner in a map needs it", map[string]sql.NullString{}, `[]`, true},
		{"a Scanner with UnmarshalJSON doesn't", struct{ A byJSON }{}, `[]`, false},
		{"a Scanner with UnmarshalText doesn't", struct{ A byText }{}, `[]`, false},
		{"a Scanner that JSON skips doesn't", hidden{unexported: sql.NullString{}}, `[]`, false},
		{"a type that holds itself doesn't", tree{}, `[]`, false},

		{"a db tag that agrees with JSON doesn't", agreeing{}, `[]`, false},
		{"a db tag with another name needs it", renaming{}, `[]`, true},
		{"a db tag with another field's name needs it", contested{}, `[]`, true},

		{"a column that matches without its underscores needs it", account{}, `[{"balance_cents":1}]`, true},
		{"so does one that begins with an underscore", account{}, `[{"_id":"a"}]`, true},
		{"so does one that ends with an underscore", account{}, `[{"id_":"a"}]`, true},
		{"so does one with space before its colon", account{}, "[{\"balance_cents\" \t\r\n:1}]", true},
		{"so does one after other underscores", account{}, `[{"x_y":"usr_1"},{"x_y":2,"balance_cents":1,"z_z":3}]`, true},
		{"so does one after an escaped quote", account{}, `[{"id":"a_\"_b","balance_cents":1}]`, true},
		{"so does an underscore escaped in upper case", account{}, `[{"balance\u005Fcents":1}]`, true},
		{"so does an underscore escaped in lower case", account{}, `[{"balance\u005fcents":1}]`, true},
		{"another escape doesn't", account{}, `[{"id":"\u002B"}]`, false},
		{"a column that matches nothing doesn't", account{}, `[{"x_y":1}]`, false},
		{"a column that matches with its underscores doesn't", snake{}, `[{"user_id":1}]`, false},
		{"a value with underscores doesn't", account{}, `[{"id":"balance_cents"}]`, false},
		{"a page that is cut short doesn't", account{}, `[{"balance_cents`, false},
		{"a map doesn't, whatever its columns", map[string]any{}, `[{"a\u005Fb":1}]`, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			assert.Equal(t, c.want, decoders.For(reflect.TypeOf(c.like)).Needed([]byte(c.page)))
		})
	}
}
