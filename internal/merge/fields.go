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
	fields, cached := c[t]
	if !cached {
		fields = fieldsOf(t)
		c[t] = fields
	}
	i := slices.IndexFunc(fields, func(f field) bool { return f.name == name })
	if i < 0 {
		i = slices.IndexFunc(fields, func(f field) bool { return strings.EqualFold(f.name, name) })
	}
	if i < 0 {
		return field{}, false
	}
	return fields[i], true
}

// SameField tells whether members with the two names fill one field of the struct t.
func SameField(t reflect.Type, a, b string) bool {
	cache := fieldCache{}
	fieldA, foundA := cache.find(t, a)
	fieldB, foundB := cache.find(t, b)
	return foundA && foundB && fieldA.name == fieldB.name
}

// fieldsOf lists the fields shallowest first, which is how embedded ones are hidden.
func fieldsOf(t reflect.Type) []field {
	var fields []field
	seen := map[reflect.Type]bool{t: true}
	for queue := []reflect.Type{t}; len(queue) > 0; queue = queue[1:] {
		for f := range queue[0].Fields() {
			inner, isPromoted := jsonx.PromotedStruct(f)
			switch {
			case isPromoted && !seen[inner]:
				seen[inner] = true
				queue = append(queue, inner)
			case !isPromoted && jsonx.IsEncoded(f):
				options := strings.Split(f.Tag.Get("json"), ",")[1:]
				omissible := slices.Contains(options, "omitempty") || slices.Contains(options, "omitzero")
				fields = append(fields, field{jsonx.MemberName(f), f.Type, omissible})
			}
		}
	}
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
