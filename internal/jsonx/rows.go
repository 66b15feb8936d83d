package jsonx

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"time"

	jsonv2 "github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// RowDecoder reads a SQL row as [Decoder] would. It also fills an sql.Scanner through
// Scan, takes every spelling of a time, and finds the fields of more columns.
type RowDecoder struct {
	plain   *Decoder
	scans   bool
	options jsonv2.Options
	fields  rowFields
}

// Rows returns the RowDecoder for rows of type t.
func (d *Decoder) Rows(t reflect.Type) *RowDecoder {
	known, ok := d.rows.Load(t)
	if !ok {
		known, _ = d.rows.LoadOrStore(t, &RowDecoder{d, holdsScanner(t, map[reflect.Type]bool{}), lenient(
			jsonv2.UnmarshalFromFunc(decodeAny), jsonv2.UnmarshalFunc(decodeNumber), jsonv2.UnmarshalFromFunc(decodeSQLTime), jsonv2.UnmarshalFromFunc(scan),
		), fieldsOfRow(t)})
	}
	rows, _ := known.(*RowDecoder)
	return rows
}

// Needed tells whether a Decoder might accept a page of rows, and yet read it differently.
func (d *RowDecoder) Needed(page []byte) bool { return d.scans || d.fields.mayRename(page) }

// Unmarshal decodes into a pointer to a zero value. A row with columns, of which none
// matches a field, is an error.
func (d *RowDecoder) Unmarshal(data []byte, v any) error {
	if err := d.decode(data, v); err != nil || d.fields == nil {
		return err
	}
	columns := membersOf(data)
	renamed, matched := d.fields.match(columns)
	if len(columns) > 0 && !matched {
		return noMatch(columns, reflect.TypeOf(v))
	}
	for _, r := range renamed {
		// A struct of the one field, so that its options count and an error names it.
		holder := reflect.New(r.field.alone)
		if err := d.decode(fmt.Appendf(nil, `{"%s":%s}`, r.field.goName, r.column.value), holder.Interface()); err != nil {
			return fmt.Errorf("the column %q: %w", r.column.name, err)
		}
		fieldIn(reflect.ValueOf(v), r.field.index).Set(holder.Elem().Field(0))
	}
	return nil
}

func (d *RowDecoder) decode(data []byte, v any) error {
	var plainErr error
	if !d.scans {
		if plainErr = d.plain.Unmarshal(data, v); plainErr == nil {
			return nil
		}
	}
	err := jsonv2.Unmarshal(unescapeTimes(data, reflect.TypeOf(v).Elem()), v, d.options)
	if _, mistyped := errors.AsType[*json.UnmarshalTypeError](plainErr); err != nil && mistyped {
		return plainErr
	}
	return err
}

func decodeSQLTime(dec *jsontext.Decoder, t *time.Time) error {
	value, err := dec.ReadValue()
	if err != nil || value.Kind() == 'n' {
		return err
	}
	text, _ := jsontext.AppendUnquote(nil, value) // empty for what isn't a string
	at, ok := parseSQLTime(string(text))
	if *t = at; !ok {
		return fmt.Errorf("%s: %w", placeOf(dec.StackPointer()), ErrTimestamp)
	}
	return nil
}
