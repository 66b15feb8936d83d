package jsonx

import (
	"bytes"
	"encoding"
	"encoding/json"
	"reflect"
	"unicode/utf8"
)

// mayBeAltered tells whether data has U+FFFD in any way that JSON allows. If it
// has none, no encoder replaced anything and the input needn't be searched.
func mayBeAltered(data []byte) bool {
	if bytes.Contains(data, []byte("\uFFFD")) {
		return true
	}
	at := bytes.IndexByte(data, '\\')
	return at >= 0 && (bytes.Contains(data[at:], []byte(`\uf`)) || bytes.Contains(data[at:], []byte(`\uF`)))
}

// address names a reference that has been followed, so that a cycle ends.
type address struct {
	typ     reflect.Type
	pointer uintptr
	length  int
}

func addressOf(v reflect.Value) address {
	at := address{typ: v.Type(), pointer: v.Pointer()}
	if v.Kind() == reflect.Slice {
		at.length = v.Len()
	}
	return at
}

// holdsInvalidText searches the text of v that reaches its JSON.
func holdsInvalidText(v reflect.Value, seen map[address]bool) bool {
	if !v.IsValid() || v.IsZero() {
		return false
	}
	custom := false
	switch m := methodsOf(v).(type) {
	case json.Marshaler:
		// It may hand any field to an encoder, or spell binary text its own way.
		if data, err := m.MarshalJSON(); err != nil || !mayBeAltered(data) {
			return false
		}
		custom = true
	case encoding.TextMarshaler:
		text, _ := m.MarshalText() // the encoder has met no error
		return !utf8.Valid(text)
	}
	if kind := v.Kind(); kind == reflect.Pointer || kind == reflect.Map || kind == reflect.Slice {
		at := addressOf(v)
		if seen[at] {
			return false
		}
		seen[at] = true
	}

	found := false
	switch v.Kind() { //nolint:exhaustive // the other kinds hold no text
	case reflect.String:
		return !utf8.ValidString(v.String())
	case reflect.Pointer, reflect.Interface:
		return holdsInvalidText(v.Elem(), seen)
	case reflect.Map:
		for key, value := range v.Seq2() {
			found = found || holdsInvalidText(key, seen) || holdsInvalidText(value, seen)
		}
	case reflect.Slice, reflect.Array:
		for i := 0; i < v.Len() && !found; i++ {
			found = holdsInvalidText(v.Index(i), seen)
		}
	case reflect.Struct:
		for field, value := range v.Fields() {
			found = found || (custom || IsEncoded(field)) && holdsInvalidText(value, seen)
		}
	}
	return found
}

// methodsOf returns v as the encoder looks at it for marshaling methods.
func methodsOf(v reflect.Value) any {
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
