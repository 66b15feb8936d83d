package merge_test

import (
	"encoding/json"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale/internal/merge"
)

func TestWhichElementAChangedOneCameFrom(t *testing.T) {
	checkMerges(t, map[string]mergeCase{
		"twins keep their order when they move":          linesCase(`[{'x':1},{'x':2},{'id':3}]`, `[{'id':3},{},{}]`, `[{'id':3},{'x':1},{'x':2}]`),
		"a twin that is put in front is the new one":     linesCase(`[{'qty':2,'x':1},{'qty':3,'x':2}]`, `[{'qty':3},{'qty':2},{'qty':3}]`, `[{'qty':3},{'qty':2,'x':1},{'qty':3,'x':2}]`),
		"no element gives its attributes to two":         linesCase(`[{'qty':1},{'qty':2},{'x':3}]`, `[{'qty':1},{},{},{'qty':2},{}]`, `[{'qty':1},{},{},{'qty':2},{'x':3}]`),
		"a twin that moves follows one that stays":       linesCase(`[{'qty':7},{'x':2},{'x':3}]`, `[{},{},{'qty':7},{}]`, `[{'x':3},{'x':2},{'qty':7},{}]`),
		"twins that are all removed are in no doubt":     linesCase(`[{'qty':1},{'qty':1,'x':2}]`, `[]`, `[]`),
		"an element may gain its only label":             linesCase(`[{'x':1}]`, `[{'city':'c'}]`, `[{'x':1,'city':'c'}]`),
		"an element may lose its only label":             linesCase(`[{'id':3,'x':1}]`, `[{}]`, `[{'x':1}]`),
		"a shared ID in place makes up for a new name":   linesCase(`[{'id':1,'name':'c','x':1}]`, `[{'id':1,'name':'a'},{'id':1,'name':'b'}]`, `[{'id':1,'name':'a','x':1},{'id':1,'name':'b'}]`),
		"an ID in place is trusted, whatever the rest":   linesCase(`[{'id':1,'name':'a','x':1},{'id':2,'name':'b','x':2}]`, `[{'id':1,'name':'b'},{'id':2,'name':'a'}]`, `[{'id':1,'name':'b','x':1},{'id':2,'name':'a','x':2}]`),
		"an element isn't pushed back onto an old place": linesCase(`[{'name':'a','shop':'t','x':1},{'name':'a'}]`, `[{'shop':'t'},{'name':'a','shop':'s'}]`, `[{'shop':'t','x':1},{'name':'a','shop':'s'}]`),
		"a swap that explains less is ruled out":         linesCase(`[{'qty':8},{'city':'d','qty':7,'x':2}]`, `[{'qty':7},{'city':'d','qty':8}]`, `[{'qty':7},{'city':'d','qty':8,'x':2}]`),
		"a value that others have makes no lookalike":    linesCase(`[{'qty':2,'size':7,'x':1},{'qty':3,'size':7}]`, `[{'qty':3,'size':7},{'qty':1,'size':7}]`, `[{'qty':3,'size':7},{'qty':1,'size':7}]`),
		"an element with another ID is no lookalike":     linesCase(`[{'id':1,'name':'a','x':1},{'id':2}]`, `[{'id':2},{'id':3,'name':'a'}]`, `[{'id':2},{'id':3,'name':'a'}]`),
		"a new element in another gap is no edit":        linesCase(`[{'qty':1},{'name':'a','x':2}]`, `[{'name':'b'},{'qty':1}]`, `[{'name':'b'},{'qty':1}]`),

		"a new element in the same gap may be an edit":   linesCase(`[{'name':'a','x':1},{'name':'b'}]`, `[{'name':'c'}]`, "lines.0.x"),
		"an ID that two elements had names neither":      linesCase(`[{'id':1,'city':'d','x':1},{'id':1,'city':'c','x':2}]`, `[{'id':1,'city':'c','qty':1}]`, "lines.0.x"),
		"an ID that moves to another's rest is disputed": linesCase(`[{'id':1,'name':'a'},{'id':2,'name':'b','x':2}]`, `[{'id':2,'name':'a'},{'id':3,'name':'c'}]`, "lines.1.x"),
		"so is the element whose rest that was":          linesCase(`[{'x':1},{'id':3}]`, `[{'id':3},{'id':2}]`, "lines.0.x"),
		"a rival that fits better forbids an edit":       linesCase(`[{'qty':3,'x':1},{'shop':'s','qty':2}]`, `[{'qty':2},{'shop':'s','qty':1}]`, "lines.0.x"),
		"a label counts for more than a number":          linesCase(`[{'qty':7,'x':1},{'shop':'t','qty':8}]`, `[{'shop':'t','qty':7},{'qty':8}]`, "lines.0.x"),
		"a name that two elements had names neither":     linesCase(`[{'name':'a','city':'c','x':1},{'name':'a','city':'d'}]`, `[{'name':'a','city':'d','qty':1},{'name':'b'}]`, "lines.0.x"),
		"the values within a list are evidence too":      linesCase(`[{'parts':[{'name':'p'},{'name':'q'}],'x':1},{'qty':1}]`, `[{'qty':1},{'parts':[{'name':'p'}]}]`, "lines.0.x"),

		"an element that is set to nil is in no doubt": {`{'refs':[{'name':'a','qty':1,'x':1}]}`, func(b *basket) { b.Refs[0] = nil }, `{'refs':[null]}`},
		"a list in the same gap may be an edit":        {`{'grid':[[{'name':'a','x':1}],[]]}`, func(b *basket) { b.Grid = [][]entry{{{Name: "b"}}} }, "grid.0.0.x"},
	})
}

type (
	// depot has the kinds of field that basket and shop lack.
	depot struct {
		*depot //nolint:unused // A type that embeds itself must not be walked forever.

		Lines  []entry          `json:"lines,omitempty"`
		Labels []label          `json:"labels,omitempty"`
		Behind *[]entry         `json:"behind,omitempty"`
		Refs   []*entry         `json:"refs,omitempty"`
		Pair   [2]entry         `json:"pair,omitzero"`
		Grid   [][]entry        `json:"grid,omitempty"`
		Spare  [][]entry        `json:"spare,omitempty"`
		Sorted sortedEntries    `json:"sorted,omitempty"`
		Themes themeSet         `json:"themes,omitempty"`
		Home   address          `json:"home"`
		Homes  []address        `json:"homes,omitempty"`
		Maybe  optional         `json:"maybe,omitzero"`
		Crates []crate          `json:"crates,omitempty"`
		ByName map[string]prefs `json:"byName,omitempty"`
		Person person           `json:"person"`
		Shelf  shelf            `json:"shelf,omitzero"`
		Free   any              `json:"free,omitempty"`
	}
	// shelf hides the Top of its rack, and has a holder only behind a nil pointer.
	shelf struct {
		rack
		*crate
		Top line `json:"top"`
	}
	rack struct {
		Top line `json:"top"`
	}
	label struct {
		Name string `json:"name"`
	}
	address struct {
		City   string `json:"city"`
		Street string `json:"street"`
		Floor  int    `json:"floor,omitzero"`
		Local  int    `json:"-"`
	}
	// crate carries its own unknown members, but can't reach those within its fields.
	crate struct {
		Rest
		Name   string              `json:"name"`
		Maybe  optional            `json:"maybe,omitzero"`
		Sorted sortedEntries       `json:"sorted,omitempty"`
		ByAddr map[netip.Addr]line `json:"byAddr,omitempty"`
		note   string
	}
	themeSet map[string]bool // stored as a list of prefs
)

func (s themeSet) MarshalJSON() ([]byte, error) {
	var list []prefs
	for _, name := range slices.Sorted(maps.Keys(s)) {
		list = append(list, prefs{name})
	}
	return json.Marshal(list)
}

func (s *themeSet) UnmarshalJSON(data []byte) error {
	var list []prefs
	err := json.Unmarshal(data, &list)
	*s = themeSet{}
	for _, p := range list {
		(*s)[p.Theme] = true
	}
	return err
}

func TestWhatATypeKnowsOfAStoredValue(t *testing.T) {
	replaceCrate := func(d *depot) { d.Crates[0] = crate{Name: "b"} }
	// want is a document, or else the path that a refusal names.
	for _, c := range []struct {
		rule, stored string
		change       func(*depot)
		want         string
	}{
		{"a struct that wasn't stored gets only the field that changed", `{}`, func(d *depot) { d.Home.City = "c" }, `{'home':{'city':'c'}}`},
		{"a field that omitzero leaves out is known", `{'homes':[{'city':'a','floor':0}]}`, func(d *depot) { d.Homes[0].City = "b" }, `{'homes':[{'city':'b','street':''}]}`},
		{"a field that JSON ignores isn't", `{'homes':[{'city':'a','Local':1}]}`, func(d *depot) { d.Homes[0].City = "b" }, "homes.0.Local"},
		{"a field is known through a pointer", `{'refs':[{'name':'a','qty':0}]}`, func(d *depot) { d.Refs[0].Name = "b" }, `{'refs':[{'name':'b'}]}`},
		{"and in a list behind a pointer", `{'behind':[{'name':'a','qty':0}]}`, func(d *depot) { (*d.Behind)[0].Name = "b" }, `{'behind':[{'name':'b'}]}`},
		{"a map that is set to nil goes whole", `{'byName':{'a':{'x':1}}}`, func(d *depot) { d.ByName = nil }, `{}`},
		{"a new key in another case is another key", `{'byName':{'a':{'x':1}}}`, func(d *depot) { d.ByName["A"] = prefs{} }, `{'byName':{'a':{'x':1},'A':{'theme':''}}}`},
		{"an optional value that is set is written whole", `{'maybe':null}`, func(d *depot) { d.Maybe.value = &prefs{} }, `{'maybe':{'theme':''}}`},
		{"so is one with JSON methods that wasn't stored", `{}`, func(d *depot) { d.Person.Nick = "n" }, `{'person':{'Name':'','Nick':'n'}}`},
		{"a list may give way to an object", `{'free':[1]}`, func(d *depot) { d.Free = label{"a"} }, `{'free':{'name':'a'}}`},
		{"an object may give way to a list", `{'free':{'a':1}}`, func(d *depot) { d.Free = []int{1} }, `{'free':[1]}`},

		{"a set may drop a twin with nothing unknown", `{'themes':[{'theme':'a'},{'theme':'a'}]}`, func(d *depot) { d.Themes["b"] = true }, `{'themes':[{'theme':'a'},{'theme':'b'}]}`},
		{"but not one with an unknown attribute", `{'themes':[{'theme':'a'},{'theme':'a','x':1}]}`, func(d *depot) { d.Themes["b"] = true }, "themes.1.x"},
		{"a refusal names the stored place of a sorted element", `{'sorted':[{'name':'b','x':1},{'name':'a'}]}`, func(d *depot) { d.Sorted[0].Name = "c" }, "sorted.0.x"},
		{
			"sorted elements with no value of their own are known by all their values",
			`{'sorted':[{'name':'b','qty':1,'x':1},{'name':'a','qty':1,'x':2},{'name':'b','qty':2,'x':3},{'name':'a','qty':2,'x':4}]}`,
			func(d *depot) { d.Sorted = append(d.Sorted, entry{Name: "c"}) },
			`{'sorted':[{'name':'a','qty':1,'x':2},{'name':'a','qty':2,'x':4},{'name':'b','qty':1,'x':1},{'name':'b','qty':2,'x':3},{'name':'c'}]}`,
		},
		{
			"a Go array reads the first elements of a longer one", `{'pair':[{'qty':0,'x':1},{'qty':1},{'qty':2}]}`,
			func(d *depot) { d.Pair[1].Size = 1 }, `{'pair':[{'qty':0,'x':1},{'qty':1,'size':1},{'qty':2}]}`,
		},

		{"an equal element of another type inherits nothing", `{'lines':[{'name':'a','x':1}]}`, func(d *depot) { d.Lines, d.Labels = nil, []label{{"a"}} }, `{'labels':[{'name':'a'}]}`},
		{"a list takes its attributes to another list of lists", `{'grid':[[{'name':'a','x':1}]]}`, func(d *depot) { d.Grid, d.Spare = nil, d.Grid }, `{'spare':[[{'name':'a','x':1}]]}`},
		{
			"an element that changes lists doesn't hide a refusal", `{'lines':[{'name':'a','x':1}],'refs':[],'homes':[{'city':'a','x':2}]}`,
			func(d *depot) { d.Refs, d.Lines, d.Homes[0].City = []*entry{&d.Lines[0]}, nil, "b" }, "homes.0.x",
		},

		{"a hidden field carries nothing", `{'shelf':{'top':{'x':1}}}`, func(d *depot) { d.Shelf.Top = line{ID: 1} }, `{'shelf':{'top':{'id':1}}}`},
		{
			"a member with an unexported field's name is carried", `{'crates':[{'name':'a','note':1}]}`,
			func(d *depot) { d.Crates[0].note = "n"; d.Crates = append(d.Crates, d.Crates[0]) }, `{'crates':[{'name':'a','note':1},{'name':'a','note':1}]}`,
		},
		{"nothing carries what is in an object with JSON methods", `{'crates':[{'name':'a','maybe':{'x':1}}]}`, replaceCrate, "crates.0.maybe.x"},
		{"nor what is in a list with JSON methods", `{'crates':[{'name':'a','sorted':[{'x':1}]}]}`, replaceCrate, "crates.0.sorted.0.x"},
		{"nor what is under a key that is spelled another way", `{'crates':[{'name':'a','byAddr':{'0::1':{'x':1}}}]}`, replaceCrate, "crates.0.byAddr.0::1"},
		{
			"unchanged carriers keep what is stored when they move", `{'crates':[{'name':'a','sorted':null},{'name':'b'}]}`,
			func(d *depot) { slices.Reverse(d.Crates) }, `{'crates':[{'name':'b'},{'name':'a','sorted':null}]}`,
		},
		{
			"changed carriers are known by what they carry", `{'crates':[{'name':'a','sorted':null,'x':1},{'name':'b','x':2}]}`,
			func(d *depot) { d.Crates = d.Crates[1:]; d.Crates[0].Name = "c" }, `{'crates':[{'name':'c','x':2}]}`,
		},
	} {
		got, err := modify(strings.ReplaceAll(c.stored, "'", `"`), c.change)
		if strings.HasPrefix(c.want, "{") {
			require.NoError(t, err, c.rule)
			assert.Equal(t, c.want, strings.ReplaceAll(got, `"`, "'"), c.rule)
			continue
		}
		require.ErrorContains(t, err, `"`+c.want+`"`, "%s: %s", c.rule, got)
	}
}

func TestWhichNamesFillOneField(t *testing.T) {
	goType := reflect.TypeFor[address]()
	assert.True(t, merge.SameField(goType, "CITY", "city"), "a field's name in two cases does")
	assert.False(t, merge.SameField(goType, "street", "city"), "two fields' names don't")
	assert.False(t, merge.SameField(goType, "ZIP", "zip"), "names that no field has don't")
}
