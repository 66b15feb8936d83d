package database

import (
	"database/sql/driver"
	"encoding"
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"

	"github.com/terrascale-go/terrascale/internal/jsonx"
)

// sqlValues returns the parameters with each driver.Valuer's value in its place.
func sqlValues(parameters map[string]any) (map[string]any, error) {
	values := make(map[string]any, len(parameters))
	for name, parameter := range parameters {
		var err error
		if values[name], err = sqlValue(parameter, 0); err != nil {
			return nil, invalid("the parameter %q: %w", name, err)
		}
	}
	return values, nil
}

func sqlValue(parameter any, depth int) (any, error) {
	v := reflect.ValueOf(parameter)
	if !v.IsValid() || v.Kind() == reflect.Pointer && v.IsNil() || depth > 8 { // the encoder reports a cycle
		return parameter, nil
	}
	switch p := parameter.(type) {
	case json.Marshaler, encoding.TextMarshaler:
		return parameter, nil
	case driver.Valuer:
		return p.Value()
	}
	if v.Kind() != reflect.Array && (v.Kind() != reflect.Slice || v.IsNil()) {
		return parameter, nil
	}
	// A list, as for IN, may hold them too.
	if element := v.Type().Elem(); element.Kind() != reflect.Interface && !element.Implements(reflect.TypeFor[driver.Valuer]()) {
		return parameter, nil
	}
	list := make([]any, v.Len())
	for i := range list {
		var err error
		if list[i], err = sqlValue(v.Index(i).Interface(), depth+1); err != nil {
			return nil, err
		}
	}
	return list, nil
}

// isBlank tells whether nothing has reached a row's fields, which may mean that
// no column matches.
func isBlank[T any](row *T) bool {
	v := reflect.ValueOf(row).Elem()
	for v.Kind() == reflect.Pointer && !v.IsNil() {
		v = v.Elem()
	}
	return v.Kind() == reflect.Struct && v.NumField() > 0 && v.IsZero()
}

// decodeRow returns the zero value, never half of one, with an error.
func decodeRow[T any](raw json.RawMessage, decoder jsonx.RowDecoder) (T, error) {
	var row, zero T
	if err := decoder.Unmarshal(raw, &row); err != nil {
		return zero, err
	}
	if isBlank(&row) {
		if err := checkColumns(raw, reflect.TypeFor[T]()); err != nil {
			return zero, err
		}
	}
	return row, nil
}

func checkColumns(raw json.RawMessage, row reflect.Type) error {
	for row.Kind() == reflect.Pointer {
		row = row.Elem()
	}
	var values map[string]json.RawMessage
	_ = json.Unmarshal(raw, &values) // what isn't an object has no columns
	columns := slices.Sorted(maps.Keys(values))
	if len(columns) == 0 || reflect.PointerTo(row).Implements(reflect.TypeFor[json.Unmarshaler]()) ||
		slices.ContainsFunc(columns, func(column string) bool { return jsonx.HasField(row, column) }) {
		return nil
	}
	return fmt.Errorf("none of the columns %q matches a field of %v; fields go by their json tags or names", columns, row)
}
