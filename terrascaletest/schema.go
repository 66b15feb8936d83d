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
		_, err := regexp.Compile(f.Pattern)
		if err = errors.Join(err, f.Properties.check()); err == nil && f.Items != nil {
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
	switch kind := kindOf(value); {
	case kind == "" && f.Required:
		return errors.New("is required")
	case kind == "":
		return nil
	case kind != f.Type:
		return fmt.Errorf("must be of type %s", f.Type)
	}
	within := true
	switch f.Type {
	case "string":
		var text string
		_ = json.Unmarshal(value, &text)
		matches, _ := regexp.MatchString(f.Pattern, text)
		within = matches && bounded(utf8.RuneCountInString(text), f.MinLength, f.MaxLength)
	case "number":
		low, _ := compareJSON(value, f.Min)
		high, _ := compareJSON(value, f.Max)
		within = low >= 0 && high <= 0
	case "array":
		var elements []json.RawMessage
		_ = json.Unmarshal(value, &elements)
		within = bounded(len(elements), f.MinItems, f.MaxItems) &&
			(f.Items == nil || !slices.ContainsFunc(elements, func(e json.RawMessage) bool { return f.Items.validate(e) != nil }))
	case "object":
		return f.Properties.validate(attributesOf(value))
	}
	if !within {
		return errors.New("is outside its constraints")
	}
	return nil
}

func bounded(n int, low, high *int) bool {
	return (low == nil || n >= *low) && (high == nil || n <= *high)
}
