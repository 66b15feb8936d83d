package jsonx

import (
	"errors"
	"reflect"

	jsonv2 "github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// Hooked decodes as [Decoder] does, but leaves some types to functions of the caller's.
type Hooked struct{ options jsonv2.Options }

// WithHooks returns the decoder that calls hooks for their types.
func WithHooks(hooks ...*jsonv2.Unmarshalers) Hooked {
	numbers := []*jsonv2.Unmarshalers{jsonv2.UnmarshalFromFunc(decodeEmptyInterface), jsonv2.UnmarshalFunc(decodeNumber)}
	return Hooked{lenientV2Options(append(numbers, hooks...)...)}
}

// decodeEmptyInterface is decodeAny for named interface types too, which a hook for *any misses.
func decodeEmptyInterface(dec *jsontext.Decoder, pointer any) error {
	target := reflect.ValueOf(pointer).Elem()
	if target.Kind() != reflect.Interface || target.NumMethod() > 0 {
		return errors.ErrUnsupported
	}
	var value any
	err := decodeAny(dec, &value)
	target.Set(reflect.ValueOf(&value).Elem())
	return err
}

// Unmarshal decodes into a pointer to a zero value.
func (h Hooked) Unmarshal(data []byte, v any) error {
	data = unescapeTimes(data, reflect.TypeOf(v).Elem())
	return jsonv2.Unmarshal(data, v, h.options)
}
