package merge_test

import (
	"cmp"
	"encoding/json"
	"flag"
	"fmt"
	"maps"
	"math/big"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale/internal/jsonx"
	"github.com/terrascale-go/terrascale/internal/merge"
)

type (
	// basket has a field of each kind, so that one type serves every case.
	basket struct {
		*Trail
		N      int                `json:"n"`
		TTL    int64              `json:"ttl"`
		At     time.Time          `json:"at"`
		Note   string             `json:"note,omitempty"`
		Wei    big.Int            `json:"wei"`
		Rates  []float64          `json:"rates"`
		Lines  []entry            `json:"lines"`
		Refs   []*entry           `json:"refs"`
		Pair   [2]entry           `json:"pair"`
		Grid   [][]entry          `json:"grid"`
		Lists  map[string][]entry `json:"lists"`
		ByName map[string]prefs   `json:"byName"`
		Prefs  prefs              `json:"prefs,omitzero"`
		Backup *prefs             `json:"backup,omitempty"`
		Maybe  optional           `json:"maybe,omitzero"`
		Roles  roleSet            `json:"roles"`
		Sorted sortedEntries      `json:"sorted"`
		Person person             `json:"person"`
		Sealed sealed             `json:"sealed,omitempty"`
		Free   map[string]any     `json:"free"`
		Raw    json.RawMessage    `json:"raw"`
	}
	Trail struct {
		By string `json:"by"`
	}
	entry struct {
		ID    int     `json:"id,omitempty"`
		Name  string  `json:"name,omitempty"`
		Role  string  `json:"role,omitempty"`
		State string  `json:"state,omitempty"`
		City  string  `json:"city,omitempty"`
		Title string  `json:"title,omitempty"`
		Shop  string  `json:"shop,omitempty"`
		Qty   int     `json:"qty,omitempty"`
		Size  int     `json:"size,omitempty"`
		Parts []entry `json:"parts,omitempty"`
	}
	prefs struct {
		Theme string `json:"theme"`
	}

	roleSet       map[string]bool // sorted, and in lower case
	sortedEntries []entry         // by name
	optional      struct{ value *prefs }
	person        struct{ Name, Nick string } // whose name was once "login", and whose nick is the name unless it is stored
	sealed        string                      // never encoded alike twice
)

func (s roleSet) MarshalJSON() ([]byte, error) { return json.Marshal(slices.Sorted(maps.Keys(s))) }

func (s *roleSet) UnmarshalJSON(data []byte) error {
	var roles []string
	err := json.Unmarshal(data, &roles)
	*s = roleSet{}
	for _, role := range roles {
		(*s)[strings.ToLower(role)] = true
	}
	return err
}

func byEntryName(a, b entry) int { return strings.Compare(a.Name, b.Name) }

func (s sortedEntries) MarshalJSON() ([]byte, error) {
	return json.Marshal(slices.SortedStableFunc(slices.Values(s), byEntryName))
}

func (o optional) MarshalJSON() ([]byte, error)     { return json.Marshal(o.value) }
func (o *optional) UnmarshalJSON(data []byte) error { return json.Unmarshal(data, &o.value) }

func (p *person) UnmarshalJSON(data []byte) error {
	var wire struct {
		Login, Name string
		Nick        *string
	}
	err := json.Unmarshal(data, &wire)
	p.Name = cmp.Or(wire.Login, wire.Name)
	p.Nick = *cmp.Or(wire.Nick, &p.Name)
	return err
}

func (s sealed) MarshalText() ([]byte, error) { return fmt.Appendf(nil, "%s#%d", s, rand.Int()), nil }

func (s *sealed) UnmarshalText(text []byte) error {
	plain, _, _ := strings.Cut(string(text), "#")
	*s = sealed(plain)
	return nil
}

// Rest stands for database.UnknownFields.
type Rest struct{ object string }

// modify does as database.Collection.Modify does between its read and its write.
func modify[T any](stored string, change func(*T)) (string, error) {
	carriers, err := merge.NewCarriers(reflect.TypeFor[T](), merge.Holder{
		Type: reflect.TypeFor[Rest](),
		Get:  func(holder reflect.Value) []byte { return []byte(holder.Interface().(Rest).object) },
		Set:  func(holder reflect.Value, object []byte) { holder.Set(reflect.ValueOf(Rest{string(object)})) },
	})
	if err != nil {
		return "", err
	}
	value, decoder, data := new(T), new(jsonx.Decoder), []byte(stored)
	if err := decoder.Unmarshal(data, value); err != nil {
		return "", err
	}
	encode := func() (merge.Encoding, error) {
		known, encodeErr := jsonx.Marshal(value)
		whole, attachErr := carriers.Attach(reflect.ValueOf(value), known)
		return merge.Encoding{Known: known, Whole: whole}, cmp.Or(encodeErr, attachErr)
	}
	carriers.Fill(reflect.ValueOf(value), data)
	before, beforeErr := encode()
	change(value)
	after, afterErr := encode()
	if err := cmp.Or(beforeErr, afterErr); err != nil {
		return "", err
	}
	merged, err := merge.Apply(decoder, merge.Change{Carriers: carriers, Type: reflect.TypeFor[T](), Stored: data, Before: before, After: after})
	return string(merged), err
}

// A mergeCase wants either a document or the path that a refusal names. It writes ' for ".
type mergeCase struct {
	stored string
	change func(*basket)
	want   string
}

func checkMerges(t *testing.T, cases map[string]mergeCase) {
	t.Helper()
	for name, c := range cases {
		stored, want := strings.ReplaceAll(c.stored, "'", `"`), strings.ReplaceAll(c.want, "'", `"`)
		got, err := modify(stored, c.change)
		if strings.HasPrefix(want, "{") {
			require.NoError(t, err, name)
			assert.Equal(t, want, got, name)
			continue
		}
		require.ErrorContains(t, err, `"`+want+`"`, "%s: %s", name, got)
		assert.Empty(t, got, name)
	}
}

func TestModifyWritesOnlyWhatChanged(t *testing.T) {
	checkMerges(t, map[string]mergeCase{
		"absent fields":       {`{'n':1}`, func(b *basket) { b.N++ }, `{'n':2}`},
		"nothing":             {`{'n':null,'note':'','x':1}`, func(*basket) {}, `{'n':null,'note':'','x':1}`},
		"from null":           {`{'N':null}`, func(b *basket) { b.N = 1 }, `{'N':1}`},
		"to zero":             {`{'n':1,'note':'a'}`, func(b *basket) { b.N, b.Note = 0, "" }, `{'n':0}`},
		"omitted, respelled":  {`{'NOTE':''}`, func(b *basket) { b.Note = "a" }, `{'NOTE':'a'}`},
		"stored twice":        {`{'n':1,'N':2}`, func(b *basket) { b.N++ }, `{'n':3,'N':3}`},
		"omitzero, from zero": {`{'prefs':{'lang':'fr'}}`, func(b *basket) { b.Prefs.Theme = "dark" }, `{'prefs':{'lang':'fr','theme':'dark'}}`},
		"omitzero, to zero":   {`{'prefs':{'theme':'dark','lang':'fr'}}`, func(b *basket) { b.Prefs.Theme = "" }, `{'prefs':{'lang':'fr'}}`},
		"omitzero, emptied":   {`{'prefs':{'theme':'dark'}}`, func(b *basket) { b.Prefs.Theme = "" }, `{}`},
		"a pointer, edited":   {`{'backup':{'lang':'fr'}}`, func(b *basket) { b.Backup.Theme = "a" }, `{'backup':{'lang':'fr','theme':'a'}}`},
		"a pointer, to nil":   {`{'backup':{'lang':'fr'}}`, func(b *basket) { b.Backup = nil }, `{}`},
		"a pointer, from nil": {`{'backup':null}`, func(b *basket) { b.Backup = &prefs{} }, `{'backup':{'theme':''}}`},
		"an optional, unset":  {`{'maybe':{'theme':'a','lang':'fr'}}`, func(b *basket) { b.Maybe = optional{} }, `{}`},
		"a map's entry":       {`{'byName':{'a':{'x':1},'A':{'x':2}}}`, func(b *basket) { delete(b.ByName, "a") }, `{'byName':{'A':{'x':2}}}`},
		"embedded, from nil":  {`{}`, func(b *basket) { b.Trail = &Trail{} }, `{'by':''}`},
		"embedded, to nil":    {`{'BY':'a','x':1}`, func(b *basket) { b.Trail = nil }, `{'x':1}`},
		"big numbers": {
			`{'wei':99999999999999999999,'rates':[0.1000000000000000055,1e0]}`,
			func(b *basket) { b.Wei.Add(&b.Wei, big.NewInt(1)); b.Rates = []float64{1, 2, 0.1} },
			`{'wei':100000000000000000000,'rates':[1e0,2,0.1000000000000000055]}`,
		},
		"free JSON": {
			`{'free':{'a':[{'k':'x'},{'k':'y'}],'n':1.50,'z':null},'raw':{'a':1,'b':[{'k':'x'}]}}`,
			func(b *basket) {
				b.Free["a"], b.Free["N"], b.Raw = []any{prefs{}}, nil, []byte(`{"b":[{"k":"y"}], "a":1}`)
				delete(b.Free, "z")
			},
			`{'free':{'a':[{'theme':''}],'n':1.50,'N':null},'raw':{'a':1,'b':[{'k':'y'}]}}`,
		},
	})
}

func TestModifyStoresWhatReadsBackThroughATypesOwnMethods(t *testing.T) {
	checkMerges(t, map[string]mergeCase{
		"a set":         {`{'roles':['owner','member']}`, func(b *basket) { delete(b.Roles, "owner") }, `{'roles':['member']}`},
		"a tidied set":  {`{'roles':['Owner','Member']}`, func(b *basket) { delete(b.Roles, "owner") }, `{'roles':['member']}`},
		"a set's twins": {`{'roles':['b','a','b']}`, func(b *basket) { b.Roles["c"] = true }, `{'roles':['a','b','c']}`},
		"sorted objects": {
			`{'sorted':[{'name':'b','x':2},{'name':'a','x':1}]}`, func(b *basket) { b.Sorted[0].Qty = 5 },
			`{'sorted':[{'name':'a','x':1},{'name':'b','x':2,'qty':5}]}`,
		},
		"a default that follows": {`{'person':{'Name':'a','x':1}}`, func(b *basket) { b.Person.Name = "b" }, `{'person':{'Name':'b','x':1,'Nick':'a'}}`},
		"only that attribute":    {`{'person':{'Name':'a'},'n':1}`, func(b *basket) { b.Person.Name, b.N = "b", 2 }, `{'person':{'Name':'b','Nick':'a'},'n':2}`},
		"a hidden field's case":  {`{'maybe':{'THEME':'a'}}`, func(b *basket) { b.Maybe.value.Theme = "b" }, `{'maybe':{'THEME':'b'}}`},
		"an old name that wins":  {`{'person':{'login':'a'}}`, func(b *basket) { b.Person.Name = "b" }, "person"},
	})
	got, err := modify(`{"sealed":"a#1","x":1}`, func(b *basket) { b.Sealed += "b" })
	require.NoError(t, err)
	assert.Regexp(t, `^{"sealed":"ab#\d+","x":1}$`, got)
}

// linesCase has the function put the lines in left in place of those that are stored.
func linesCase(stored, left, want string) mergeCase {
	if strings.HasPrefix(want, "[") {
		want = "{'lines':" + want + "}"
	}
	return mergeCase{"{'lines':" + stored + "}", func(b *basket) {
		b.Lines = nil
		_ = json.Unmarshal([]byte(strings.ReplaceAll(left, "'", `"`)), &b.Lines) // a slip fails the case
	}, want}
}

func TestAnElementKeepsItsUnknownAttributes(t *testing.T) {
	const (
		named    = `[{'name':'a','qty':1,'x':1},{'name':'b','qty':2,'x':2}]`
		numbered = `[{'id':1,'name':'a','x':1},{'id':2,'name':'b','x':2}]`
		twins    = `[{'name':'a','x':1},{'name':'b'},{'name':'a','x':2}]`
	)
	checkMerges(t, map[string]mergeCase{
		"edits":             linesCase(named, `[{'name':'a','qty':2},{'name':'b','qty':1}]`, `[{'name':'a','qty':2,'x':1},{'name':'b','qty':1,'x':2}]`),
		"an edit, appended": linesCase(named, `[{'name':'a','qty':1},{'name':'b','qty':3},{'name':'c','qty':2}]`, `[{'name':'a','qty':1,'x':1},{'name':'b','qty':3,'x':2},{'name':'c','qty':2}]`),
		"a move":            linesCase(named, `[{'name':'b','qty':2},{'name':'a','qty':1}]`, `[{'name':'b','qty':2,'x':2},{'name':'a','qty':1,'x':1}]`),
		"a queue":           linesCase(named, `[{'name':'b','qty':2},{'name':'c','qty':1}]`, `[{'name':'b','qty':2,'x':2},{'name':'c','qty':1}]`),
		"all removed":       linesCase(named, `[]`, `[]`),
		"a new state": linesCase(`[{'name':'a','state':'new','x':1},{'name':'b','state':'paid','x':2}]`,
			`[{'name':'a','state':'paid'},{'name':'b','state':'sent'}]`, `[{'name':'a','state':'paid','x':1},{'name':'b','state':'sent','x':2}]`),
		"a state comes first":  linesCase(`[{'state':'new','city':'a','x':1}]`, `[{'state':'old','city':'a'}]`, `[{'state':'old','city':'a','x':1}]`),
		"a role comes first":   linesCase(`[{'role':'a','city':'c','x':1}]`, `[{'role':'b','city':'c'}]`, `[{'role':'b','city':'c','x':1}]`),
		"a title comes last":   linesCase(`[{'city':'a','title':'t','x':1}]`, `[{'city':'b','title':'t'}]`, `[{'city':'b','title':'t','x':1}]`),
		"a state and a number": linesCase(`[{'state':'new','qty':1,'x':1}]`, `[{'state':'old','qty':1}]`, `[{'state':'old','qty':1,'x':1}]`),
		"only numbers": linesCase(`[{'qty':1,'size':1,'x':1},{'qty':2,'size':1,'x':2}]`,
			`[{'qty':5,'size':1},{'qty':6,'size':1}]`, `[{'qty':5,'size':1,'x':1},{'qty':6,'size':1,'x':2}]`),
		"numbers, appended": linesCase(`[{'qty':1,'size':7,'x':1}]`, `[{'qty':1,'size':8},{'qty':2,'size':7}]`, `[{'qty':1,'size':8,'x':1},{'qty':2,'size':7}]`),
		"an ID, given":      linesCase(`[{'name':'a','x':1}]`, `[{'id':7,'name':'a'}]`, `[{'name':'a','x':1,'id':7}]`),
		"by ID, sorted":     linesCase(numbered, `[{'id':2,'name':'y'},{'id':1,'name':'z'}]`, `[{'id':2,'name':'y','x':2},{'id':1,'name':'z','x':1}]`),
		"by ID, one gone":   linesCase(numbered, `[{'id':1,'name':'z'}]`, `[{'id':1,'name':'z','x':1}]`),
		"by ID, one ahead":  linesCase(numbered, `[{'id':3},{'id':1,'name':'z'},{'id':2,'name':'b'}]`, `[{'id':3},{'id':1,'name':'z','x':1},{'id':2,'name':'b','x':2}]`),
		"by ID, all new":    linesCase(numbered, `[{'id':3}]`, `[{'id':3}]`),
		"first twin gone":   linesCase(twins, `[{'name':'b'},{'name':'a'}]`, `[{'name':'b'},{'name':'a','x':2}]`),
		"last twin gone":    linesCase(twins, `[{'name':'a'},{'name':'b'}]`, `[{'name':'a','x':1},{'name':'b'}]`),
		"a twin edited":     linesCase(twins, `[{'name':'a','qty':1},{'name':'b'},{'name':'a'}]`, `[{'name':'a','x':1,'qty':1},{'name':'b'},{'name':'a','x':2}]`),
		"twins, one ahead":  linesCase(`[{'x':1},{'x':2}]`, `[{'qty':1},{},{}]`, `[{'qty':1},{'x':1},{'x':2}]`),
		"twins in all":      linesCase(`[{'x':1},{'x':1}]`, `[{}]`, `[{'x':1}]`),
		"nothing unknown":   linesCase(`[{'NAME':'a','qty':0,'state':null},{'name':'b','parts':[]}]`, `[{'name':'c'}]`, `[{'name':'c'}]`),
		"unknown elsewhere": linesCase(`[{'name':'a','x':1},{'name':'b'}]`, `[{'name':'a'},{'name':'c'}]`, `[{'name':'a','x':1},{'name':'c'}]`),
		"nested": linesCase(`[{'name':'a','parts':[{'name':'p','x':1},{'name':'q','x':2}]}]`,
			`[{'name':'a','parts':[{'name':'q'}]}]`, `[{'name':'a','parts':[{'name':'q','x':2}]}]`),
		"in an array": {`{'grid':[[{'qty':1,'x':1}],[]]}`, func(b *basket) { b.Grid[0][0].Qty++ }, `{'grid':[[{'qty':2,'x':1}],[]]}`},
		"set to nil":  {`{'refs':[{'x':1},{'qty':1,'x':2}]}`, func(b *basket) { b.Refs[0] = nil }, `{'refs':[null,{'qty':1,'x':2}]}`},
		"a long pair": {`{'pair':[{'x':1},{'x':2},{'x':3}]}`, func(b *basket) { b.Pair[1].Qty++ }, `{'pair':[{'x':1},{'x':2,'qty':1},{'x':3}]}`},
		"a half pair": {`{'pair':[{'x':1}]}`, func(b *basket) { b.Pair[0].Qty++ }, `{'pair':[{'x':1,'qty':1},{}]}`},

		"replaced":                     linesCase(named, `[{'name':'a','qty':1},{'name':'c','qty':2}]`, "lines.1.x"),
		"edited and sorted":            linesCase(named, `[{'name':'b','qty':3},{'name':'a','qty':4}]`, "lines.0.x"),
		"edited, one gone":             linesCase(named, `[{'name':'a','qty':3}]`, "lines.0.x"),
		"edited, one ahead":            linesCase(named, `[{'name':'c'},{'name':'a','qty':3},{'name':'b','qty':2}]`, "lines.0.x"),
		"edited and moved":             linesCase(named, `[{'name':'b','qty':2},{'name':'a','qty':3}]`, "lines.0.x"),
		"a new ID":                     linesCase(numbered, `[{'id':1,'name':'a'},{'id':3,'name':'b'}]`, "lines.1.x"),
		"renumbered":                   linesCase(numbered, `[{'id':1,'name':'b'}]`, "lines.0.x"),
		"a common label":               linesCase(`[{'city':'a','shop':'s'},{'city':'a','shop':'t','x':0}]`, `[{'city':'a','shop':'s'},{'city':'a','shop':'u'}]`, "lines.1.x"),
		"a new name":                   linesCase(`[{'name':'a','state':'new','x':1}]`, `[{'name':'b','state':'new'}]`, "lines.0.x"),
		"a new title":                  linesCase(`[{'city':'a','shop':'s','x':1}]`, `[{'city':'b','shop':'s'}]`, "lines.0.x"),
		"only the state stays":         linesCase(`[{'state':'new','city':'a','x':1}]`, `[{'state':'new','city':'b'}]`, "lines.0.x"),
		"only the role stays":          linesCase(`[{'role':'a','city':'c','x':1}]`, `[{'role':'a','city':'d'}]`, "lines.0.x"),
		"a new role, and nothing else": linesCase(`[{'role':'a','qty':1,'x':1}]`, `[{'role':'b','qty':1}]`, "lines.0.x"),
		"numbers, one ahead":           linesCase(`[{'qty':1,'size':7,'x':1}]`, `[{'qty':2,'size':7},{'qty':1,'size':8}]`, "lines.0.x"),
		"replaced deep down":           linesCase(`[{'name':'a','parts':[{'name':'p','x':1}]}]`, `[{'name':'a','parts':[{'name':'q'}]}]`, "lines.0.parts.0.x"),
		"labels, crossed":              linesCase(`[{'city':'a','shop':'s','x':1},{'city':'b','shop':'t','x':2}]`, `[{'city':'a','shop':'t'},{'city':'b','shop':'s'}]`, "lines.0.x"),
		"namesakes, sorted": linesCase(`[{'name':'a','city':'c','x':1},{'name':'a','city':'d','x':2}]`,
			`[{'name':'a','city':'d','qty':1},{'name':'a','city':'c','qty':1}]`, "lines.0.x"),
		"names, renumbered": linesCase(`[{'name':'day 1','city':'c','x':1},{'name':'day 2','city':'d','x':2}]`,
			`[{'name':'day 1','city':'d'},{'name':'day 2','city':'c'}]`, "lines.0.x"),
		"a namesake ahead":  linesCase(`[{'name':'a','size':7,'x':1}]`, `[{'name':'a','size':8},{'name':'a','size':7,'qty':1}]`, "lines.0.x"),
		"numbers, sorted":   linesCase(`[{'qty':1,'size':7,'x':1},{'qty':1,'size':8,'x':2}]`, `[{'qty':1,'size':8,'state':'s'},{'qty':1,'size':7,'state':'s'}]`, "lines.0.x"),
		"nothing in common": linesCase(`[{'qty':1,'size':2,'x':1}]`, `[{'qty':3,'size':4}]`, "lines.0.x"),
		"which twin":        linesCase(`[{'x':1},{'x':2}]`, `[{}]`, "lines.0.x"),
		"unknown deep down": linesCase(`[{'name':'a','parts':[{'x':1}]}]`, `[{'name':'b','parts':[{}]}]`, "lines.0.parts.0.x"),
		"in a map":          {`{'lists':{'k':[{'name':'a','x':1}]}}`, func(b *basket) { b.Lists["k"][0].Name = "b" }, "lists.k.0.x"},
	})
}

func TestUnknownAttributesFollowAnElementToAnotherArray(t *testing.T) {
	moveAll := func(b *basket) { b.Lists["k"], b.Lines = append(b.Lists["k"], b.Lines...), nil }
	checkMerges(t, map[string]mergeCase{
		"forwards": {
			`{'lines':[{'name':'a','x':1}],'lists':{'k':[{'name':'b','x':2}]}}`, moveAll,
			`{'lines':null,'lists':{'k':[{'name':'b','x':2},{'name':'a','x':1}]}}`,
		},
		"backwards, to a new array": {
			`{'refs':null,'lines':[{'name':'a','x':1},{'name':'b','x':2}]}`,
			func(b *basket) { b.Refs, b.Lines = []*entry{&b.Lines[0]}, b.Lines[1:] },
			`{'refs':[{'name':'a','x':1}],'lines':[{'name':'b','x':2}]}`,
		},
		"only to one": {
			`{'lines':[{'name':'a','x':1}],'lists':{}}`,
			func(b *basket) { b.Lines = append(b.Lines, b.Lines[0]); moveAll(b) },
			`{'lines':null,'lists':{'k':[{'name':'a','x':1},{'name':'a'}]}}`,
		},
		"between named elements": linesCase(`[{'name':'todo','x':1,'parts':[{'id':1,'name':'p','x':3}]},{'name':'done','x':2}]`,
			`[{'name':'todo'},{'name':'done','parts':[{'id':1,'name':'p'}]}]`,
			`[{'name':'todo','x':1},{'name':'done','x':2,'parts':[{'id':1,'name':'p','x':3}]}]`),
		"not to a copy": {
			`{'lines':[{'name':'a','x':1}],'lists':{}}`, func(b *basket) { b.Lists["k"] = b.Lines },
			`{'lines':[{'name':'a','x':1}],'lists':{'k':[{'name':'a'}]}}`,
		},
		"not out of a removed element": {
			`{'lines':[{'name':'a','parts':[{'name':'p','x':1}]}],'lists':{}}`,
			func(b *basket) { b.Lists["k"], b.Lines = []entry{{Name: "p"}}, nil },
			`{'lines':null,'lists':{'k':[{'name':'p'}]}}`,
		},
		"not to another type": {
			`{'lines':[{'name':'a','x':1}],'free':{}}`, func(b *basket) { b.Free["k"], b.Lines = b.Lines, nil },
			`{'lines':null,'free':{'k':[{'name':'a'}]}}`,
		},
		"edited, with nothing unknown": {
			`{'lines':[{'id':1},{'id':2,'x':2}],'lists':{}}`, func(b *basket) { b.Lines[0].Qty++; moveAll(b) },
			`{'lines':null,'lists':{'k':[{'id':1,'qty':1},{'id':2,'x':2}]}}`,
		},

		"edited, by its ID": {`{'lines':[{'id':1,'x':1}],'lists':{}}`, func(b *basket) { b.Lines[0].Qty++; moveAll(b) }, "lines.0.x"},
		"which twin":        {`{'lines':[{'name':'a'},{'name':'a','x':1}],'lists':{}}`, func(b *basket) { b.Lines = b.Lines[1:]; moveAll(b) }, "lines.1.x"},
	})
}

var rounds = flag.Int("rounds", 45, "how many random changes to merge")

// Each stored entry has its name in an unknown attribute too, which shows where that ends up.
func TestWhatModifyWritesReadsBackAndNoUnknownAttributeMoves(t *testing.T) {
	random := rand.New(rand.NewPCG(25, 1))
	names := 0
	newEntry := func(withID bool) entry {
		names++
		e := entry{Name: fmt.Sprint("e", names), State: []string{"", "new"}[random.IntN(2)], Qty: random.IntN(3)}
		if withID {
			e.ID = names
		}
		return e
	}
	storedEntries := func(withID, withUnknown bool) string {
		var list []string
		for range random.IntN(5) {
			e := newEntry(withID)
			text := fmt.Sprintf(`{"id":%d,"name":%q,"state":%q,"qty":%d`, e.ID, e.Name, e.State, e.Qty)
			if withUnknown {
				text += fmt.Sprintf(`,"of":%q`, e.Name)
			}
			list = append(list, text+"}")
		}
		random.Shuffle(len(list), func(i, j int) { list[i], list[j] = list[j], list[i] })
		return "[" + strings.Join(list, ",") + "]"
	}
	changeEntries := func(list []entry, withID bool) []entry {
		for range random.IntN(3) {
			at := random.IntN(len(list) + 1)
			switch step := random.IntN(4); {
			case step == 0 || at == len(list):
				list = slices.Insert(list, at, newEntry(withID))
			case step == 1:
				list = slices.Delete(list, at, at+1)
			case step == 2:
				list[at].Qty += 3
			default:
				slices.Reverse(list[at:])
			}
		}
		return list
	}

	written := 0
	for round := range *rounds {
		withID, withUnknown := round%2 == 0, round%3 != 0
		stored := fmt.Sprintf(`{"lines":%s,"sorted":%s,"lists":{"k":%s},"roles":["c","B","a"],"prefs":{"theme":"a","lang":"fr"},"person":{"name":"a"},"free":{"a":[1,1]}}`,
			storedEntries(withID, withUnknown), storedEntries(withID, withUnknown), storedEntries(withID, withUnknown))
		var left []byte
		got, err := modify(stored, func(b *basket) {
			b.Lines = changeEntries(b.Lines, withID)
			b.Sorted = changeEntries(b.Sorted, withID)
			b.Lists["k"] = changeEntries(b.Lists["k"], withID)
			if withID { // without one, an element that is edited too can't be followed
				kept := random.IntN(len(b.Lines) + 1)
				b.Lists["k"] = append(b.Lists["k"], b.Lines[kept:]...)
				b.Lines = b.Lines[:kept]
			}
			delete(b.Roles, string(rune('a'+random.IntN(4))))
			b.Prefs.Theme = "ab"[:random.IntN(3)]
			b.Person.Name = "ab"[:random.IntN(3)]
			b.Free["aA"[random.IntN(2):]] = random.Perm(2)
			left, _ = json.Marshal(b)
		})
		if err != nil {
			require.True(t, withUnknown, "%s to %s: %v", stored, left, err)
			require.ErrorContains(t, err, `.of"`)
			require.Empty(t, got)
			continue
		}
		written++
		var back basket
		require.NoError(t, json.Unmarshal([]byte(got), &back))
		again, err := json.Marshal(&back)
		require.NoError(t, err)
		require.JSONEq(t, string(left), string(again), stored)
		require.Contains(t, got, `"lang":"fr"`)

		type marked []struct{ Name, Of string }
		var marks struct {
			Lines, Sorted marked
			Lists         struct{ K marked }
		}
		require.NoError(t, json.Unmarshal([]byte(got), &marks))
		for _, e := range slices.Concat(marks.Lines, marks.Sorted, marks.Lists.K) {
			require.Equal(t, strings.Contains(stored, `"of":"`+e.Name+`"`), e.Of != "", "%s to %s", stored, got)
			require.Contains(t, []string{"", e.Name}, e.Of, "%s to %s", stored, got)
		}
	}
	assert.Greater(t, written, *rounds*2/3, "refusing everything would pass the rest")
}
