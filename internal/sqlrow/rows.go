// Package sqlrow fills Go values from SQL rows, which arrive as JSON objects.
package sqlrow

import (
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"sync"
	"time"

	jsonv2 "github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/terrascale-go/terrascale/internal/jsonx"
)

// Decoder reads a row as [jsonx.Decoder] would. It also fills an sql.Scanner through
// Scan, takes every spelling of a time, and finds the fields of more columns.
type Decoder struct {
	plain          *jsonx.Decoder
	hasScanner     bool
	hooked         jsonx.Hooked
	fields         rowFields
	hasRenamingTag bool
}

// Decoders keeps a [Decoder] for each type of row. It is safe for concurrent use, and the
// zero value is ready to use.
type Decoders struct {
	plain  jsonx.Decoder
	byType sync.Map // reflect.Type to its *Decoder
}

// For returns the Decoder for rows of type t.
func (d *Decoders) For(t reflect.Type) *Decoder {
	known, ok := d.byType.Load(t)
	if !ok {
		fields := fieldsOfRow(t)
		known, _ = d.byType.LoadOrStore(t, &Decoder{
			plain:          &d.plain,
			hasScanner:     holdsScanner(t, map[reflect.Type]bool{}),
			hooked:         jsonx.WithHooks(jsonv2.UnmarshalFromFunc(decodeSQLTime), jsonv2.UnmarshalFromFunc(scan)),
			fields:         fields,
			hasRenamingTag: fields.hasRenamingTag(),
		})
	}
	decoder, _ := known.(*Decoder)
	return decoder
}

// Needed tells whether a [jsonx.Decoder] might accept a page of rows, and yet read it differently.
func (d *Decoder) Needed(page []byte) bool {
	return d.hasScanner || d.hasRenamingTag || d.fields.mayMatchWithoutUnderscores(page)
}

// Unmarshal decodes into a pointer to a zero value. A row with columns, of which none
// matches a field, is an error.
func (d *Decoder) Unmarshal(data []byte, v any) error {
	if d.fields == nil {
		return d.decode(data, v)
	}
	columns := jsonx.Members(data)
	matched := d.fields.match(columns)
	if len(matched.direct) < len(columns) {
		// The other columns are removed, or encoding/json could give them to the wrong fields.
		data = jsonx.Object(matched.direct)
	}
	if err := d.decode(data, v); err != nil {
		return err
	}
	if len(columns) > 0 && !matched.anyField {
		return noMatchError(columns, reflect.TypeOf(v))
	}
	for _, r := range matched.renamed {
		// Decoding into a struct with just this field applies the field's tag options, and makes an error name it.
		holder := reflect.New(r.field.holderType)
		object := fmt.Appendf(nil, `{"%s":%s}`, r.field.goName, r.column.Value)
		if err := d.decode(object, holder.Interface()); err != nil {
			return fmt.Errorf("the column %q: %w", r.column.Name, err)
		}
		fieldByIndex(reflect.ValueOf(v), r.field.index).Set(holder.Elem().Field(0))
	}
	return nil
}

func (d *Decoder) decode(data []byte, v any) error {
	var plainErr error
	if !d.hasScanner {
		plainErr = d.plain.Unmarshal(data, v)
		if plainErr == nil {
			return nil
		}
	}
	err := d.hooked.Unmarshal(data, v)
	if err == nil {
		return nil
	}
	if _, mistyped := errors.AsType[*json.UnmarshalTypeError](plainErr); mistyped {
		return plainErr // This error names the field.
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
	*t = at
	if !ok {
		return fmt.Errorf("%s: %w", jsonx.PlaceOf(dec.StackPointer()), jsonx.ErrTimestamp)
	}
	return nil
}
