package database_test

import (
	"encoding/json"
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

func rolledBack(status int, kinds ...database.RollbackType) fault {
	var reasons []map[string]database.RollbackType
	for _, kind := range kinds {
		reasons = append(reasons, map[string]database.RollbackType{"errorType": kind})
	}
	body, _ := json.Marshal(map[string]any{"errors": reasons})
	return fault{Status: status, Body: string(body)}
}

// tokens numbers the request tokens by their first appearance.
func (w *world) tokens() (numbers []int) {
	seen := map[string]int{}
	for _, r := range w.Requests(routeTransact) {
		var body struct{ ClientRequestToken string }
		require.NoError(w.t, json.Unmarshal([]byte(r.Body), &body))
		if seen[body.ClientRequestToken] == 0 {
			seen[body.ClientRequestToken] = len(seen) + 1
		}
		numbers = append(numbers, seen[body.ClientRequestToken])
	}
	return numbers
}

func TestAPassingRollbackIsRetriedWithANewToken(t *testing.T) {
	canceled := rolledBack(409, database.RollbackTypeCanceled)
	for name, c := range map[string]struct {
		faults []fault
		own    string
		tokens []int
		fails  bool
	}{
		"then succeeds":       {[]fault{canceled, rolledBack(500, database.RollbackTypeInternal)}, "", []int{1, 2, 3}, false},
		"around a lost reply": {[]fault{canceled, {Applied: true, Drop: true}}, "", []int{1, 2, 2}, false},
		"within the policy":   {[]fault{{Drop: true}, canceled, canceled, canceled}, "", []int{1, 1, 2, 3}, true},
		"the caller's token":  {[]fault{canceled}, "mine", []int{1}, true},
		"another reason too":  {[]fault{rolledBack(200, database.RollbackTypeCanceled, database.RollbackTypeValidation)}, "", []int{1}, true},
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T, w *world) {
				for _, f := range c.faults {
					w.inject(routeTransact, 1, f)
				}
				err := w.db.TransactWrite(t.Context(), database.TransactWriteRequest{
					Items: []database.Write{database.Put(nth(1), record{}, database.IfNotExists)}, ClientRequestToken: c.own,
				})
				assert.Equal(t, c.tokens, w.tokens())
				if !c.fails {
					require.NoError(t, err)
					return
				}
				assert.Equal(t, database.RollbackTypeCanceled, kit.ErrorAs[*database.RollbackError](t, err).Reasons[0].Type)
				assert.False(t, errors.Is(err, terrascale.ErrConflict) || errors.Is(err, terrascale.ErrOutcomeUnknown), err)
			})
		})
	}
}

func TestAReplayAfterA401KeepsTheLatestToken(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		mc, err := terrascale.NewManagementClient(w.Options(terrascale.WithPasswordLogin(w.Account.Email, w.Account.Password))...)
		require.NoError(t, err)
		w.db, err = database.Open(mc, w.DatabaseID)
		require.NoError(t, err)
		for _, f := range []fault{rolledBack(200, database.RollbackTypeCanceled), {Applied: true, Drop: true}, {Status: 401}} {
			w.inject(routeTransact, 1, f)
		}
		require.NoError(t, w.transact(database.Put(nth(1), record{}, database.IfNotExists)))
		assert.Equal(t, []int{1, 2, 2, 2}, w.tokens())
	})
}
