package jsonx

import (
	"encoding"
	"encoding/json"
	"reflect"
	"slices"

	jsonv2 "github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	jsonv1 "github.com/go-json-experiment/json/v1"
)

// encoding/json decodes through a type's pointer methods always, but encodes through them
// only where it can take the value's address. Elsewhere it writes a big.Int as {}.

// PointerTo returns a pointer to a copy of v, which has v's pointer methods too.
func PointerTo(v reflect.Value) reflect.Value {
	pointer := reflect.New(v.Type())
	pointer.Elem().Set(v)
	return pointer
}

// encode gives the value an address. That does for all but what lies in a map or an
// interface, which is left to the v2 encoder.
func (e *Encoder) encode(value any) error {
	v := reflect.ValueOf(value)
	if v.Kind() != reflect.Pointer && v.IsValid() {
		v = PointerTo(v)
		value = v.Interface()
	}
	if !v.IsValid() || v.Type() == e.plain {
		return e.json.Encode(value)
	}
	if !holdsMapOrInterface(v.Type(), make([]reflect.Type, 0, 8)) {
		e.plain = v.Type()
	} else if hidesMethod(v, 0) {
		return jsonv2.MarshalWrite(&e.out, value, jsonv1.DefaultOptionsV1(), jsonv1.CallMethodsWithLegacySemantics(false),
			jsontext.EscapeForHTML(false), jsonv2.WithMarshalers(jsonv2.MarshalFunc(func(n json.Number) ([]byte, error) { return json.Marshal(n) })))
	}
	return e.json.Encode(value)
}

func holdsMapOrInterface(t reflect.Type, path []reflect.Type) bool {
	switch t.Kind() { //nolint:exhaustive // the other kinds hold no further type
	case reflect.Map, reflect.Interface:
		return true
	case reflect.Pointer, reflect.Slice, reflect.Array:
		return !slices.Contains(path, t) && holdsMapOrInterface(t.Elem(), append(path, t))
	case reflect.Struct:
		for i := range t.NumField() { //nolint:modernize // the iterator allocates, and this runs for every write
			if field := t.Field(i); (field.IsExported() || field.Anonymous) && holdsMapOrInterface(field.Type, path) {
				return true
			}
		}
	}
	return false
}

func encodesItself(t reflect.Type) bool {
	return t.NumMethod() > 0 && (t.Implements(reflect.TypeFor[json.Marshaler]()) || t.Implements(reflect.TypeFor[encoding.TextMarshaler]()))
}

// hidesMethod tells whether encoding/json would pass a pointer method by somewhere in v.
func hidesMethod(v reflect.Value, depth int) bool {
	const deepest = 1000 // beyond this it is most likely a cycle, which either encoder reports
	if !v.IsValid() || depth > deepest {
		return v.IsValid()
	}
	if t := v.Type(); v.Kind() != reflect.Interface && (t.PkgPath() != "" || v.Kind() == reflect.Struct) && encodesItself(reflect.PointerTo(t)) {
		return !v.CanAddr() && !encodesItself(t)
	}
	switch v.Kind() { //nolint:exhaustive // the other kinds hold no further value
	case reflect.Pointer, reflect.Interface:
		return hidesMethod(v.Elem(), depth+1)
	case reflect.Map:
		for entries := v.MapRange(); entries.Next(); {
			if hidesMethod(entries.Key(), depth+1) || hidesMethod(entries.Value(), depth+1) {
				return true
			}
		}
	case reflect.Slice, reflect.Array:
		for i := 0; i < v.Len() && v.Type() != reflect.TypeFor[[]byte](); i++ {
			if hidesMethod(v.Index(i), depth+1) {
				return true
			}
		}
	case reflect.Struct:
		for field, value := range v.Fields() {
			if IsEncoded(field) && hidesMethod(value, depth+1) {
				return true
			}
		}
	}
	return false
}
