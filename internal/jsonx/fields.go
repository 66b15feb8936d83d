package jsonx

import (
	"cmp"
	"reflect"
	"slices"
	"strings"
)

// IsEncoded tells whether encoding/json reads and writes a field.
func IsEncoded(field reflect.StructField) bool {
	return (field.IsExported() || field.Anonymous) && field.Tag.Get("json") != "-"
}

// MemberName is a field's name in JSON.
func MemberName(field reflect.StructField) string {
	name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
	return cmp.Or(name, field.Name)
}

// HasField tells whether t is a struct with a place for the member called name.
func HasField(t reflect.Type, name string) bool {
	return hasField(t, name, map[reflect.Type]bool{})
}

// hasField looks at each embedded type once. reflect.VisibleFields follows every path to one.
func hasField(t reflect.Type, name string, seen map[reflect.Type]bool) bool {
	if t.Kind() != reflect.Struct || seen[t] {
		return false
	}
	for i := range t.NumField() { //nolint:modernize // the iterator allocates, and this runs for every response
		field := t.Field(i)
		if IsEncoded(field) && strings.EqualFold(MemberName(field), name) {
			return true
		}
		if field.Anonymous {
			seen[t] = true
			if hasField(Indirect(field.Type), name, seen) {
				return true
			}
		}
	}
	return false
}

// Indirect returns the type behind t's pointers, and nil for nil.
func Indirect(t reflect.Type) reflect.Type {
	const maxDepth = 8 // a pointer type can point at itself
	for range maxDepth {
		if t != nil && t.Kind() == reflect.Pointer {
			t = t.Elem()
		}
	}
	return t
}

// PromotedStruct returns the struct that field embeds, if JSON treats its fields as the outer struct's own.
func PromotedStruct(field reflect.StructField) (reflect.Type, bool) {
	name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
	if !field.Anonymous || name != "" {
		return nil, false
	}
	inner := Indirect(field.Type)
	return inner, inner.Kind() == reflect.Struct
}

// StructFields returns the fields of t, and then those that JSON promotes into it. Each Index leads from t.
func StructFields(t reflect.Type) []reflect.StructField {
	fields := slices.Collect(t.Fields())
	seen := map[reflect.Type]bool{t: true}
	for i := 0; i < len(fields); i++ {
		inner, isPromoted := PromotedStruct(fields[i])
		if !isPromoted || seen[inner] {
			continue
		}
		seen[inner] = true
		for f := range inner.Fields() {
			f.Index = slices.Concat(fields[i].Index, f.Index)
			fields = append(fields, f)
		}
	}
	return fields
}

// KeyName is a map key's name in JSON.
func KeyName(key reflect.Value) string {
	if key.Kind() == reflect.String {
		return key.String()
	}
	single := reflect.MakeMap(reflect.MapOf(key.Type(), reflect.TypeFor[int]()))
	single.SetMapIndex(key, reflect.ValueOf(0))
	encoded, _ := Marshal(single.Interface()) // Encoding the real map reports any error.
	for _, member := range Members(encoded) {
		return member.Name
	}
	return ""
}
