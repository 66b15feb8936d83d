package jsonx

import (
	"database/sql"
	"encoding"
	"encoding/json"
	"errors"
	"math/big"
	"reflect"
	"strconv"
	"time"

	jsonv2 "github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// RowDecoder reads a SQL row as encoding/json would, but fills an sql.Scanner
// through Scan, and takes every form of timestamp.
type RowDecoder struct {
	// Scans is set if the row's type holds an sql.Scanner, so that no other
	// decoder will do.
	Scans   bool
	options jsonv2.Options
}

// NewRowDecoder returns a RowDecoder for rows of type t.
func NewRowDecoder(t reflect.Type) RowDecoder {
	return RowDecoder{holdsScanner(t, map[reflect.Type]bool{}), options(
		jsonv2.UnmarshalFromFunc(decodeAny), jsonv2.UnmarshalFunc(decodeNumber), jsonv2.UnmarshalFunc(decodeSpacedTime), jsonv2.UnmarshalFromFunc(scan),
	)}
}

// Unmarshal decodes into a pointer to a zero value.
func (d RowDecoder) Unmarshal(data []byte, v any) error {
	var plainErr error
	if !d.Scans {
		if plainErr = Standard(data, v); plainErr == nil {
			return nil
		}
		reflect.ValueOf(v).Elem().SetZero()
	}
	err := jsonv2.Unmarshal(data, v, d.options)
	if _, mistyped := errors.AsType[*json.UnmarshalTypeError](plainErr); err != nil && mistyped {
		return plainErr
	}
	return err
}

func decodesItself(pointer reflect.Type) bool {
	return pointer.Implements(reflect.TypeFor[json.Unmarshaler]()) || pointer.Implements(reflect.TypeFor[encoding.TextUnmarshaler]())
}

func holdsScanner(t reflect.Type, seen map[reflect.Type]bool) bool {
	pointer := reflect.PointerTo(t)
	if seen[t] || decodesItself(pointer) {
		return false
	}
	if seen[t] = true; pointer.Implements(reflect.TypeFor[sql.Scanner]()) {
		return true
	}
	switch t.Kind() { //nolint:exhaustive // the other kinds hold no further type
	case reflect.Pointer, reflect.Slice, reflect.Array, reflect.Map:
		return holdsScanner(t.Elem(), seen)
	case reflect.Struct:
		for field := range t.Fields() {
			if encoded(field) && holdsScanner(field.Type, seen) {
				return true
			}
		}
	}
	return false
}

// scan offers a column in each form that a driver might give it, until one is taken.
func scan(dec *jsontext.Decoder, s sql.Scanner) error {
	if dec.StackDepth() == 0 || decodesItself(reflect.TypeOf(s)) { // a whole row is no column
		return errors.ErrUnsupported
	}
	value, err := dec.ReadValue()
	if err != nil {
		return err
	}
	for i, form := range driverValues(value) {
		scanErr := s.Scan(form)
		if scanErr == nil {
			return nil
		}
		if i == 0 {
			err = scanErr
		}
	}
	return err
}

func driverValues(value jsontext.Value) []any {
	text := string(value)
	switch value.Kind() { //nolint:exhaustive // what is left is an object or an array
	case 'n':
		return []any{nil}
	case 't', 'f':
		return []any{text == "true"}
	case '"':
		_ = json.Unmarshal(value, &text) // the decoder has checked it
		var at time.Time
		if decodeSpacedTime(value, &at) == nil {
			return []any{text, at, []byte(text)}
		}
		return []any{text, []byte(text)}
	case '0':
		if n, err := strconv.ParseInt(text, 10, 64); err == nil {
			return []any{n, text, float64(n)}
		}
		f, err := strconv.ParseFloat(text, 64)
		if err != nil {
			return []any{text}
		}
		if sameNumber(text, f) {
			return []any{f, text}
		}
		return []any{text, f} // a decimal keeps its digits where it can
	}
	return []any{[]byte(text), text}
}

// sameNumber tells whether f, written out, is the number in text.
func sameNumber(text string, f float64) bool {
	const precision = 512
	given, _, err := big.ParseFloat(text, 10, precision, big.ToNearestEven)
	rounded, _, _ := big.ParseFloat(strconv.FormatFloat(f, 'g', -1, 64), 10, precision, big.ToNearestEven)
	return err == nil && given.Cmp(rounded) == 0
}
