package database

import (
	"database/sql"
	"database/sql/driver"
	"encoding"
	"encoding/json"
	"errors"
	"maps"
	"reflect"
	"slices"
	"unicode/utf8"

	"github.com/terrascale-go/terrascale/internal/jsonx"
)

// encodeParameters writes them in the statement's order, which is right whether the
// server binds by name or by position.
func encodeParameters(statement string, parameters map[string]any) (json.RawMessage, error) {
	if len(parameters) == 0 {
		return nil, nil
	}
	var enc jsonx.Encoder
	object := []byte{'{'}
	for _, name := range inStatementOrder(statement, slices.Collect(maps.Keys(parameters))) {
		var data []byte
		value, err := sqlValue(parameters[name], 0)
		if err == nil {
			data, err = enc.MarshalExact(value)
		}
		if err == nil && !utf8.ValidString(name) {
			err = errors.New("its name is not valid UTF-8")
		}
		if err != nil {
			return nil, invalid("the parameter %q: %w", name, err)
		}
		object = append(append(append(jsonx.AppendString(object, name), ':'), data...), ',')
	}
	object[len(object)-1] = '}'
	return object, nil
}

var errBinaryValue = errors.New("its Value is bytes that aren't UTF-8, which Scan wouldn't get back; pass a []byte, which travels as base64")

// sqlValue returns the parameter with each driver.Valuer's value in its place.
func sqlValue(parameter any, depth int) (any, error) {
	v := reflect.ValueOf(parameter)
	if !v.IsValid() || v.Kind() == reflect.Pointer && v.IsNil() || depth > 8 { // the encoder reports a cycle
		return parameter, nil
	}
	pointer := v // Scan is called on a pointer, so Value may be too
	if v = reflect.Indirect(v); pointer.Kind() != reflect.Pointer {
		pointer = jsonx.PointerTo(v)
	}
	switch p := pointer.Interface().(type) {
	case json.Marshaler, encoding.TextMarshaler:
		return parameter, nil
	case *sql.Null[[]byte]:
		return p.Value()
	case driver.Valuer:
		value, err := p.Value()
		if data, isBytes := value.([]byte); isBytes && data != nil && err == nil {
			if value = string(data); !utf8.Valid(data) {
				err = errBinaryValue
			}
		}
		return value, err
	}
	if v.Kind() == reflect.Pointer || v.Kind() == reflect.Interface {
		return sqlValue(v.Interface(), depth+1)
	}
	if v.Kind() != reflect.Array && (v.Kind() != reflect.Slice || v.IsNil()) || v.Type().Elem().Kind() == reflect.Uint8 {
		return parameter, nil
	}
	// A list, as for IN, may hold them too.
	list := make([]any, v.Len())
	for i := range list {
		var err error
		if list[i], err = sqlValue(v.Index(i).Interface(), depth+1); err != nil {
			return nil, err
		}
	}
	return list, nil
}
