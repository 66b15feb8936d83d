package database_test

import (
	"context"
	"encoding/json"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func increment(ctx context.Context, db *database.Client) error {
	return second(database.Items[record](db).Modify(ctx, nth(1), "version", func(r *record, _ bool) error {
		r.N++
		return nil
	}))
}

func (w *world) raw(k key) string {
	w.t.Helper()
	item, err := database.Items[json.RawMessage](w.db).Get(w.t.Context(), k)
	require.NoError(w.t, err)
	return string(item.Data)
}

func TestFiveHundredIncrementsAllCountAndCostLittle(t *testing.T) {
	for name, c := range map[string]struct{ clients, loseOneIn, most int }{
		"one client": {1, 0, 1100}, "four clients": {4, 0, 2000}, "lost replies": {4, 20, 2000},
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T, w *world) {
				var requests atomic.Int64
				w.InjectFunc(func(terrascaletest.Request) fault {
					n := int(requests.Add(1))
					return fault{Applied: true, Delay: time.Duration(5+n*7%20) * time.Millisecond, Drop: c.loseOneIn > 0 && n%c.loseOneIn == n/c.loseOneIn%2}
				})
				var clients []*database.Client
				for range c.clients {
					clients = append(clients, w.client(w.APIKey))
				}
				require.NoError(t, kit.Together(20, func(i int) (err error) {
					for n := 0; n < 25 && err == nil; n++ {
						err = increment(t.Context(), clients[i%c.clients])
					}
					return err
				}))
				t.Log(w.count(), "requests")
				assert.LessOrEqual(t, w.count(), c.most)
				assert.JSONEq(t, `{"n":500,"version":500}`, w.raw(nth(1)))
			})
		})
	}
}

func TestModifyKeepsWhatItsTypeDoesntKnow(t *testing.T) {
	type line struct {
		N int `json:"n"`
	}
	type doc struct {
		Price   float64        `json:"price"`
		Name    string         `json:"name,omitempty"`
		Note    *string        `json:"note,omitempty"`
		Inner   line           `json:"inner"`
		Lines   []line         `json:"lines"`
		Tags    map[string]int `json:"tags"`
		Version int
	}
	inBubble(t, func(t *testing.T, w *world) {
		w.put(nth(1), json.RawMessage(`{"big":12345678901234567890.50,"price":0.1000000000000000055,"NAME":"a","Note":"x","inner":{"n":1,"x":1e2},`+
			`"lines":[{"n":1,"x":1},{"n":2,"x":2}],"tags":{"A":1,"b":2}}`))
		modify := func(change func(*doc)) doc {
			value, err := database.Items[doc](w.db).Modify(t.Context(), nth(1), "version", func(d *doc, exists bool) error {
				assert.True(t, exists)
				change(d)
				return nil
			})
			require.NoError(t, err)
			return value
		}
		assert.Equal(t, 1, modify(func(d *doc) {
			d.Name, d.Note, d.Inner.N, d.Lines[1].N, d.Tags, d.Version = "b", nil, 2, 3, map[string]int{"A": 1, "a": 3}, 99
		}).Version)
		assert.Equal(t, `{"big":12345678901234567890.50,"price":0.1000000000000000055,"NAME":"b","inner":{"n":2,"x":1e2},`+
			`"lines":[{"n":1,"x":1},{"n":3,"x":2}],"tags":{"A":1,"a":3},"version":1}`, w.raw(nth(1)))
		modify(func(d *doc) { d.Lines = append(d.Lines[1:], line{4}) })
		assert.Contains(t, w.raw(nth(1)), `"lines":[{"n":3,"x":2},{"n":4}]`)
	})
}

func TestModifyCreatesAMissingItemAndRevivesNoDeletedOne(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		w.put(nth(1), record{N: 7})
		var existed []bool
		value, err := database.Items[map[string]int](w.db).Modify(t.Context(), nth(1), "rev", func(m *map[string]int, exists bool) error {
			existed = append(existed, exists)
			(*m)["n"]++
			return w.records.Delete(t.Context(), nth(1))
		})
		require.NoError(t, err)
		assert.Equal(t, []bool{true, false}, existed)
		assert.Equal(t, map[string]int{"n": 1, "rev": 1}, value)
	})
}

func TestModifyWritesNothingAfterAnError(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		ctx, nothing := t.Context(), func(*record, bool) error { return nil }
		require.ErrorIs(t, second(w.records.Modify(ctx, nth(1), "version", func(*record, bool) error { return terrascale.ErrConflict })), terrascale.ErrConflict)
		for _, name := range []string{"", "1st", "a b", "v = 1 OR x", "a.b", "é", "pk", "ttl"} {
			require.ErrorIs(t, second(w.records.Modify(ctx, nth(1), name, nothing)), terrascale.ErrInvalidArgument, name)
		}
		for _, version := range []string{`"3"`, `1.5`, `null`, `true`, `[1]`, `1e999999999`} {
			w.put(nth(1), json.RawMessage(`{"version":`+version+`}`))
			require.ErrorContains(t, increment(ctx, w.db), "not a whole number", version)
		}
		assert.Zero(t, w.count(routeTransact))

		w.put(nth(1), json.RawMessage(`{"Version":"another","version":9223372036854775807.0}`))
		require.NoError(t, increment(ctx, w.db))
		assert.Regexp(t, `"Version":"another".*"version":9223372036854775808`, w.raw(nth(1)))
	})
}

func TestModifyNeverRepeatsAChangeInDoubt(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		w.inject(routeTransact, 1, fault{Applied: true, Drop: true})
		w.inject(routeTransact, 1, fault{Status: 409})
		require.ErrorIs(t, increment(t.Context(), w.db), terrascale.ErrOutcomeUnknown)
		assert.JSONEq(t, `{"n":1,"version":1}`, w.raw(nth(1)))
	})
}

func TestModifyGivesUpOnAConditionThatNeverHolds(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		w.inject(routeTransact, always, fault{Status: 409})
		first := kit.Later(func() error { return increment(t.Context(), w.db) })
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		require.ErrorIs(t, increment(ctx, w.db), context.DeadlineExceeded, "while it waits for its turn")
		require.ErrorIs(t, <-first, terrascale.ErrConflict)
		assert.Equal(t, 10, w.count(routeTransact))
	})
}

func TestModifyGivesAPointerTypeAnEmptyValue(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		value, err := database.Items[*record](w.db).Modify(t.Context(), nth(1), "version", func(r **record, _ bool) error {
			(*r).N++
			return nil
		})
		require.NoError(t, err)
		assert.Equal(t, &record{N: 1}, value)
	})
}

func TestAVersionInAnotherCaseGoesOnCounting(t *testing.T) {
	type doc struct {
		Version *int `json:"version"`
	}
	inBubble(t, func(t *testing.T, w *world) {
		for stored, want := range map[string][2]string{
			`{"version":5}`:             {`{"version":6}`, "version = 5"},
			`{"version":0}`:             {`{"Version":1}`, "version = 0"},
			`{"version":null}`:          {`{"Version":1}`, "attribute_not_exists(Version)"},
			`{"Version":5,"version":0}`: {`{"Version":6}`, "Version = 5"},
		} {
			w.put(nth(1), json.RawMessage(stored))
			require.NoError(t, second(database.Items[doc](w.db).Modify(t.Context(), nth(1), "Version", func(*doc, bool) error { return nil })))
			assert.Contains(t, w.lastBody(), `"data":`+want[0]+`,"conditionExpression":"`+want[1]+`"`)
		}
	})
}
