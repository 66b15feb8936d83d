package database_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"testing"

	jsonv2 "github.com/go-json-experiment/json"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
)

type (
	cart struct {
		Lines  []line                  `json:"lines,omitempty"`
		Plain  []struct{ Name string } `json:"plain,omitempty"`
		Opaque opaqueLines             `json:"opaque,omitempty"`
	}
	line struct {
		database.UnknownFields
		Name string `json:"name,omitempty"`
		User int    `json:"user,omitempty"`
	}
	opaqueLines []line
)

func (o opaqueLines) MarshalJSON() ([]byte, error) { return json.Marshal([]line(o)) }

func (w *world) modifyCart(k key, change func(*cart)) (cart, error) {
	return database.Items[cart](w.db).Modify(w.t.Context(), k, "version", func(c *cart, _ bool) error {
		change(c)
		return nil
	})
}

// linesOf returns the lines of a stored cart as Modify gives them to its function.
func (w *world) linesOf(stored string) (lines []line) {
	w.t.Helper()
	w.put(nth(1), json.RawMessage(stored))
	require.NoError(w.t, second(w.modifyCart(nth(1), func(c *cart) { lines = c.Lines })))
	return lines
}

func TestUnknownFieldsStayWithARenamedElementAndNotWithAReplacedOne(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		w.put(nth(1), json.RawMessage(`{"lines":[{"name":"milk","by":"a"},{"user":7,"email":"e"}]}`))
		written, err := w.modifyCart(nth(1), func(c *cart) {
			c.Lines[0].Name = "Milk"
			c.Lines[1] = line{User: 9}
		})
		require.NoError(t, err)
		assert.JSONEq(t, `{"lines":[{"name":"Milk","by":"a"},{"user":9}],"version":1}`, w.raw(nth(1)))
		assert.Equal(t, cart{Lines: []line{{Name: "Milk"}, {User: 9}}}, written, "what Modify returns has none")
	})
}

func TestUnknownFieldsGoToANewItem(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		moved := w.linesOf(`{"lines":[{"x":1}]}`)
		require.NoError(t, second(w.modifyCart(nth(2), func(c *cart) { c.Lines = moved })))
		assert.JSONEq(t, `{"lines":[{"x":1}],"version":1}`, w.raw(nth(2)))
	})
}

func TestModifyWritesNothingWhereAnAttributeMayBeLost(t *testing.T) {
	const stored = `{"lines":[{"x":1}],"plain":[{"Name":"milk","x":1}]}`
	inBubble(t, func(t *testing.T, w *world) {
		w.put(nth(1), json.RawMessage(stored))
		for want, change := range map[string]func(*cart){
			`"plain.0.x".*embed database.UnknownFields`: func(c *cart) { c.Plain[0].Name = "Milk" },
			`opaqueLines has JSON methods of its own`:   func(c *cart) { c.Opaque = c.Lines },
		} {
			_, err := w.modifyCart(nth(1), change)
			require.ErrorIs(t, err, terrascale.ErrInvalidArgument)
			assert.Regexp(t, want, err.Error())
		}
		type untagged struct{ Rest database.UnknownFields }
		_, err := database.Items[untagged](w.db).Modify(t.Context(), nth(1), "version", func(*untagged, bool) error { return nil })
		require.ErrorIs(t, err, terrascale.ErrInvalidArgument)
		assert.Zero(t, w.count(routeTransact))
	})
}

func TestUnknownFieldsShowNowhereElse(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		lines := w.linesOf(`{"lines":[{"name":"a","x":"secret"},{"name":"a","x":"secret"},{"name":"a","x":2},{}]}`)
		assert.Len(t, slices.Compact(slices.Clone(lines)), 3, "== compares the attributes")
		assert.Zero(t, lines[3])
		for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q"} {
			assert.NotContains(t, fmt.Sprintf(verb, []any{lines, &lines[0], lines[0].UnknownFields}), "secret", verb)
		}
		w.put(nth(2), lines[0])
		assert.JSONEq(t, `{"name":"a"}`, w.raw(nth(2)))
		require.NoError(t, jsonv2.Unmarshal([]byte(`{"name":"a"}`), new(line)), "reads would take the slow decoder")
	})
}
