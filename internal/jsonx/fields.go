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
	if t.Kind() != reflect.Struct {
		return false
	}
	matches := func(field reflect.StructField) bool {
		return IsEncoded(field) && strings.EqualFold(MemberName(field), name)
	}
	for i := range t.NumField() { //nolint:modernize // the iterator allocates, and this runs for every response
		if field := t.Field(i); matches(field) || field.Anonymous && slices.ContainsFunc(reflect.VisibleFields(t), matches) {
			return true
		}
	}
	return false
}

// Indirect returns the type behind t's pointers, and nil for nil.
func Indirect(t reflect.Type) reflect.Type {
	const deepest = 8 // a pointer type can point at itself
	for range deepest {
		if t != nil && t.Kind() == reflect.Pointer {
			t = t.Elem()
		}
	}
	return t
}
