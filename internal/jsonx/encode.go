// Package jsonx reads and writes JSON with the results of encoding/json, and
// is the only importer of the faster v2 decoder.
package jsonx

import (
	"bytes"
	"encoding/json"
	"errors"
	"reflect"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

// Marshal is json.Marshal without the HTML escapes, which would count six
// times against a size limit.
func Marshal(v any) ([]byte, error) {
	var buf bytes.Buffer
	enc := json.NewEncoder(&buf)
	enc.SetEscapeHTML(false)
	if err := enc.Encode(v); err != nil {
		return nil, err
	}
	return bytes.TrimSuffix(buf.Bytes(), []byte("\n")), nil
}

var errInvalidUTF8 = errors.New("text is not valid UTF-8")

// MarshalExact is Marshal, but refuses invalid UTF-8 where encoding/json would
// replace it: an altered password, key or statement means something else.
func MarshalExact(v any) ([]byte, error) {
	data, err := Marshal(v)
	if err != nil {
		return nil, err
	}
	if !utf8.Valid(data) || mayBeAltered(data) && holdsInvalidText(reflect.ValueOf(v), map[address]bool{}) {
		return nil, errInvalidUTF8
	}
	return data, nil
}

// Encoded is JSON that the SDK has built itself, and that needs no second look.
type Encoded []byte

// AppendString appends s, which is valid UTF-8, as a JSON string.
func AppendString(data []byte, s string) []byte {
	data, _ = jsontext.AppendQuote(data, s)
	return data
}
