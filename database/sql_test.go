package database_test

import (
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func TestRowsAreTypedAndPagedAndParametersTravelApart(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		q := database.SQLQuery{SQL: "SELECT n FROM t WHERE id = ?", Parameters: map[string]any{"id": "'; DROP TABLE t"}, PageSize: 2}
		w.ScriptSQL(q.SQL, terrascaletest.SQLAnswer{
			Rows: []map[string]any{{"n": 1}, {"n": 2}, {"n": 3}}, Columns: []terrascaletest.Column{{Name: "n", Type: "int"}},
		})
		assert.Equal(t, []record{{N: 1}, {N: 2}, {N: 3}}, kit.Collect(t, database.QuerySQL[record](t.Context(), w.db, q)))

		page, err := database.QuerySQLPage[struct{ N string }](t.Context(), w.db, q)
		require.ErrorContains(t, err, "row 1")
		require.Error(t, kit.ErrorAs[*database.DecodeError](t, err))
		assert.Equal(t, []database.Column{{Name: "n", Type: "int"}}, page.Columns)
		assert.NotEmpty(t, page.NextCursor)
		assert.JSONEq(t, `{"sql":"SELECT n FROM t WHERE id = ?","parameters":{"id":"'; DROP TABLE t"},"limit":2}`, w.lastBody())
	})
}

func TestOnlyASelectIsResent(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		for statement, safe := range map[string]bool{
			"SELECT 1":                             true,
			"\n (select * from t);":                true,
			"-- why\n/* how */ SELECT 1":           true,
			"INSERT INTO t SELECT 1":               false,
			"SELECT 1; DELETE FROM t":              false,
			"SELECT * INTO u FROM t":               false,
			"WITH d AS (DELETE FROM t) SELECT 1":   false,
			"/* SELECT */ DELETE FROM t":           false,
			"/* /* */ SELECT */ DELETE FROM t":     false,
			"-- x\rDELETE FROM t WHERE n=\nSELECT": false,
			"SELECTED":                             false,
			"-- only a comment":                    false,
		} {
			w.ScriptSQL(statement, terrascaletest.SQLAnswer{})
			w.inject("", 1, fault{Applied: true, Drop: true})
			_, err := database.QuerySQLPage[record](t.Context(), w.db, database.SQLQuery{SQL: statement})
			assert.Equal(t, safe, err == nil, statement)
			assert.Equal(t, !safe, errors.Is(err, terrascale.ErrOutcomeUnknown), statement)
		}
	})
}

func TestExecuteAndItsErrorCodes(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		w.ScriptSQL("TRUNCATE t", terrascaletest.SQLAnswer{AffectedRows: 3, Message: "done"})
		result, err := w.db.ExecuteSQL(t.Context(), "TRUNCATE t")
		require.NoError(t, err)
		assert.Equal(t, database.ExecuteResult{Message: "done", AffectedRows: 3}, result)

		for _, code := range []terrascale.ErrorCode{terrascale.ErrorCodeSQLSyntax, terrascale.ErrorCodeAccessDenied, terrascale.ErrorCodeTableNotFound} {
			w.ScriptSQL("DROP t", terrascaletest.SQLAnswer{Code: code})
			assert.Equal(t, code, kit.ErrorAs[*terrascale.APIError](t, second(w.db.ExecuteSQL(t.Context(), "DROP t"))).Code)
		}
		w.answer(`{"success":false,"message":"locked"}`)
		require.ErrorContains(t, second(w.db.ExecuteSQL(t.Context(), "DROP t")), "locked")
	})
}

func TestTablesAndTheirSchemas(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		require.NoError(t, w.AddTable(w.DatabaseID, terrascaletest.Table{
			Name: "my table", RowCount: 7, Columns: []terrascaletest.Column{{Name: "id", Type: "text", PartitionKey: true}},
		}))
		tables, err := w.db.ListTables(t.Context())
		require.NoError(t, err)
		assert.Equal(t, []database.Table{{Name: "my table", RowCount: 7, CreatedAt: w.Now()}}, tables)
		schema, err := w.db.GetTableSchema(t.Context(), "my table")
		require.NoError(t, err)
		assert.Equal(t, []database.TableColumn{{Name: "id", Type: "text", IsPartitionKey: true}}, schema.Columns)
		require.ErrorIs(t, second(w.db.GetTableSchema(t.Context(), "other")), terrascale.ErrNotFound)
	})
}
