package jsonx

import (
	"encoding/json"
	"reflect"
	"strings"
	"unicode"

	jsonv2 "github.com/go-json-experiment/json"
)

// A plan is the fastest way to decode a type as encoding/json would.
type plan int

const (
	planPlain    plan = iota
	planDynamic       // holds an any, whose numbers need care
	planStandard      // uses something that the v2 decoder reads differently
)

func (d *Decoder) optionsFor(t reflect.Type) (o jsonv2.Options) {
	if known, ok := d.plans.Load(t); ok {
		o, _ = known.(jsonv2.Options)
		return o
	}
	switch planFor(t, map[reflect.Type]bool{}) {
	case planPlain:
		o = options()
	case planDynamic:
		o = options(jsonv2.UnmarshalFromFunc(decodeAny))
	case planStandard:
	}
	d.plans.Store(t, o)
	return o
}

func planFor(t reflect.Type, seen map[reflect.Type]bool) plan {
	if seen[t] {
		return planPlain
	}
	seen[t] = true
	switch pointer := reflect.PointerTo(t); {
	case t == reflect.TypeFor[any]():
		return planDynamic
	case t == reflect.TypeFor[json.Number](), t.Kind() == reflect.Interface,
		pointer.Implements(reflect.TypeFor[jsonv2.UnmarshalerFrom]()):
		return planStandard
	case t.Name() != "" && pointer.Implements(reflect.TypeFor[json.Unmarshaler]()):
		return planPlain
	}
	p := planPlain
	switch t.Kind() { //nolint:exhaustive // the other kinds hold no further type
	case reflect.Map:
		if kind := t.Key().Kind(); kind != reflect.String || t.Key().PkgPath() != "" {
			return planStandard
		}
		return planFor(t.Elem(), seen)
	case reflect.Pointer, reflect.Slice, reflect.Array:
		return planFor(t.Elem(), seen)
	case reflect.Struct:
		for field := range t.Fields() {
			switch {
			case !IsEncoded(field):
			case !ordinaryTag(field.Tag.Get("json")):
				return planStandard
			default:
				p = max(p, planFor(field.Type, seen))
			}
		}
	}
	return p
}

// ordinaryTag is false for options such as string and inline, and for unusual
// names, where the two decoders part.
func ordinaryTag(tag string) bool {
	name, options, _ := strings.Cut(tag, ",")
	for option := range strings.SplitSeq(options, ",") {
		if option != "" && option != "omitempty" && option != "omitzero" {
			return false
		}
	}
	return !strings.ContainsFunc(name, func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("_-.$@:", r)
	})
}
