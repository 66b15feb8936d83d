package jsonx

import (
	"bytes"
	"encoding"
	"encoding/json"
	"reflect"
	"unicode/utf8"
)

// hasReplacementChar tells whether data has U+FFFD in any way that JSON allows. If it
// has none, no encoder replaced anything and the input needn't be searched.
func hasReplacementChar(data []byte) bool {
	if bytes.Contains(data, []byte("\uFFFD")) {
		return true
	}
	at := bytes.IndexByte(data, '\\')
	if at < 0 {
		return false
	}
	return bytes.Contains(data[at:], []byte(`\uf`)) || bytes.Contains(data[at:], []byte(`\uF`))
}

// Visited holds the pointers, maps and slices that a walk has met, so that a cycle ends.
type Visited map[reference]bool

type reference struct {
	typ     reflect.Type
	pointer uintptr
	length  int
}

// Add notes v, and is false if it is a pointer, map or slice that has been met before.
func (seen Visited) Add(v reflect.Value) bool {
	if kind := v.Kind(); kind != reflect.Pointer && kind != reflect.Map && kind != reflect.Slice {
		return true
	}
	ref := reference{typ: v.Type(), pointer: v.Pointer()}
	if v.Kind() == reflect.Slice {
		ref.length = v.Len()
	}
	isNew := !seen[ref]
	seen[ref] = true
	return isNew
}

// holdsInvalidUTF8 searches the text of v that reaches its JSON.
func holdsInvalidUTF8(v reflect.Value, seen Visited) bool {
	if !v.IsValid() || v.IsZero() {
		return false
	}
	hasMarshalJSON := false
	switch m := methodReceiver(v).(type) {
	case json.Marshaler:
		// It may hand any field to an encoder, or spell binary text its own way.
		if data, err := m.MarshalJSON(); err != nil || !hasReplacementChar(data) {
			return false
		}
		hasMarshalJSON = true
	case encoding.TextMarshaler:
		text, _ := m.MarshalText() // the encoder has met no error
		return !utf8.Valid(text)
	}
	if !seen.Add(v) {
		return false
	}

	switch v.Kind() { //nolint:exhaustive // the other kinds hold no text
	case reflect.String:
		return !utf8.ValidString(v.String())
	case reflect.Pointer, reflect.Interface:
		return holdsInvalidUTF8(v.Elem(), seen)
	case reflect.Map:
		for key, value := range v.Seq2() {
			if holdsInvalidUTF8(key, seen) || holdsInvalidUTF8(value, seen) {
				return true
			}
		}
	case reflect.Slice, reflect.Array:
		for i := range v.Len() {
			if holdsInvalidUTF8(v.Index(i), seen) {
				return true
			}
		}
	case reflect.Struct:
		for field, value := range v.Fields() {
			mayBeEncoded := hasMarshalJSON || IsEncoded(field)
			if mayBeEncoded && holdsInvalidUTF8(value, seen) {
				return true
			}
		}
	}
	return false
}

// methodReceiver returns v as the encoder looks at it for marshaling methods.
func methodReceiver(v reflect.Value) any {
	switch {
	case !v.CanInterface(), v.Kind() == reflect.Interface:
		return nil
	case v.CanAddr() && v.Kind() != reflect.Pointer:
		return v.Addr().Interface()
	case v.Kind() != reflect.Pointer:
		return PointerTo(v).Interface()
	}
	return v.Interface()
}
