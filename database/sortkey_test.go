package database_test

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

func TestASavedQueryResumesWithItsCondition(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		for _, sk := range []string{"order#1", "order#2", "order#3", "profile"} {
			w.put(key{PK: "p", SK: sk}, record{})
		}
		q := database.Query{PartitionKey: "p", SortKey: database.BeginsWith("order#"), PageSize: 1}
		page, err := w.records.QueryPage(t.Context(), q)
		require.NoError(t, err)
		q.Cursor = page.NextCursor
		saved, err := json.Marshal(q)
		require.NoError(t, err)

		var resumed database.Query
		require.NoError(t, json.Unmarshal(saved, &resumed))
		assert.Equal(t, []string{"order#2", "order#3"}, sortKeys(kit.Collect(t, w.records.Query(t.Context(), resumed))))
	})
}

func TestConditionsKeepTheirStoredForm(t *testing.T) {
	conditions := map[string]database.SortKeyCondition{
		"none": {}, "Equal": database.Equal("order#2"),
		"LessThan": database.LessThan("order#2"), "LessOrEqual": database.LessOrEqual("order#2"),
		"GreaterThan": database.GreaterThan("order#2"), "GreaterOrEqual": database.GreaterOrEqual(""),
		"BeginsWith": database.BeginsWith("order#"), "Between": database.Between("2026-12-01T10:00", `é"<`),
	}
	fixture := kit.ReadFile(t, "testdata/sortkey-conditions-v1.json")
	var opened map[string]database.SortKeyCondition
	require.NoError(t, json.Unmarshal([]byte(fixture), &opened))
	assert.Equal(t, conditions, opened)
	saved, err := json.Marshal(conditions)
	require.NoError(t, err)
	assert.JSONEq(t, fixture, string(saved))
}

func TestAnEmptyObjectOpensAsNoCondition(t *testing.T) {
	q := database.Query{SortKey: database.Equal("earlier")}
	require.NoError(t, json.Unmarshal([]byte(`{"SortKey":null}`), &q))
	assert.Equal(t, database.Equal("earlier"), q.SortKey, "null changes nothing")
	require.NoError(t, json.Unmarshal([]byte(`{"SortKey":{}}`), &q))
	assert.Zero(t, q.SortKey)
}

func TestAnUnknownConditionDoesntOpen(t *testing.T) {
	for saved, cause := range map[string]string{
		`{"operator":"contains","value":"a"}`:     `unknown operator "contains"`,
		`{"beginsWith":"a"}`:                      "beginsWith",
		`{"value":"a"}`:                           "no known condition",
		`{"operator":"","value":""}`:              "no known condition",
		`{"operator":"="}`:                        "no known condition",
		`{"operator":"between","value":"a"}`:      "no known condition",
		`{"operator":"<","value":"a","high":"b"}`: "no known condition",
		`{"operator":"=","value":1}`:              "object of strings",
		`"begins_with:a"`:                         "object of strings",
	} {
		condition := database.Equal("kept")
		err := json.Unmarshal([]byte(saved), &condition)
		require.ErrorIs(t, err, terrascale.ErrInvalidArgument, saved)
		require.ErrorContains(t, err, cause, saved)
		assert.Equal(t, database.Equal("kept"), condition, saved)
	}
}

func TestAConditionThatJSONWouldAlterIsNotSaved(t *testing.T) {
	require.ErrorContains(t, second(json.Marshal(database.Between("a", "a\xff"))), "UTF-8")
}
