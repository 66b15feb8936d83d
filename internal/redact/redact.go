// Package redact keeps secrets out of printed values and out of error text.
package redact

import (
	"fmt"
	"log/slog"
	"reflect"
)

// Mask stands in for a secret.
const Mask = "[redacted]"

// Format prints the exported fields of the struct v, masking those that are
// tagged `secret:"true"`.
func Format(f fmt.State, verb rune, v any) {
	separator := " "
	goSyntax := verb == 'v' && f.Flag('#')
	if goSyntax {
		separator = ", "
		_, _ = fmt.Fprintf(f, "%T", v)
	}
	text := []byte("{")
	for name, value := range fields(v) {
		if len(text) > 1 {
			text = append(text, separator...)
		}
		switch {
		case goSyntax:
			text = fmt.Appendf(text, "%s:%#v", name, value)
		case f.Flag('+'):
			text = fmt.Appendf(text, "%s:%+v", name, value)
		default:
			text = fmt.Append(text, value)
		}
	}
	_, _ = f.Write(append(text, '}'))
}

// LogValue is [Format] for slog.
func LogValue(v any) slog.Value {
	var attrs []slog.Attr
	for name, value := range fields(v) {
		if value != nil {
			attrs = append(attrs, slog.Any(name, value))
		}
	}
	return slog.GroupValue(attrs...)
}

// fields yields the exported fields of the struct v, but for functions, with secrets masked.
func fields(v any) func(yield func(name string, value any) bool) {
	return func(yield func(string, any) bool) {
		for field, value := range reflect.ValueOf(v).Fields() {
			if !field.IsExported() || value.Kind() == reflect.Func {
				continue
			}
			shown := value.Interface()
			switch {
			case value.Kind() == reflect.Pointer && value.IsNil():
				shown = nil
			case field.Tag.Get("secret") == "true" && !value.IsZero():
				shown = Mask
			}
			if !yield(field.Name, shown) {
				return
			}
		}
	}
}
