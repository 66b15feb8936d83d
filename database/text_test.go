package database_test

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

const latin1 = "caf\xe9"

type (
	selfEncoded struct{ text string }
	asText      struct{ text string }
	binaryID    string
)

func (s selfEncoded) MarshalJSON() ([]byte, error) { return json.Marshal(s.text) }
func (a asText) MarshalText() ([]byte, error)      { return []byte(a.text), nil }
func (b binaryID) MarshalJSON() ([]byte, error)    { return json.Marshal(hex.EncodeToString([]byte(b))) }

func invalidTexts() []any {
	return []any{
		latin1, new(latin1), []string{"\uFFFD", latin1}, map[string]int{latin1: 1}, record{Text: latin1}, [1]any{&record{Text: latin1}},
		selfEncoded{latin1}, asText{latin1}, map[asText]int{{latin1}: 1}, json.RawMessage(`"` + latin1 + `"`),
	}
}

// validTexts hold U+FFFD, and invalid text only where it isn't sent as text.
func validTexts() []any {
	return []any{"\uFFFD", `\ufffd`, json.RawMessage(`"\ufffd"`), selfEncoded{"\uFFFD"}, struct {
		Real    string
		Bytes   []byte
		ID      binaryID
		Skipped string `json:"-"`
		private string
	}{"\uFFFD", []byte(latin1), latin1, latin1, latin1}}
}

func TestInvalidUTF8InAStatementOrItsParametersIsRefused(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		const statement = "DELETE FROM t WHERE name = ?"
		w.ScriptSQL(statement, terrascaletest.SQLAnswer{})
		run := func(value any) error {
			return second(database.QuerySQLPage[record](t.Context(), w.db, database.SQLQuery{SQL: statement, Parameters: map[string]any{"name": value}}))
		}
		require.ErrorIs(t, second(w.db.ExecuteSQL(t.Context(), "DELETE FROM t WHERE name = '"+latin1+"'")), terrascale.ErrInvalidArgument)
		for _, value := range invalidTexts() {
			require.ErrorIs(t, run(value), terrascale.ErrInvalidArgument, "%#v", value)
		}
		assert.Zero(t, w.count())
		for _, value := range validTexts() {
			require.NoError(t, run(value), "%#v", value)
		}
	})
}

func TestInvalidUTF8InAnItemOrEntityIsRefused(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		write := func(value any) []error {
			ctx, data := t.Context(), map[string]any{"v": value}
			return []error{
				second(database.Items[any](w.db).Put(ctx, nth(1), data)), w.transact(database.Update(nth(1), data)),
				second(w.db.BatchWrite(ctx, slices.Values([]database.Write{database.Put(nth(1), data)}))),
				second(database.Entities[any](w.db, w.RepositoryID).Create(ctx, data)),
			}
		}
		for _, value := range invalidTexts() {
			for _, err := range write(value) {
				require.ErrorIs(t, err, terrascale.ErrInvalidArgument, "%#v", value)
			}
		}
		assert.Zero(t, w.count())
		for _, value := range validTexts() {
			require.NoError(t, errors.Join(write(value)...), "%#v", value)
		}
	})
}
