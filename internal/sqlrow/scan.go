package sqlrow

import (
	"database/sql"
	"encoding"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/big"
	"reflect"
	"strconv"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/terrascale-go/terrascale/internal/jsonx"
)

func decodesItself(pointer reflect.Type) bool {
	return pointer.Implements(reflect.TypeFor[json.Unmarshaler]()) || pointer.Implements(reflect.TypeFor[encoding.TextUnmarshaler]())
}

func holdsScanner(t reflect.Type, seen map[reflect.Type]bool) bool {
	pointer := reflect.PointerTo(t)
	if seen[t] || decodesItself(pointer) {
		return false
	}
	seen[t] = true
	if pointer.Implements(reflect.TypeFor[sql.Scanner]()) {
		return true
	}
	switch t.Kind() { //nolint:exhaustive // the other kinds hold no further type
	case reflect.Pointer, reflect.Slice, reflect.Array, reflect.Map:
		return holdsScanner(t.Elem(), seen)
	case reflect.Struct:
		for field := range t.Fields() {
			if jsonx.IsEncoded(field) && holdsScanner(field.Type, seen) {
				return true
			}
		}
	}
	return false
}

// scan offers a column in each form that a driver might give it, until one is taken.
func scan(dec *jsontext.Decoder, s sql.Scanner) error {
	if dec.StackDepth() == 0 || decodesItself(reflect.TypeOf(s)) { // Scan takes one column, and never a whole row.
		return errors.ErrUnsupported
	}
	value, err := dec.ReadValue()
	if err != nil {
		return err
	}
	for i, form := range driverValues(value, s) {
		scanErr := s.Scan(form)
		if scanErr == nil {
			return nil
		}
		if i == 0 {
			err = fmt.Errorf("%s: %w", jsonx.PlaceOf(dec.StackPointer()), scanErr)
		}
	}
	return err
}

func driverValues(value jsontext.Value, target sql.Scanner) []any {
	text := string(value)
	switch value.Kind() { //nolint:exhaustive // what is left is an object or an array
	case 'n':
		return []any{nil}
	case 't', 'f':
		return []any{text == "true"}
	case '"':
		_ = json.Unmarshal(value, &text) // the decoder has checked it
		if _, binary := target.(*sql.Null[[]byte]); binary {
			if data, err := base64.StdEncoding.Strict().DecodeString(text); err == nil {
				return []any{data}
			}
		}
		if at, ok := parseSQLTime(text); ok {
			return []any{text, at, []byte(text)}
		}
		return []any{text, []byte(text)}
	case '0':
		if holdsText(reflect.TypeOf(target).Elem()) {
			// Given a float, Scan would format it anew, so the text is offered first.
			return append([]any{text}, numberForms(text)...)
		}
		return numberForms(text)
	}
	return []any{[]byte(text), text}
}

func numberForms(text string) []any {
	if n, err := strconv.ParseInt(text, 10, 64); err == nil {
		return []any{n, text, float64(n)}
	}
	const largestExactInteger = 1 << 53
	f, err := strconv.ParseFloat(text, 64)
	switch {
	case err != nil:
		return []any{text}
	case !sameNumber(text, f):
		return []any{text, f} // a decimal keeps its digits where it can
	case f == math.Trunc(f) && math.Abs(f) <= largestExactInteger:
		return []any{f, text, int64(f)}
	default:
		return []any{f, text}
	}
}

// holdsText tells whether t is text or bytes, or a struct that begins with them, as sql.NullString does.
func holdsText(t reflect.Type) bool {
	for t.Kind() == reflect.Struct && t.NumField() > 0 {
		t = t.Field(0).Type
	}
	isBytes := t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Uint8
	return t.Kind() == reflect.String || isBytes
}

// sameNumber tells whether f, written out, is the number in text.
func sameNumber(text string, f float64) bool {
	const precision = 512
	given, _, err := big.ParseFloat(text, 10, precision, big.ToNearestEven)
	rounded, _, _ := big.ParseFloat(strconv.FormatFloat(f, 'g', -1, 64), 10, precision, big.ToNearestEven)
	return err == nil && given.Cmp(rounded) == 0
}
