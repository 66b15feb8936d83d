package merge

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/terrascale-go/terrascale/internal/jsonx"
)

// layout is what [Carriers] needs to know of a type.
type layout struct {
	hasMethods bool    // Its own methods decide its JSON, which may then look like anything.
	holders    [][]int // These lead to a struct's holders, those of embedded structs included.
	nested     []field // These are its fields that may hold further structs.
}

// layoutOf returns the layout of t. The first time, it works out those of the types within t too.
func (c *Carriers) layoutOf(t reflect.Type) *layout {
	if l, known := c.layouts[t]; known {
		return l
	}
	l := &layout{hasMethods: jsonx.HasMethods(t)}
	c.layouts[t] = l
	if l.hasMethods {
		return l
	}
	if inner := innerType(t); inner != nil {
		c.layoutOf(inner)
	}
	if t.Kind() != reflect.Struct {
		return l
	}
	for _, f := range jsonx.StructFields(t) {
		if jsonx.Indirect(f.Type) == c.holder.Type {
			c.checkHolder(t, f)
			l.holders = append(l.holders, f.Index)
		}
	}
	for _, f := range c.fields.of(t) {
		visible, _ := c.fields.find(t, f.name)
		if slices.Equal(visible.index, f.index) && mayHoldStruct(f.goType) {
			l.nested = append(l.nested, f)
			c.layoutOf(f.goType)
		}
	}
	return l
}

// checkHolder notes that t has a holder, and an error if that can't be filled or shows in the JSON.
func (c *Carriers) checkHolder(t reflect.Type, f reflect.StructField) {
	c.inUse = true
	_, isPromoted := jsonx.PromotedStruct(f)
	isLeftOut := isPromoted || !jsonx.IsEncoded(f)
	if f.Type != c.holder.Type || !f.IsExported() || !isLeftOut {
		c.err = fmt.Errorf(`the field %s of %s must be an embedded database.UnknownFields, or an exported one tagged json:"-", and no pointer`, f.Name, t)
	}
}

// innerType returns what a pointer, slice, array or map holds, and nil for another type.
func innerType(t reflect.Type) reflect.Type {
	if slices.Contains([]reflect.Kind{reflect.Pointer, reflect.Slice, reflect.Array, reflect.Map}, t.Kind()) {
		return t.Elem()
	}
	return nil
}

// mayHoldStruct is false for a single value such as a number, and for a list or map of those.
func mayHoldStruct(t reflect.Type) bool {
	if inner := innerType(t); inner != nil {
		t = inner
	}
	return t.Kind() == reflect.Struct || t.Kind() == reflect.Interface || innerType(t) != nil
}

// holdersIn returns the holders of the struct v, but for those behind a nil pointer.
func (c *Carriers) holdersIn(v reflect.Value) (holders []reflect.Value) {
	for _, index := range c.layoutOf(v.Type()).holders {
		holder, err := v.FieldByIndexErr(index)
		if err == nil && holder.CanInterface() {
			holders = append(holders, holder)
		}
	}
	return holders
}
