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

// encode passes encoding/json a pointer, so that it finds pointer methods. Values in a map or an
// interface still have no address, so the v2 encoder is used if one of those needs it.
func (e *Encoder) encode(value any) error {
	v := reflect.ValueOf(value)
	if v.Kind() != reflect.Pointer && v.IsValid() {
		v = PointerTo(v)
		value = v.Interface()
	}
	if !v.IsValid() || v.Type() == e.lastStaticType {
		return e.json.Encode(value)
	}
	if !holdsMapOrInterface(v.Type(), map[reflect.Type]bool{}) {
		e.lastStaticType = v.Type()
	} else if missesPointerMethod(v, 0) {
		return e.encodeV2(value)
	}
	return e.json.Encode(value)
}

// encodeV2 writes what encoding/json would, but calls pointer methods on every value.
func (e *Encoder) encodeV2(value any) error {
	encodeNumber := func(n json.Number) ([]byte, error) { return json.Marshal(n) }
	return jsonv2.MarshalWrite(&e.out, value,
		jsonv1.DefaultOptionsV1(),
		jsonv1.CallMethodsWithLegacySemantics(false),
		jsontext.EscapeForHTML(false),
		jsonv2.WithMarshalers(jsonv2.MarshalFunc(encodeNumber)),
	)
}

// holdsMapOrInterface looks at each type once, since the paths between types that point at each
// other are too many to follow.
func holdsMapOrInterface(t reflect.Type, seen map[reflect.Type]bool) bool {
	kind := t.Kind()
	if kind == reflect.Map || kind == reflect.Interface {
		return true
	}
	holdsOthers := kind == reflect.Struct || kind == reflect.Pointer || kind == reflect.Slice || kind == reflect.Array
	if !holdsOthers || seen[t] {
		return false
	}
	seen[t] = true
	if kind != reflect.Struct {
		return holdsMapOrInterface(t.Elem(), seen)
	}
	for i := range t.NumField() { //nolint:modernize // the iterator allocates, and this runs for every write
		field := t.Field(i)
		isVisible := field.IsExported() || field.Anonymous
		if isVisible && holdsMapOrInterface(field.Type, seen) {
			return true
		}
	}
	return false
}

func isMarshaler(t reflect.Type) bool {
	if t.NumMethod() == 0 {
		return false
	}
	return t.Implements(reflect.TypeFor[json.Marshaler]()) || t.Implements(reflect.TypeFor[encoding.TextMarshaler]())
}

// HasMethods tells whether t encodes or decodes itself.
func HasMethods(t reflect.Type) bool {
	return slices.ContainsFunc([]reflect.Type{
		reflect.TypeFor[json.Marshaler](), reflect.TypeFor[encoding.TextMarshaler](), reflect.TypeFor[jsonv2.MarshalerTo](),
		reflect.TypeFor[json.Unmarshaler](), reflect.TypeFor[encoding.TextUnmarshaler](), reflect.TypeFor[jsonv2.UnmarshalerFrom](),
	}, reflect.PointerTo(t).Implements)
}

// missesPointerMethod tells whether encoding/json would fail to call a pointer method somewhere in v.
func missesPointerMethod(v reflect.Value, depth int) bool {
	const maxDepth = 1000 // beyond this it is most likely a cycle, which either encoder reports
	if !v.IsValid() {
		return false
	}
	if depth > maxDepth {
		return true
	}
	t := v.Type()
	// Only a declared type has methods, or a struct that embeds one.
	mayHaveMethods := v.Kind() != reflect.Interface && (t.PkgPath() != "" || v.Kind() == reflect.Struct)
	if mayHaveMethods && isMarshaler(reflect.PointerTo(t)) {
		return !v.CanAddr() && !isMarshaler(t)
	}
	switch v.Kind() { //nolint:exhaustive // the other kinds hold no further value
	case reflect.Pointer, reflect.Interface:
		return missesPointerMethod(v.Elem(), depth+1)
	case reflect.Map:
		for entries := v.MapRange(); entries.Next(); {
			if missesPointerMethod(entries.Key(), depth+1) || missesPointerMethod(entries.Value(), depth+1) {
				return true
			}
		}
	case reflect.Slice, reflect.Array:
		if t == reflect.TypeFor[[]byte]() {
			return false
		}
		for i := range v.Len() {
			if missesPointerMethod(v.Index(i), depth+1) {
				return true
			}
		}
	case reflect.Struct:
		for field, value := range v.Fields() {
			if IsEncoded(field) && missesPointerMethod(value, depth+1) {
				return true
			}
		}
	}
	return false
}
