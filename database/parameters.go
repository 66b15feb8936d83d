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

// parameters returns the query's values in the order in which they are sent.
func (q SQLQuery) parameters() ([]sql.NamedArg, error) {
	switch {
	case len(q.Args) > 0 && len(q.Parameters) > 0:
		return nil, invalid("a query takes Args or Parameters, not both")
	case len(q.Parameters) > 0:
		var named []sql.NamedArg
		for _, name := range inStatementOrder(q.SQL, slices.Collect(maps.Keys(q.Parameters))) {
			named = append(named, sql.Named(name, q.Parameters[name]))
		}
		return named, nil
	case q.Args != nil:
		return nameArgs(q.SQL, q.Args)
	}
	return nil, nil
}

// encodeParameters writes the query's values by name and in order, since the server may bind by either.
func encodeParameters(q SQLQuery) (json.RawMessage, error) {
	parameters, err := q.parameters()
	if err != nil || len(parameters) == 0 {
		return nil, err
	}
	var enc jsonx.Encoder
	members := make([]jsonx.Member, len(parameters))
	for i, parameter := range parameters {
		data, err := encodeParameter(&enc, parameter)
		if err != nil {
			return nil, invalid("the parameter %q: %w", parameter.Name, err)
		}
		members[i] = jsonx.Member{Name: parameter.Name, Value: slices.Clone(data)}
	}
	return jsonx.Object(members), nil
}

func encodeParameter(enc *jsonx.Encoder, parameter sql.NamedArg) ([]byte, error) {
	if !utf8.ValidString(parameter.Name) {
		return nil, errors.New("its name is not valid UTF-8")
	}
	value, err := sqlValue(parameter.Value, 0)
	if err != nil {
		return nil, err
	}
	return enc.MarshalExact(value)
}

var errBinaryValue = errors.New("its Value is bytes that aren't UTF-8, which Scan wouldn't get back; pass a []byte, which travels as base64")

// sqlValue returns the parameter with each driver.Valuer's value in its place.
func sqlValue(parameter any, depth int) (any, error) {
	const maxDepth = 8 // Anything deeper is left to the encoder, which reports a cycle.
	v := reflect.ValueOf(parameter)
	isNil := !v.IsValid() || (v.Kind() == reflect.Pointer && v.IsNil())
	if isNil || depth > maxDepth {
		return parameter, nil
	}
	// A type with a Scan method on its pointer often has Value there too.
	pointer := v
	v = reflect.Indirect(v)
	if pointer.Kind() != reflect.Pointer {
		pointer = jsonx.PointerTo(v)
	}
	switch p := pointer.Interface().(type) {
	case json.Marshaler, encoding.TextMarshaler:
		return parameter, nil
	case *sql.Null[[]byte]:
		return p.Value()
	case driver.Valuer:
		return valueOf(p)
	}
	if v.Kind() == reflect.Pointer || v.Kind() == reflect.Interface {
		return sqlValue(v.Interface(), depth+1)
	}
	isList := v.Kind() == reflect.Array || (v.Kind() == reflect.Slice && !v.IsNil())
	if !isList || v.Type().Elem().Kind() == reflect.Uint8 {
		return parameter, nil
	}
	// The elements of a list, as for IN, may be Valuers too.
	list := make([]any, v.Len())
	for i := range list {
		var err error
		list[i], err = sqlValue(v.Index(i).Interface(), depth+1)
		if err != nil {
			return nil, err
		}
	}
	return list, nil
}

// valueOf returns a Valuer's value, with bytes as text, since JSON would encode them as base64.
func valueOf(valuer driver.Valuer) (driver.Value, error) {
	value, err := valuer.Value()
	if err != nil {
		return nil, err
	}
	data, isBytes := value.([]byte)
	if !isBytes || data == nil {
		return value, nil
	}
	if !utf8.Valid(data) {
		return nil, errBinaryValue
	}
	return string(data), nil
}
