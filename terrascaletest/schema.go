package terrascaletest

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"unicode/utf8"
)

type schema map[string]schemaField

type schemaField struct {
	Type       string          `json:"type"`
	Required   bool            `json:"required"`
	Default    json.RawMessage `json:"default,omitempty"`
	MinLength  *int            `json:"minLength,omitempty"`
	MaxLength  *int            `json:"maxLength,omitempty"`
	Pattern    string          `json:"pattern,omitempty"`
	Min        json.RawMessage `json:"min,omitempty"`
	Max        json.RawMessage `json:"max,omitempty"`
	Items      *schemaField    `json:"items,omitempty"`
	MinItems   *int            `json:"minItems,omitempty"`
	MaxItems   *int            `json:"maxItems,omitempty"`
	Properties schema          `json:"properties,omitempty"`
}

func (s schema) check() error {
	for name, f := range s {
		if !slices.Contains([]string{"string", "number", "boolean", "array", "object"}, f.Type) {
			return fmt.Errorf("%s has an unknown type", name)
		}
		_, patternErr := regexp.Compile(f.Pattern)
		err := errors.Join(patternErr, f.Properties.check())
		if err == nil && f.Items != nil {
			err = schema{"items": *f.Items}.check()
		}
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

func (s schema) validate(a attributes) error {
	for _, name := range slices.Sorted(maps.Keys(s)) {
		if err := s[name].validate(a[name]); err != nil {
			return fmt.Errorf("%s %w", name, err)
		}
	}
	return nil
}

func (f schemaField) validate(value json.RawMessage) error {
	kind := kindOf(value)
	switch {
	case kind == "" && f.Required:
		return errors.New("is required")
	case kind == "":
		return nil
	case kind != f.Type:
		return fmt.Errorf("must be of type %s", f.Type)
	case kind == "object":
		return f.Properties.validate(attributesOf(value))
	case !f.isWithinConstraints(value):
		return errors.New("is outside its constraints")
	}
	return nil
}

// isWithinConstraints reports whether value, which is of the field's type, meets its bounds
// and its pattern.
func (f schemaField) isWithinConstraints(value json.RawMessage) bool {
	switch f.Type {
	case "string":
		var text string
		_ = json.Unmarshal(value, &text)
		matches, _ := regexp.MatchString(f.Pattern, text)
		return matches && isInBounds(utf8.RuneCountInString(text), f.MinLength, f.MaxLength)
	case "number":
		low, _ := compareJSON(value, f.Min)
		high, _ := compareJSON(value, f.Max)
		return low >= 0 && high <= 0
	case "array":
		var elements []json.RawMessage
		_ = json.Unmarshal(value, &elements)
		isInvalid := func(e json.RawMessage) bool { return f.Items.validate(e) != nil }
		if f.Items != nil && slices.ContainsFunc(elements, isInvalid) {
			return false
		}
		return isInBounds(len(elements), f.MinItems, f.MaxItems)
	default:
		return true
	}
}

// isInBounds reports whether n is from low to high. A nil bound is no bound.
func isInBounds(n int, low, high *int) bool {
	isTooLow := low != nil && n < *low
	isTooHigh := high != nil && n > *high
	return !isTooLow && !isTooHigh
}
