// Package jsonx reads and writes JSON with the results of encoding/json, through
// the faster v2 decoder where that reads a type the same way.
package jsonx

import (
	"bytes"
	"encoding/json"
	"errors"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

// Encoder encodes values one after another into the same memory, so each result lasts
// only until the next call. The zero value is ready to use.
type Encoder struct {
	json           *json.Encoder
	out            bytes.Buffer
	lastStaticType reflect.Type // the last type that was found to hold no map and no interface
}

func (e *Encoder) marshal(v any) ([]byte, error) {
	if e.json == nil {
		e.json = json.NewEncoder(&e.out)
		e.json.SetEscapeHTML(false)
	}
	e.out.Reset()
	if err := e.encode(v); err != nil {
		e.json = nil // A json.Encoder may keep returning its first error.
		return nil, err
	}
	return slices.Clip(bytes.TrimSuffix(e.out.Bytes(), []byte("\n"))), nil
}

// Marshal is json.Marshal without the HTML escapes, which would count six
// times against a size limit, and with pointer methods called wherever a value is.
func Marshal(v any) ([]byte, error) { return new(Encoder).marshal(v) }

var errInvalidUTF8 = errors.New("text is not valid UTF-8")

// MarshalExact is Marshal, but refuses invalid UTF-8 where encoding/json would
// replace it: an altered password, key or statement means something else. Pass
// a pointer to spare a copy.
func (e *Encoder) MarshalExact(v any) ([]byte, error) {
	data, err := e.marshal(v)
	if err != nil {
		return nil, err
	}
	if !utf8.Valid(data) {
		return nil, errInvalidUTF8
	}
	if hasReplacementChar(data) && holdsInvalidUTF8(reflect.ValueOf(v), Visited{}) {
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

// NormalizeEscapes returns valid JSON with no more escapes than it needs. A lone surrogate stays as it is.
func NormalizeEscapes(data []byte) []byte {
	out := make([]byte, 0, len(data))
	for {
		at := bytes.IndexByte(data, '\\')
		if at < 0 {
			return append(out, data...)
		}
		out = append(out, data[:at]...)
		data = data[at:]
		r, length := escapeAt(data)
		if utf16.IsSurrogate(r) {
			out = append(out, data[:length]...)
		} else {
			out = appendUnquoted(out, r)
		}
		data = data[length:]
	}
}

// appendUnquoted appends r as it would stand inside a JSON string.
func appendUnquoted(data []byte, r rune) []byte {
	start := len(data)
	data = AppendString(data, string(r))
	betweenQuotes := data[start+1 : len(data)-1]
	return append(data[:start], betweenQuotes...)
}

// escapeAt reads the escape that data begins with, or two that make a surrogate pair.
func escapeAt(data []byte) (r rune, length int) {
	const (
		shortEscapes  = `"\/bfnrt`
		shortMeanings = "\"\\/\b\f\n\r\t"
		unitLength    = len(`\u0000`)
	)
	if data[1] != 'u' {
		i := strings.IndexByte(shortEscapes, data[1])
		return rune(shortMeanings[i]), len(`\n`)
	}
	codeUnitAt := func(at int) rune {
		digits := data[at+len(`\u`) : at+unitLength]
		n, _ := strconv.ParseUint(string(digits), 16, 16)
		return rune(n)
	}
	r = codeUnitAt(0)
	if bytes.HasPrefix(data[unitLength:], []byte(`\u`)) {
		if pair := utf16.DecodeRune(r, codeUnitAt(unitLength)); pair != utf8.RuneError {
			return pair, 2 * unitLength
		}
	}
	return r, unitLength
}
