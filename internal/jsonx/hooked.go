package jsonx

import (
	"reflect"

	jsonv2 "github.com/go-json-experiment/json"
)

// Hooked decodes as [Decoder] does, but leaves some types to functions of the caller's.
type Hooked struct{ options jsonv2.Options }

// WithHooks returns the decoder that calls hooks for their types.
func WithHooks(hooks ...*jsonv2.Unmarshalers) Hooked {
	numbers := []*jsonv2.Unmarshalers{jsonv2.UnmarshalFromFunc(decodeAny), jsonv2.UnmarshalFunc(decodeNumber)}
	return Hooked{lenient(append(numbers, hooks...)...)}
}

// Unmarshal decodes into a pointer to a zero value.
func (h Hooked) Unmarshal(data []byte, v any) error {
	return jsonv2.Unmarshal(unescapeTimes(data, reflect.TypeOf(v).Elem()), v, h.options)
}
