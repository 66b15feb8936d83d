package database_test

import (
	"database/sql"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func TestArgsAreSentInTheirOrderWithEveryPage(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		q := database.SQLQuery{
			SQL:      "SELECT n FROM t WHERE at BETWEEN ? AND ? AND a IN (?, ?, ?, ?)",
			Args:     []any{sql.Named("start", 1), new(sql.Named("end", 2)), sql.NullString{}, sql.Named("", []byte("hi")), nil, sql.Named("p1", both(""))},
			PageSize: 1,
		}
		w.ScriptSQL(q.SQL, terrascaletest.SQLAnswer{Rows: []map[string]any{{"n": 1}, {"n": 2}}})
		require.Len(t, kit.Collect(t, database.QuerySQL[record](t.Context(), w.db, q)), 2)
		require.Len(t, w.Requests(), 2)
		for _, request := range w.Requests() {
			assert.Contains(t, request.Body, `"parameters":{"start":1,"end":2,"p3":null,"p4":"aGk=","p5":null,"p1":"by JSON"}`)
		}
	})
}

func TestOnlyAQuestionMarkOutsideQuotesAndCommentsTakesAnArg(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		for statement, count := range map[string]int{
			`SELECT '?', 'it''s ?', '', '\', ?`:                1,
			"SELECT \"?\", \"a\"\"?\", `?`, [why?], t.[a?], ?": 1,
			"SELECT ? -- it's ?\n, ? /* it's ? */, ? -- ?":     3,
			"SELECT '--', ?, '/*', ?, 1-?, 2/?, /*/ ? */ ?":    5,
			"SELECT tags[?], ARRAY[a, ?], [?, ?], ?::text":     5,
			"SELECT $$it's ?$$, a$$b, ?":                       1,
			"SELECT 'é?":                                       0,
		} {
			w.answer("{}")
			q := database.SQLQuery{SQL: statement, Args: make([]any, count)}
			require.NoError(t, second(database.QuerySQLPage[record](t.Context(), w.db, q)), statement)
			q.Args = append(q.Args, nil)
			require.ErrorIs(t, second(database.QuerySQLPage[record](t.Context(), w.db, q)), terrascale.ErrInvalidArgument, statement)
		}
	})
}

func TestArgsThatDontFitAreRefusedAndNothingIsSent(t *testing.T) {
	const statement = "SELECT ?, ?"
	inBubble(t, func(t *testing.T, w *world) {
		for cause, q := range map[string]database.SQLQuery{
			"Args has 1 values":    {Args: []any{1}},
			"Args has 0 values":    {Args: []any{}},
			`both named "a"`:       {Args: []any{sql.Named("a", 1), sql.Named("a", 1)}},
			`both named "p2"`:      {Args: []any{sql.Named("p2", 1), 2}},
			"not both":             {Args: []any{1, 2}, Parameters: map[string]any{"a": 1}},
			`parameter "p2": text`: {Args: []any{1, latin1}},
			"its name":             {Args: []any{1, sql.Named(latin1, 2)}},
		} {
			q.SQL = statement
			errs := []error{second(database.QuerySQLPage[record](t.Context(), w.db, q))}
			for _, err := range database.QuerySQL[record](t.Context(), w.db, q) {
				errs = append(errs, err)
			}
			require.Len(t, errs, 2)
			for _, err := range errs {
				require.ErrorIs(t, err, terrascale.ErrInvalidArgument, cause)
				require.ErrorContains(t, err, cause)
			}
		}
		assert.Zero(t, w.count())

		// Neither nil Args nor an empty one of the two stands in the way.
		w.ScriptSQL(statement, terrascaletest.SQLAnswer{})
		for _, q := range []database.SQLQuery{{}, {Args: []any{}, Parameters: map[string]any{"a": 1}}, {Args: []any{1, 2}, Parameters: map[string]any{}}} {
			q.SQL = statement
			require.NoError(t, second(database.QuerySQLPage[record](t.Context(), w.db, q)))
		}
	})
}
