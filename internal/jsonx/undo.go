package jsonx

import (
	"reflect"
	"slices"
)

// UnmarshalInto decodes into what the caller's pointer v holds already, as
// encoding/json would. After an error v is as it was, but for what a type's own
// UnmarshalJSON has changed behind an unexported pointer.
func (d *Decoder) UnmarshalInto(data []byte, v any) error {
	target := reflect.ValueOf(v)
	if target.Elem().IsZero() {
		return d.Unmarshal(data, v)
	}
	log := undoLog{seen: Visited{}}
	log.record(target)
	err := Standard(data, v)
	if err != nil {
		for _, step := range slices.Backward(log.steps) {
			step()
		}
	}
	return err
}

// undoLog can put back all that a decoder may reach from a value. It keeps each
// pointer, map and slice in place, since the caller may hold them too.
type undoLog struct {
	steps []func()
	seen  Visited
}

func (u *undoLog) record(v reflect.Value) {
	switch v.Kind() { //nolint:exhaustive // the other kinds lead nowhere
	case reflect.Pointer, reflect.Map, reflect.Slice:
		if v.IsNil() || !v.CanInterface() {
			return
		}
		if u.seen.Add(v) {
			u.recordTarget(v)
		}
	case reflect.Interface:
		u.record(v.Elem())
	case reflect.Array:
		for i := range v.Len() {
			u.record(v.Index(i))
		}
	case reflect.Struct:
		for field, value := range v.Fields() {
			if !IsEncoded(field) {
				continue
			}
			if value.Kind() == reflect.Pointer && !value.CanInterface() { // an embedded pointer to an unexported type
				value = reflect.NewAt(field.Type.Elem(), value.UnsafePointer())
			}
			u.record(value)
		}
	}
}

func (u *undoLog) recordTarget(v reflect.Value) {
	switch v.Kind() { //nolint:exhaustive // what is left is a map, whose values a decoder replaces whole
	case reflect.Pointer:
		old := reflect.New(v.Type().Elem()).Elem()
		old.Set(v.Elem())
		target := v.Elem()
		u.steps = append(u.steps, func() { target.Set(old) })
		u.record(target)
	case reflect.Slice:
		whole := v.Slice(0, v.Cap())
		old := reflect.MakeSlice(v.Type(), v.Cap(), v.Cap())
		reflect.Copy(old, whole)
		u.steps = append(u.steps, func() { reflect.Copy(whole, old) })
		for i := range whole.Len() {
			u.record(whole.Index(i))
		}
	default:
		target := reflect.ValueOf(v.Interface())
		old := reflect.MakeMap(v.Type())
		copyMap(old, target)
		u.steps = append(u.steps, func() {
			target.Clear()
			copyMap(target, old)
		})
	}
}

func copyMap(to, from reflect.Value) {
	for key, value := range from.Seq2() {
		to.SetMapIndex(key, value)
	}
}
