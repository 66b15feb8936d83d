package merge_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale/internal/merge"
)

type (
	// shop holds lines in every kind of place, so that one type serves every case.
	shop struct {
		Rest
		Lines  []line              `json:"lines,omitempty"`
		Saved  []*line             `json:"saved,omitempty"`
		Pair   [2]line             `json:"pair,omitzero"`
		First  line                `json:"first,omitzero"`
		Second line                `json:"second"`
		Last   *line               `json:"last,omitempty"`
		ByName map[string]line     `json:"byName,omitempty"`
		ByID   map[int][]line      `json:"byId,omitempty"`
		ByAddr map[netip.Addr]line `json:"byAddr,omitempty"`
		Wishes []wish              `json:"wishes,omitempty"`
		Tagged []taggedLine        `json:"tagged,omitempty"`
		Groups []group             `json:"groups,omitempty"`
		Theme  theme               `json:"theme,omitzero"`
		Sorted sortedLines         `json:"sorted,omitempty"`
		Free   any                 `json:"free,omitempty"`
	}
	line struct {
		Rest
		ID    int    `json:"id,omitempty"`
		Name  string `json:"name,omitempty"`
		User  int    `json:"user,omitempty"`
		Parts []line `json:"parts,omitempty"`
		Box   *box   `json:"box,omitempty"`
	}
	wish struct {
		line
		Note string `json:"note"`
	}
	taggedLine struct {
		Name  string `json:"name"`
		Other Rest   `json:"-"`
	}
	// group and box carry nothing.
	group struct {
		Name  string `json:"name"`
		Lines []line `json:"lines"`
	}
	box struct {
		Size int `json:"size"`
	}
	theme struct {
		Rest
		Color string `json:"color"`
	}
	sortedLines []line
)

func (t theme) IsZero() bool { return t.Color == "" }

func (s sortedLines) MarshalJSON() ([]byte, error) {
	byName := func(a, b line) int { return strings.Compare(a.Name, b.Name) }
	return json.Marshal(slices.SortedFunc(slices.Values(s), byName))
}

// modifyShop writes ' for " in both documents.
func modifyShop(stored string, change func(*shop)) (string, error) {
	got, err := modify(strings.ReplaceAll(stored, "'", `"`), change)
	return strings.ReplaceAll(got, `"`, "'"), err
}

func TestUnknownFieldsGoWhereTheirStructGoes(t *testing.T) {
	const (
		one = `{'lines':[{'name':'a','x':1}]}`
		two = `{'lines':[{'name':'a','x':1},{'name':'b','x':2}]}`
	)
	take := func(s *shop) line {
		first := s.Lines[0]
		s.Lines = s.Lines[1:]
		return first
	}
	for _, c := range []struct {
		name, stored string
		change       func(*shop)
		want         string
	}{
		{"nothing changes", `{'z':1,'lines':[{'x':1e2,'NAME':'a'}]}`, func(*shop) {}, `{'z':1,'lines':[{'x':1e2,'NAME':'a'}]}`},
		{"a renamed element keeps them", one, func(s *shop) { s.Lines[0].Name = "A" }, `{'lines':[{'name':'A','x':1}]}`},
		{"a renamed element keeps a null", `{'lines':[{'name':'a','user':null,'x':1}]}`, func(s *shop) { s.Lines[0].Name = "A" }, `{'lines':[{'name':'A','user':null,'x':1}]}`},
		{"an edit in place keeps a null", `{'lines':[{'name':'a','user':1,'box':null}]}`, func(s *shop) { s.Lines[0].User++ }, `{'lines':[{'name':'a','user':2,'box':null}]}`},
		{"a null doesn't pass to a neighbour", `{'lines':[{'name':'a','box':null},{'name':'b'}]}`, func(s *shop) { take(s); s.Lines[0].User++ }, `{'lines':[{'name':'b','user':1}]}`},
		{"nor to one with the same attributes", `{'lines':[{'name':'a','box':null,'x':1},{'name':'b','x':1}]}`, func(s *shop) { take(s); s.Lines[0].User++ }, `{'lines':[{'name':'b','user':1,'x':1}]}`},
		{"nor to a replacement", `{'lines':[{'name':'a','box':null}]}`, func(s *shop) { s.Lines[0] = line{Name: "b"} }, `{'lines':[{'name':'b'}]}`},
		{"nor to a twin", `{'lines':[{'name':'a','box':null},{'name':'b'},{'name':'a'}]}`, func(s *shop) { take(s) }, `{'lines':[{'name':'b'},{'name':'a'}]}`},
		{"a replacement has none", `{'lines':[{'user':7,'email':'e'}]}`, func(s *shop) { s.Lines[0] = line{User: 9} }, `{'lines':[{'user':9}]}`},
		{"an equal replacement has none", one, func(s *shop) { s.Lines[0] = line{Name: "a"} }, `{'lines':[{'name':'a'}]}`},
		{"a replacement with the same ID has none", `{'lines':[{'id':1,'x':1}]}`, func(s *shop) { s.Lines[0] = line{ID: 1} }, `{'lines':[{'id':1}]}`},
		{"they can be handed on", one, func(s *shop) { s.Lines[0] = line{Rest: s.Lines[0].Rest, User: 9} }, `{'lines':[{'x':1,'user':9}]}`},
		{"twins can be swapped", `{'lines':[{'x':1},{'x':2}]}`, func(s *shop) { slices.Reverse(s.Lines) }, `{'lines':[{'x':2},{'x':1}]}`},
		{"swapped names leave them in place", two, func(s *shop) { s.Lines[0].Name, s.Lines[1].Name = "b", "a" }, `{'lines':[{'name':'b','x':1},{'name':'a','x':2}]}`},
		{
			"an ID keeps a null apart among equal attributes", `{'lines':[{'id':1,'user':null,'x':1},{'id':2,'x':1}]}`,
			func(s *shop) { s.Lines = []line{s.Lines[1], s.Lines[0]}; s.Lines[0].Name, s.Lines[1].Name = "b", "a" },
			`{'lines':[{'id':2,'x':1,'name':'b'},{'id':1,'user':null,'x':1,'name':'a'}]}`,
		},
		{"a copy has them too", one, func(s *shop) { s.Lines = append(s.Lines, s.Lines[0]) }, `{'lines':[{'name':'a','x':1},{'name':'a','x':1}]}`},
		{"to another array, edited", one, func(s *shop) { s.Saved = []*line{new(take(s))}; s.Saved[0].Name = "A" }, `{'saved':[{'name':'A','x':1}]}`},
		{"to a Go array", one, func(s *shop) { s.Pair[1] = take(s) }, `{'pair':[{},{'name':'a','x':1}]}`},
		{"to a field", one, func(s *shop) { s.First = take(s) }, `{'first':{'name':'a','x':1}}`},
		{"to a field that stays zero otherwise", `{'lines':[{'x':1}]}`, func(s *shop) { s.Second = take(s) }, `{'second':{'x':1}}`},
		{"over a field's own", `{'first':{'x':1},'last':{'y':2}}`, func(s *shop) { *s.Last = s.First }, `{'first':{'x':1},'last':{'x':1}}`},
		{"a field that is reset loses them", `{'first':{'x':1},'second':{'y':2}}`, func(s *shop) { s.First, s.Second = line{}, line{} }, `{'second':{}}`},
		{"a struct that calls itself zero keeps them", `{'theme':{'color':'c','x':1}}`, func(s *shop) { s.Theme.Color = "" }, `{'theme':{'x':1}}`},
		{"to another map key", `{'byName':{'a':{'x':1}}}`, func(s *shop) { s.ByName = map[string]line{"b": s.ByName["a"]} }, `{'byName':{'b':{'x':1}}}`},
		{"between keys that are numbers", `{'byId':{'1':[{'x':1}]}}`, func(s *shop) { s.ByID[2] = s.ByID[1] }, `{'byId':{'1':[{'x':1}],'2':[{'x':1}]}}`},
		{"from a key with a text form", `{'byAddr':{'::1':{'x':1}}}`, func(s *shop) { s.First = s.ByAddr[netip.IPv6Loopback()] }, `{'byAddr':{'::1':{'x':1}},'first':{'x':1}}`},
		{"into an interface", one, func(s *shop) { s.Free = map[string]any{"k": []any{take(s), nil}} }, `{'free':{'k':[{'name':'a','x':1},null]}}`},
		{"out of a removed element", `{'lines':[{'x':1,'parts':[{'y':2}]}]}`, func(s *shop) { s.Lines = s.Lines[0].Parts }, `{'lines':[{'y':2}]}`},
		{"from a member in another case", `{'LINES':[{'x':1}]}`, func(s *shop) { s.First = s.Lines[0] }, `{'LINES':[{'x':1}],'first':{'x':1}}`},
		{"out of an embedded struct", `{'wishes':[{'note':'n','x':1}]}`, func(s *shop) { s.First, s.Wishes = s.Wishes[0].line, nil }, `{'first':{'x':1}}`},
		{"a field beats one of its name", `{'lines':[{'NOTE':'o','x':1}]}`, func(s *shop) { s.Wishes = []wish{{take(s), "n"}} }, `{'wishes':[{'note':'n','x':1}]}`},
		{"in a named field", `{'tagged':[{'name':'a','x':1}]}`, func(s *shop) { s.Tagged[0].Name = "A" }, `{'tagged':[{'name':'A','x':1}]}`},
		{"the item's own can be dropped", `{'z':1,'lines':[{'x':1}]}`, func(s *shop) { *s = shop{Lines: s.Lines} }, `{'lines':[{'x':1}]}`},

		{"within a renamed struct that has none", `{'groups':[{'name':'g','lines':[{'x':1}]}]}`, func(s *shop) { s.Groups[0].Name = "h" }, `{'groups':[{'name':'h','lines':[{'x':1}]}]}`},
		{"a struct within that has none keeps its own", `{'lines':[{'x':1,'box':{'y':2}}]}`, func(s *shop) { s.Lines[0].Box.Size++ }, `{'lines':[{'x':1,'box':{'y':2,'size':1}}]}`},
		{"below JSON methods they stay as without", `{'sorted':[{'name':'b','x':2},{'name':'a','x':1}]}`, func(s *shop) { s.Sorted[0].ID = 5 }, `{'sorted':[{'name':'a','x':1},{'name':'b','x':2,'id':5}]}`},
	} {
		got, err := modifyShop(c.stored, c.change)
		require.NoError(t, err, c.name)
		assert.Equal(t, c.want, got, c.name)
	}
}

func TestModifyRefusesToLoseWhatNothingCarries(t *testing.T) {
	for _, c := range []struct {
		stored string
		change func(*shop)
		want   string
	}{
		{`{'groups':[{'name':'g','z':1}]}`, func(s *shop) { s.Groups[0].Name = "h" }, `"groups.0.z".*embed database.UnknownFields`},
		{`{'lines':[{'name':'a','box':{'y':2}}]}`, func(s *shop) { s.Lines[0] = line{Name: "b"} }, `"lines.0.box.y".*embed database.UnknownFields`},
		{`{'lines':[{'x':1}]}`, func(s *shop) { s.Sorted = s.Lines }, `sortedLines has JSON methods of its own`},
	} {
		got, err := modifyShop(c.stored, c.change)
		require.Error(t, err, c.stored)
		assert.Regexp(t, c.want, err.Error())
		assert.Empty(t, got)
	}
}

func TestAHolderThatCantWorkIsRefused(t *testing.T) {
	type (
		pointer  struct{ *Rest }
		untagged struct{ Other Rest }
		hidden   struct {
			Lines map[string][]struct {
				_ Rest `json:"-"`
			}
		}
	)
	for name, goType := range map[string]reflect.Type{
		"it is a pointer":      reflect.TypeFor[pointer](),
		"it shows in the JSON": reflect.TypeFor[*untagged](),
		"it is unexported":     reflect.TypeFor[hidden](),
	} {
		_, err := merge.NewCarriers(goType, merge.Holder{Type: reflect.TypeFor[Rest]()})
		assert.ErrorContains(t, err, "must be an embedded database.UnknownFields", name)
	}
}

// Each stored line has its place in an attribute that the type lacks, which shows where that ends up.
func TestRandomChangesWithUnknownFieldsAreAllExact(t *testing.T) {
	type place struct{ Lines, Saved []struct{ Of int } }
	random := rand.New(rand.NewPCG(31, 1))
	for range *rounds {
		var stored []string
		for i := range 1 + random.IntN(5) {
			stored = append(stored, fmt.Sprintf(`{'name':'n%d','user':%d,'of':%d}`, random.IntN(2), random.IntN(2), i+1))
		}
		var wantLines, wantSaved []int // the stored line that each one came from, or 0
		got, err := modifyShop(`{'lines':[`+strings.Join(stored, ",")+`]}`, func(s *shop) {
			for i := range s.Lines {
				wantLines = append(wantLines, i+1)
			}
			for range random.IntN(6) {
				i, j := random.IntN(len(s.Lines)), random.IntN(len(s.Lines))
				switch random.IntN(5) {
				case 0:
					s.Lines[i].Name = fmt.Sprint("n", random.IntN(3))
				case 1:
					s.Lines[i], wantLines[i] = line{Name: s.Lines[j].Name, User: random.IntN(2)}, 0
				case 2:
					s.Lines[i], s.Lines[j] = s.Lines[j], s.Lines[i]
					wantLines[i], wantLines[j] = wantLines[j], wantLines[i]
				case 3:
					s.Lines[i], wantLines[i] = s.Lines[j], wantLines[j]
				case 4:
					s.Saved, wantSaved = append(s.Saved, new(s.Lines[i])), append(wantSaved, wantLines[i])
					s.Lines[i], wantLines[i] = line{}, 0
				}
			}
		})
		require.NoError(t, err, stored)
		var back place
		require.NoError(t, json.Unmarshal([]byte(strings.ReplaceAll(got, "'", `"`)), &back))
		var origins []int
		for _, l := range slices.Concat(back.Lines, back.Saved) {
			origins = append(origins, l.Of)
		}
		require.Equal(t, slices.Concat(wantLines, wantSaved), origins, "%s to %s", stored, got)
	}
}
