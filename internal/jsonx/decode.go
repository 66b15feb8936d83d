package jsonx

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"reflect"
	"slices"
	"strings"
	"sync"
	"time"

	jsonv2 "github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	jsonv1 "github.com/go-json-experiment/json/v1"
)

// Decoder decodes in one pass. It is safe for concurrent use, and keeps no
// reference to its input. The zero value is ready to use.
type Decoder struct {
	optionsByType sync.Map // reflect.Type to its options, which are nil for encoding/json
}

// v2Options makes the v2 decoder read as encoding/json does, but for the hooks.
func v2Options(hooks ...*jsonv2.Unmarshalers) jsonv2.Options {
	// The legacy error semantics cost a validating pass before the real one.
	base := jsonv2.JoinOptions(jsonv1.DefaultOptionsV1(), jsonv1.ReportErrorsWithLegacySemantics(false))
	if len(hooks) == 0 {
		return base
	}
	return jsonv2.JoinOptions(base, jsonv2.WithUnmarshalers(jsonv2.JoinUnmarshalers(hooks...)))
}

// lenientV2Options is like v2Options, but ignores the oddities in a type that encoding/json
// ignores, such as an embedded type with no exported field.
func lenientV2Options(hooks ...*jsonv2.Unmarshalers) jsonv2.Options {
	return jsonv2.JoinOptions(v2Options(hooks...), jsonv1.ReportErrorsWithLegacySemantics(true))
}

// Unmarshal gives the result of [Standard] for a pointer to a zero value, which
// an error leaves zero. What the fast decoder refuses is left to encoding/json.
func (d *Decoder) Unmarshal(data []byte, v any) error {
	target := reflect.ValueOf(v).Elem()
	if options := d.optionsFor(reflect.TypeOf(v)); options != nil {
		if err := jsonv2.Unmarshal(data, v, options); err == nil {
			return nil
		}
		target.SetZero()
	}
	err := Standard(data, v)
	if err == nil {
		return nil
	}
	target.SetZero()
	if _, mistyped := errors.AsType[*json.UnmarshalTypeError](err); mistyped {
		return err // This error already names the field.
	}
	return withMemberPath(err, data, target.Type())
}

// withMemberPath names the member for an error of a type's own UnmarshalJSON, such as a time's.
func withMemberPath(err error, data []byte, t reflect.Type) error {
	v2Err := jsonv2.Unmarshal(data, reflect.New(t).Interface(), v2Options())
	semantic, ok := errors.AsType[*jsonv2.SemanticError](v2Err)
	if !ok || semantic.Err == nil || semantic.JSONPointer == "" {
		return err
	}
	// The two decoders word the error for a bad time differently.
	isSameFault := semantic.Err.Error() == err.Error() || semantic.GoType == reflect.TypeFor[time.Time]()
	if !isSameFault {
		return err
	}
	return fmt.Errorf("%s: %w", PlaceOf(semantic.JSONPointer), err)
}

// PlaceOf spells a place in a document for an error, as in "lines.0.price".
func PlaceOf(pointer jsontext.Pointer) string {
	return strings.Join(slices.Collect(pointer.Tokens()), ".")
}

// UnmarshalAPI decodes into the SDK's own types, whose time.Time fields take
// every form that [Time] does.
func UnmarshalAPI(data []byte, v any) error {
	options := v2Options(jsonv2.UnmarshalFromFunc(decodeAny), jsonv2.UnmarshalFunc(decodeTime), jsonv2.UnmarshalFunc(decodeNumber))
	err := jsonv2.Unmarshal(data, v, options)
	if err != nil {
		reflect.ValueOf(v).Elem().SetZero()
	}
	return err
}

// Standard is json.Unmarshal with numbers in interfaces kept as json.Number, and with
// escapes allowed in a time. Input that stops early gives io.ErrUnexpectedEOF.
func Standard(data []byte, v any) error {
	data = unescapeTimes(data, reflect.TypeOf(v).Elem())
	dec := json.NewDecoder(bytes.NewReader(data))
	dec.UseNumber()
	err := dec.Decode(v)
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	if err != nil {
		return err
	}
	rest := bytes.Trim(data[dec.InputOffset():], " \t\r\n")
	if len(rest) > 0 {
		return errors.New("text after the JSON value")
	}
	return nil
}

// ReportsFailure tells whether body is an object with "success": false.
func ReportsFailure(body []byte) bool {
	// Most bodies have no such member, and needn't be parsed. The search leaves out the
	// word's s, because it is faster when its first byte is a rare one.
	if !bytes.Contains(body, []byte(`uccess"`)) {
		return false
	}
	var reply struct {
		Success *bool `json:"success"`
	}
	err := jsonv2.Unmarshal(body, &reply, jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	return err == nil && reply.Success != nil && !*reply.Success
}

func decodeNumber(data []byte, n *json.Number) error {
	return json.Unmarshal(data, n)
}

// decodeAny keeps the digits of numbers, which a float64 would round.
func decodeAny(dec *jsontext.Decoder, v *any) error {
	token, err := dec.ReadToken()
	if err != nil {
		return err
	}
	switch token.Kind() { //nolint:exhaustive // what is left is null
	case '"':
		*v = token.String()
	case '0':
		*v = json.Number(token.String())
	case 't', 'f':
		*v = token.Bool()
	case '[':
		*v, err = decodeArray(dec)
	case '{':
		*v, err = decodeObject(dec)
	default:
		*v = nil
	}
	return err
}

func decodeArray(dec *jsontext.Decoder) ([]any, error) {
	array := []any{}
	for dec.PeekKind() != ']' {
		array = append(array, nil)
		if err := decodeAny(dec, &array[len(array)-1]); err != nil {
			return nil, err
		}
	}
	_, err := dec.ReadToken()
	return array, err
}

func decodeObject(dec *jsontext.Decoder) (map[string]any, error) {
	object := map[string]any{}
	var value any
	for {
		token, err := dec.ReadToken()
		if err != nil || token.Kind() == '}' {
			return object, err
		}
		name := token.String()
		if err := decodeAny(dec, &value); err != nil {
			return nil, err
		}
		object[name] = value
	}
}
