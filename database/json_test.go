package database_test

import (
	"encoding/json"
	"net/http"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/jarcoal/httpmock"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
)

func TestNumbersSurviveGetThenPut(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		const data = `{"big":9007199254740993,"nested":{"list":[1234567890123456789.012345678,1e400,-0,true,null,"x"]}}`
		w.put(nth(1), json.RawMessage(data))
		maps := database.Items[map[string]any](w.db)
		item, err := maps.Get(t.Context(), nth(1))
		require.NoError(t, err)
		assert.Equal(t, json.Number("9007199254740993"), item.Data["big"])
		require.NoError(t, second(maps.Put(t.Context(), nth(1), item.Data)))
		assert.Contains(t, w.lastBody(), data)
	})
}

type (
	embedded struct {
		A string
		E *int `json:"e,omitempty"`
	}
	upper string

	// plainShape and dynamicShape take the fast decoder, and quirkyShape can't.
	plainShape struct {
		embedded
		A      int8            `json:"a"`
		B      []byte          `json:"b"`
		C      [2]uint16       `json:"c"`
		D      time.Duration   `json:"d,omitzero"`
		F      float32         `json:"f,omitempty"`
		T      time.Time       `json:"t"`
		IP     netip.Addr      `json:"ip"`
		U      upper           `json:"u"`
		M      map[string]*int `json:"m"`
		Raw    json.RawMessage `json:"raw,omitempty"`
		Next   *plainShape     `json:"next"`
		List   []embedded      `json:"list"`
		Snake  bool            `json:"s_k"`
		Hidden string          `json:"-"`
	}
	dynamicShape struct {
		A    any            `json:"a"`
		B    []any          `json:"b"`
		M    map[string]any `json:"m"`
		Next *dynamicShape  `json:"next"`
	}
	quirkyShape struct {
		A int64        `json:"a,string"`
		F json.Number  `json:"f,omitempty"`
		M map[int]bool `json:"m"`
		B embedded     `json:"b,inline"`
	}
)

func (u *upper) UnmarshalJSON(data []byte) error {
	*u = upper(strings.ToUpper(string(data)))
	return nil
}

// jsonObject draws text that fits the shapes in part, and is often odd.
func jsonObject(t *rapid.T, depth int) string {
	fitting := map[string][]string{
		"a": {`1`, `"12"`}, "A": {`"x"`}, "e": {`7`}, "b": {`"aGk="`, `[1,2]`, `"aG\nk="`}, "c": {`[1]`, `[1,2,3]`}, "d": {`1000`},
		"f": {`1.5`, `"2"`}, "t": {`"2024-01-15T10:00:00+02:00"`, `"2024-01-15T1:00:00,5Z"`}, "ip": {`"::1"`}, "u": {`"q"`}, "raw": {`[ 1 ]`},
		"m": {`{"1":1}`, `{"2":null}`, `{"01":true}`}, "list": {`[{"A":"x"},{}]`, `[{"e":1}]`, `[]`}, "s_k": {`true`}, "sk": {`true`},
		"S_\u212a": {`true`}, "NEXT": {`{}`}, "next": {`{"a":2}`}, "Hidden": {`"x"`}, "-": {`1`},
	}
	names := []string{"a", "A", "e", "b", "c", "d", "f", "t", "ip", "u", "raw", "m", "list", "s_k", "sk", "S_\u212a", "NEXT", "next", "Hidden", "-"}
	odd := []string{`null`, `null`, `300`, `-1`, `1e2`, `1.0`, `1e39`, `9007199254740993`, `""`, `"\ud800"`, "\"\xff\"", `false`, `[]`, `[null]`, `{}`}
	var members []string
	for range rapid.IntRange(0, 6).Draw(t, "members") {
		name := rapid.SampledFrom(names).Draw(t, "name")
		value := rapid.SampledFrom(fitting[name]).Draw(t, "value")
		switch kind := rapid.IntRange(0, 5).Draw(t, "kind"); {
		case kind == 4:
			value = rapid.SampledFrom(odd).Draw(t, "odd")
		case kind == 5 && depth > 0:
			name, value = "next", jsonObject(t, depth-1)
		}
		members = append(members, `"`+name+`":`+value)
	}
	return "{" + strings.Join(members, ",") + "}"
}

func TestStructsBehaveAsUnderEncodingJSON(t *testing.T) {
	t.Parallel()
	var stored string
	var sent struct{ Data json.RawMessage }
	mock := httpmock.NewMockTransport()
	mock.RegisterNoResponder(func(r *http.Request) (*http.Response, error) {
		if r.Method == http.MethodPut {
			return httpmock.NewStringResponse(200, "{}"), json.NewDecoder(r.Body).Decode(&sent)
		}
		return httpmock.NewStringResponse(200, `{"pk":"p","data":`+stored+`}`), nil
	})
	db, err := database.New("key", "db", terrascale.WithBaseURL("https://api.invalid"), terrascale.WithHTTPClient(&http.Client{Transport: mock}))
	require.NoError(t, err)

	rapid.Check(t, func(t *rapid.T) {
		for range 5 {
			stored = jsonObject(t, 2)
			agree[plainShape](t, db, stored, &sent.Data)
			agree[dynamicShape](t, db, stored, &sent.Data)
			agree[quirkyShape](t, db, stored, &sent.Data)
			agree[map[string]any](t, db, stored, &sent.Data)
		}
	})
}

func agree[T any](t *rapid.T, db *database.Client, stored string, sent *json.RawMessage) {
	var want T
	reference := json.NewDecoder(strings.NewReader(stored))
	reference.UseNumber()
	item, err := database.Items[T](db).Get(t.Context(), key{PK: "p"})
	if wantErr := reference.Decode(&want); wantErr != nil {
		require.ErrorContains(t, err, wantErr.Error(), stored)
		return
	}
	require.NoError(t, err, stored)
	require.Equal(t, want, item.Data, stored)

	var encoded strings.Builder
	encoder := json.NewEncoder(&encoded)
	encoder.SetEscapeHTML(false)
	require.NoError(t, encoder.Encode(want))
	require.NoError(t, second(database.Items[T](db).Put(t.Context(), key{PK: "p"}, want)))
	require.Equal(t, encoded.String(), string(*sent)+"\n")
}
