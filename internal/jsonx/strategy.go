package jsonx

import (
	"encoding/json"
	"reflect"
	"strings"
	"unicode"

	jsonv2 "github.com/go-json-experiment/json"
)

// strategy is the fastest way to decode a type as encoding/json would.
type strategy int

const (
	useV2            strategy = iota
	useV2WithAnyHook          // holds an any, whose numbers need care
	useStandard               // uses something that the v2 decoder reads differently
)

func (d *Decoder) optionsFor(t reflect.Type) (o jsonv2.Options) {
	if known, ok := d.optionsByType.Load(t); ok {
		o, _ = known.(jsonv2.Options)
		return o
	}
	switch strategyFor(t, map[reflect.Type]bool{}) {
	case useV2:
		o = v2Options()
	case useV2WithAnyHook:
		o = v2Options(jsonv2.UnmarshalFromFunc(decodeAny))
	case useStandard:
	}
	d.optionsByType.Store(t, o)
	return o
}

func strategyFor(t reflect.Type, seen map[reflect.Type]bool) strategy {
	if seen[t] {
		return useV2
	}
	seen[t] = true
	pointer := reflect.PointerTo(t)
	hasV2Method := pointer.Implements(reflect.TypeFor[jsonv2.UnmarshalerFrom]())
	switch {
	case t == reflect.TypeFor[any]():
		return useV2WithAnyHook
	case t == reflect.TypeFor[json.Number](), t.Kind() == reflect.Interface, hasV2Method:
		return useStandard
	case t.Name() != "" && pointer.Implements(reflect.TypeFor[json.Unmarshaler]()):
		return useV2
	}
	slowest := useV2
	switch t.Kind() { //nolint:exhaustive // the other kinds hold no further type
	case reflect.Map:
		if t.Key() != reflect.TypeFor[string]() {
			return useStandard
		}
		return strategyFor(t.Elem(), seen)
	case reflect.Pointer, reflect.Slice, reflect.Array:
		return strategyFor(t.Elem(), seen)
	case reflect.Struct:
		for field := range t.Fields() {
			if !IsEncoded(field) {
				continue
			}
			if !isOrdinaryTag(field.Tag.Get("json")) {
				return useStandard
			}
			slowest = max(slowest, strategyFor(field.Type, seen))
		}
	}
	return slowest
}

// isOrdinaryTag is false for options such as string and inline, and for unusual
// names, which the two decoders treat differently.
func isOrdinaryTag(tag string) bool {
	name, options, _ := strings.Cut(tag, ",")
	for option := range strings.SplitSeq(options, ",") {
		if option != "" && option != "omitempty" && option != "omitzero" {
			return false
		}
	}
	for _, r := range name {
		isOrdinary := unicode.IsLetter(r) || unicode.IsDigit(r) || strings.ContainsRune("_-.$@:", r)
		if !isOrdinary {
			return false
		}
	}
	return true
}
