package merge

import (
	"encoding/json"
	"reflect"
	"slices"
	"strings"

	"github.com/terrascale-go/terrascale/internal/jsonx"
)

// The JSON of a value shows most of what its type knows, but not a field that is left out for
// being empty. That takes a look at the type.

// field is a struct's, as encoding/json sees it.
type field struct {
	name      string
	index     []int
	goType    reflect.Type
	omissible bool // it is tagged omitempty or omitzero
}

type fieldCache map[reflect.Type][]field

// find returns the field of t that a member fills: the one with its name, or else with that
// name in another case. t may be nil, or of any kind.
func (c fieldCache) find(t reflect.Type, name string) (field, bool) {
	t = jsonx.Indirect(t)
	if t == nil || t.Kind() != reflect.Struct {
		return field{}, false
	}
	fields := c.of(t)
	i := slices.IndexFunc(fields, func(f field) bool { return f.name == name })
	if i < 0 {
		i = slices.IndexFunc(fields, func(f field) bool { return strings.EqualFold(f.name, name) })
	}
	if i < 0 {
		return field{}, false
	}
	return fields[i], true
}

// nameOf returns the name of the field that [fieldCache.find] finds, or "" if there is none.
func (c fieldCache) nameOf(t reflect.Type, name string) string {
	f, _ := c.find(t, name)
	return f.name
}

// SameField tells whether members with the two names fill one field of the struct t.
func SameField(t reflect.Type, a, b string) bool {
	cache := fieldCache{}
	return cache.nameOf(t, a) != "" && cache.nameOf(t, a) == cache.nameOf(t, b)
}

// of lists the fields of the struct t shallowest first, which is how embedded ones are hidden.
func (c fieldCache) of(t reflect.Type) []field {
	fields, cached := c[t]
	if cached {
		return fields
	}
	for _, f := range jsonx.StructFields(t) {
		_, isPromoted := jsonx.PromotedStruct(f)
		if !isPromoted && jsonx.IsEncoded(f) {
			options := strings.Split(f.Tag.Get("json"), ",")[1:]
			omissible := slices.Contains(options, "omitempty") || slices.Contains(options, "omitzero")
			fields = append(fields, field{jsonx.MemberName(f), f.Index, f.Type, omissible})
		}
	}
	c[t] = fields
	return fields
}

// elementType returns what t holds if it is of one of the kinds, and otherwise nil.
func elementType(t reflect.Type, kinds ...reflect.Kind) reflect.Type {
	t = jsonx.Indirect(t)
	if t == nil || !slices.Contains(kinds, t.Kind()) {
		return nil
	}
	return t.Elem()
}

// isPlainStruct tells whether t is a struct that is decoded field by field.
func isPlainStruct(t reflect.Type) bool {
	return t != nil && t.Kind() == reflect.Struct && !reflect.PointerTo(t).Implements(reflect.TypeFor[json.Unmarshaler]())
}
