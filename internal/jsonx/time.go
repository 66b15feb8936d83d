package jsonx

import (
	"bytes"
	"encoding/json"
	"errors"
	"reflect"
	"strings"
	"time"

	jsonv2 "github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// ErrTimestamp is a value that should be a timestamp and isn't.
var ErrTimestamp = errors.New("not an ISO 8601 timestamp")

// Time is a timestamp as .NET writes them: with an offset or with no zone,
// which means UTC, and with any number of decimals. Null is the zero time.
type Time time.Time

// UnmarshalJSON implements json.Unmarshaler.
func (t *Time) UnmarshalJSON(data []byte) error {
	return decodeTime(data, (*time.Time)(t))
}

func decodeTime(data []byte, t *time.Time) error {
	if err := t.UnmarshalJSON(data); err == nil {
		return nil
	}
	// .NET escapes the plus sign of an offset, so the text needs unquoting.
	var text string
	if err := json.Unmarshal(data, &text); err != nil {
		return ErrTimestamp
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05"} {
		if parsed, err := time.Parse(layout, text); err == nil {
			*t = parsed
			return nil
		}
	}
	return ErrTimestamp
}

// decodeSpacedTime also takes a space for the T, as SQL and scripts write it.
func decodeSpacedTime(data []byte, t *time.Time) error {
	return decodeTime([]byte(strings.Replace(string(data), " ", "T", 1)), t)
}

// unescapeTimes spells out the strings that would go to a time.Time within a t. The v2
// decoder reads escapes there, such as .NET's for a plus sign, and Go 1.26's doesn't.
func unescapeTimes(data []byte, t reflect.Type) []byte {
	if !bytes.Contains(data, []byte(`\u00`)) {
		return data
	}
	var out []byte
	var copied int64
	unescape := func(dec *jsontext.Decoder, _ timeLike) error {
		if dec.PeekKind() != '"' {
			return errors.ErrUnsupported
		}
		value, err := dec.ReadValue()
		if err != nil {
			return err
		}
		text, _ := jsontext.AppendUnquote(nil, value)
		isTime := new(time.Time).UnmarshalText(text) == nil
		if isTime {
			end := dec.InputOffset()
			start := end - int64(len(value))
			out = append(out, data[copied:start]...)
			out = AppendString(out, string(text))
			copied = end
		}
		return nil
	}
	// This pass only finds the times. The real one reports any error.
	_ = jsonv2.Unmarshal(data, reflect.New(t).Interface(), lenientV2Options(jsonv2.UnmarshalFromFunc(unescape)))
	return append(out, data[copied:]...)
}

// timeLike is a *time.Time, or a pointer to a struct that embeds one.
type timeLike interface {
	json.Unmarshaler
	ISOWeek() (year, week int)
}

// UnmarshalStored decodes what another program may have rewritten, so its times
// may have a space for the T. With an error it names the member at fault.
func UnmarshalStored(data []byte, v any) (place string, err error) {
	err = jsonv2.Unmarshal(data, v, v2Options(jsonv2.UnmarshalFunc(decodeSpacedTime)))
	if semantic, ok := errors.AsType[*jsonv2.SemanticError](err); ok {
		place = PlaceOf(semantic.JSONPointer)
	}
	return place, err
}
