package database_test

import (
	"database/sql"
	"database/sql/driver"
	"encoding/json"
	"errors"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

// both has JSON methods, which win over those for SQL.
type both string

func (both) Value() (driver.Value, error)  { return "by Value", nil }
func (both) MarshalJSON() ([]byte, error)  { return []byte(`"by JSON"`), nil }
func (b *both) Scan(any) error             { *b = "by Scan"; return nil }
func (b *both) UnmarshalJSON([]byte) error { *b = "by JSON"; return nil }

// document is a JSON column, as it is written for a driver.
type document struct{ N int }

var errNoValue = errors.New("no value")

func (*document) Value() (driver.Value, error) { return nil, errNoValue }

func (d *document) Scan(src any) error {
	data, _ := src.([]byte)
	return json.Unmarshal(data, d)
}

func rowsOf[T any](w *world, rows string) ([]T, error) {
	w.answer(`{"rows":` + rows + `}`)
	page, err := database.QuerySQLPage[T](w.t.Context(), w.db, database.SQLQuery{SQL: "SELECT 1"})
	return page.Items, err
}

func TestAValuerIsSentAsItsValue(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		q := database.SQLQuery{SQL: "SELECT 1", Parameters: map[string]any{
			"null": sql.NullString{}, "text": &sql.NullString{String: "a", Valid: true}, "nil": (*sql.NullInt64)(nil),
			"list": []sql.Null[int]{{V: 1, Valid: true}, {}}, "both": both(""), "bytes": []byte("hi"),
		}}
		w.answer("{}")
		require.NoError(t, second(database.QuerySQLPage[record](t.Context(), w.db, q)))
		assert.JSONEq(t, `{"sql":"SELECT 1","parameters":{"null":null,"text":"a","nil":null,"list":[1,null],"both":"by JSON","bytes":"aGk="}}`, w.lastBody())
		assert.Equal(t, sql.NullString{}, q.Parameters["null"], "the caller's map is left alone")

		q.Parameters["bad"] = new(document)
		err := second(database.QuerySQLPage[record](t.Context(), w.db, q))
		require.ErrorIs(t, err, errNoValue)
		require.ErrorIs(t, err, terrascale.ErrInvalidArgument)
	})
}

func TestAScannerIsFilledByScan(t *testing.T) {
	type row struct {
		Text, Digits sql.NullString
		Int          *sql.NullInt64
		Float        sql.NullFloat64
		On           sql.Null[bool]
		At           sql.NullTime
		Both         both
		Doc          document
	}
	inBubble(t, func(t *testing.T, w *world) {
		rows, err := rowsOf[row](w, `[{"text":null,"int":null},{"int":"seven"},
			{"text":"a","digits":0.1000000000000000055,"int":9007199254740993,"float":1.5,"on":true,"at":"2024-01-15 10:00:00","both":1,"doc":{"n":2}}]`)
		require.ErrorContains(t, kit.ErrorAs[*database.DecodeError](t, err), "int")
		assert.Equal(t, []row{{}, {
			sql.NullString{String: "a", Valid: true}, sql.NullString{String: "0.1000000000000000055", Valid: true},
			&sql.NullInt64{Int64: 9007199254740993, Valid: true}, sql.NullFloat64{Float64: 1.5, Valid: true}, sql.Null[bool]{V: true, Valid: true},
			sql.NullTime{Time: time.Date(2024, 1, 15, 10, 0, 0, 0, time.UTC), Valid: true}, "by JSON", document{2},
		}}, rows)
	})
}

func TestRowsTakeEveryFormOfTimestamp(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		rows, err := rowsOf[struct{ At *time.Time }](w, `[{"at":"2024-01-15T10:00:00"},{"at":"2024-01-15 10:00:00.0000000"},{"at":"2024-01-15T11:00:00\u002B01:00"}]`)
		require.NoError(t, err)
		require.Len(t, rows, 3)
		for _, row := range rows {
			assert.Equal(t, time.Date(2024, 1, 15, 10, 0, 0, 0, time.UTC), row.At.UTC())
		}
	})
}

func TestARowOfWhichNoColumnMatchesIsAnError(t *testing.T) {
	type row struct {
		UserID int `db:"user"`
		record
	}
	inBubble(t, func(t *testing.T, w *world) {
		const rows = `[{"user_id":7,"city":"x"},{"userid":0},{"n":0,"other":1},{}]`
		kept, err := rowsOf[*row](w, rows)
		require.ErrorContains(t, kit.ErrorAs[*database.DecodeError](t, err), `["city" "user_id"]`)
		assert.Len(t, kept, 3)
		require.NoError(t, second(rowsOf[struct{}](w, rows)), "a type that asks for nothing")
	})
}

func TestAColumnWithUnderscoresIsFoundAnywhereInAPage(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		type plain struct {
			ID           string
			BalanceCents int
		}
		for _, column := range []string{`"balance_cents" `, `"BALANCE\u005FCENTS"`} {
			later, err := rowsOf[plain](w, `[{"id":"usr_1","x_y":1},{"id":"u2",`+column+`:250}]`)
			require.NoError(t, err)
			assert.Equal(t, []plain{{"usr_1", 0}, {"u2", 250}}, later)
		}
	})
}

// blob is a column of bytes, as it is written for a driver.
type blob struct{ data []byte }

func (b *blob) Value() (driver.Value, error) { return b.data, nil }

func (b *blob) Scan(src any) error {
	var ok bool
	if b.data, ok = src.([]byte); !ok {
		return errNoValue
	}
	return nil
}

func TestBytesComeBackAsTheyWereSent(t *testing.T) {
	type row struct {
		Null, Binary sql.Null[[]byte]
		Blob         blob
	}
	inBubble(t, func(t *testing.T, w *world) {
		want := row{sql.Null[[]byte]{V: []byte("hi"), Valid: true}, sql.Null[[]byte]{V: []byte{0xFF, 0}, Valid: true}, blob{[]byte("aGk=")}}
		q := database.SQLQuery{SQL: "SELECT 1", Parameters: map[string]any{"null": want.Null, "binary": &want.Binary, "blob": want.Blob}}
		w.answer("{}")
		require.NoError(t, second(database.QuerySQLPage[record](t.Context(), w.db, q)))
		var sent struct{ Parameters json.RawMessage }
		require.NoError(t, json.Unmarshal([]byte(w.lastBody()), &sent))
		rows, err := rowsOf[row](w, "["+string(sent.Parameters)+"]")
		require.NoError(t, err)
		assert.Equal(t, []row{want}, rows)

		q.Parameters["blob"] = blob{[]byte{0xFF}}
		require.ErrorContains(t, second(database.QuerySQLPage[record](t.Context(), w.db, q)), `the parameter "blob"`)
	})
}

func TestParametersAreSentInTheStatementsOrder(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		for statement, order := range map[string]string{
			"UPDATE t SET name = ? WHERE id = ?":                                       "name id",
			"SELECT id, name FROM t WHERE name = ? AND id = ?":                         "name id",
			"SELECT name FROM t WHERE ? = t.id AND lower(name) LIKE lower(?) LIMIT ?":  "id name limit",
			"INSERT INTO t (name, at, id, age) VALUES (?, now(), f(?, 1), ?)":          "name id age",
			"INSERT INTO t (z, a) VALUES (?, ?) ON CONFLICT (a) DO UPDATE SET b = ?":   "z a b",
			`UPDATE t /* id = ? */ SET note = 'id''?', "user_name" = ? WHERE [id] = ?`: "userName id",
			"SELECT * FROM t WHERE id = :z AND z = @id::text AND x = :z":               "z id",
			"UPDATE t SET total = price * ?, name = ? WHERE (z, id) > (?, ?)":          "total name z id",
			"SELECT * FROM t WHERE z = ? AND age BETWEEN ? AND ? AND a = ? -- p10 p2":  "z p2 p10 a",
			"SELECT * FROM t WHERE expires_at < ? LIMIT ?":                             "cutoff limit",
			"SELECT * FROM t WHERE a < f(?) limit ? offset ?":                          "count cutoff offset",
			"SELECT * FROM t WHERE ? < t.offset AND z = ?":                             "offset a",
			"UPDATE t SET имя = ? WHERE id = ?":                                        "имя id",
		} {
			q := database.SQLQuery{SQL: statement, Parameters: map[string]any{}}
			for name := range strings.FieldsSeq(order) {
				q.Parameters[name] = 0
			}
			w.answer("{}")
			require.NoError(t, second(database.QuerySQLPage[record](t.Context(), w.db, q)))
			assert.Contains(t, w.lastBody(), `"parameters":{"`+strings.ReplaceAll(order, " ", `":0,"`)+`":0}`)
		}
	})
}

func TestAnyStatementSendsEveryParameterOnce(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		random, marks := rand.New(rand.NewPCG(1, 1)), strings.Fields(`? ? ( ) , a b :a :: $1 @ ' " -- /* */ = VALUES é ; `+"\n`")
		for range 600 {
			q := database.SQLQuery{SQL: "x", Parameters: map[string]any{"a": 1, "b": 2, "": 3, "(": 4}}
			for range random.IntN(14) {
				q.SQL += marks[random.IntN(len(marks))] + " "[:random.IntN(2)]
			}
			w.answer("{}")
			require.NoError(t, second(database.QuerySQLPage[record](t.Context(), w.db, q)))
			_, sent, _ := strings.Cut(w.lastBody(), `"parameters":`)
			require.Len(t, sent, len(`{"a":1,"b":2,"":3,"(":4}}`), q.SQL)
		}
	})
}
