package merge

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/terrascale-go/terrascale/internal/jsonx"
)

// Holder stands for database.UnknownFields, which this package can't name.
type Holder struct {
	Type reflect.Type
	// Get and Set read and write a value of Type that isn't zero. It holds a JSON object.
	Get func(holder reflect.Value) []byte
	Set func(holder reflect.Value, object []byte)
}

// Carriers moves unknown members into and out of the structs that have a [Holder]. Once they
// are in the JSON from before and after a change, the merge knows them like any other member.
type Carriers struct {
	holder  Holder
	fields  fieldCache
	layouts map[reflect.Type]*layout
	inUse   bool // The root type has a holder somewhere.
	err     error

	filling bool
	// strays counts the places where Fill may have left an unknown member behind. exact has
	// the stored arrays of carriers with no such place, each by its first byte.
	strays int
	exact  map[*byte]bool
}

// NewCarriers returns the Carriers for one value of the type root.
func NewCarriers(root reflect.Type, holder Holder) (*Carriers, error) {
	c := &Carriers{holder: holder, fields: fieldCache{}, layouts: map[reflect.Type]*layout{}, exact: map[*byte]bool{}}
	c.layoutOf(root)
	return c, c.err
}

// Fill gives each struct within v the members of stored that it has no field for. v is a
// pointer to what stored was decoded into.
func (c *Carriers) Fill(v reflect.Value, stored []byte) {
	c.filling = true
	c.walk(v, stored)
	c.filling = false
}

// Attach returns encoded, the JSON of v, with the members that the structs within v carry.
func (c *Carriers) Attach(v reflect.Value, encoded []byte) ([]byte, error) {
	whole := c.walk(v, encoded)
	return whole, c.err
}

// walk goes through a value and its JSON together, for both Fill and Attach.
func (c *Carriers) walk(v reflect.Value, data []byte) []byte {
	if !c.mayCarry(v) {
		return data
	}
	switch kind := v.Kind(); {
	case kind == reflect.Pointer, kind == reflect.Interface:
		return c.walk(v.Elem(), data)
	case c.layoutOf(v.Type()).hasMethods:
		c.stopAt(v, data)
	case kind == reflect.Struct:
		return c.walkStruct(v, data)
	case kind == reflect.Map && isObject(data):
		return c.walkMap(v, data)
	case kind != reflect.Map && isArray(data):
		return c.walkArray(v, data)
	}
	return data
}

func (c *Carriers) mayCarry(v reflect.Value) bool {
	return c.inUse && v.IsValid() && mayHoldStruct(v.Type())
}

func (c *Carriers) walkArray(v reflect.Value, data []byte) []byte {
	strays := c.strays
	elements := jsonx.Elements(data)
	for i := range min(v.Len(), len(elements)) {
		elements[i] = c.walk(v.Index(i), elements[i])
	}
	holdsCarriers := len(c.layoutOf(jsonx.Indirect(v.Type().Elem())).holders) > 0
	c.exact[&data[0]] = c.filling && holdsCarriers && c.strays == strays
	return jsonx.Array(elements)
}

func (c *Carriers) walkMap(v reflect.Value, data []byte) []byte {
	keys := map[string]reflect.Value{}
	for _, key := range v.MapKeys() {
		keys[jsonx.KeyName(key)] = key
	}
	members := jsonx.Members(data)
	for i, member := range members {
		key, found := keys[member.Name]
		if !found || !v.MapIndex(key).IsValid() { // The key is spelled another way, or is a NaN.
			c.strays++
			continue
		}
		value := jsonx.PointerTo(v.MapIndex(key)).Elem() // A map's own value can't be set.
		members[i].Value = c.walk(value, member.Value)
		if c.filling {
			v.SetMapIndex(key, value)
		}
	}
	return jsonx.Object(members)
}

func (c *Carriers) walkStruct(v reflect.Value, data []byte) []byte {
	l := c.layoutOf(v.Type())
	members := jsonx.Members(data)
	for _, f := range l.nested {
		i := slices.IndexFunc(members, func(m jsonx.Member) bool { return c.fields.nameOf(v.Type(), m.Name) == f.name })
		value, _ := v.FieldByIndexErr(f.index) // Behind a nil pointer there is none.
		if i >= 0 {
			members[i].Value = c.walk(value, members[i].Value)
		} else if carried := c.walk(value, nil); carried != nil { // Its IsZero method has left it out.
			members = append(members, jsonx.Member{Name: f.name, Value: carried})
		}
	}
	if c.filling {
		c.store(v, c.unknownTo(v, members))
		return data
	}
	members = append(members, c.unknownTo(v, c.carriedBy(v))...) // They may come from another type.
	if len(members) == 0 {
		return data
	}
	return jsonx.Object(members)
}

// unknownTo returns those of the members that the struct v has no field for.
func (c *Carriers) unknownTo(v reflect.Value, members []jsonx.Member) []jsonx.Member {
	return slices.DeleteFunc(members, func(m jsonx.Member) bool { return c.fields.nameOf(v.Type(), m.Name) != "" })
}

func (c *Carriers) store(v reflect.Value, unknown []jsonx.Member) {
	if len(unknown) == 0 {
		return
	}
	holders := c.holdersIn(v)
	if len(holders) == 0 {
		c.strays++
	}
	for _, holder := range holders {
		c.holder.Set(holder, jsonx.Object(unknown))
	}
}

func (c *Carriers) carriedBy(v reflect.Value) []jsonx.Member {
	for _, holder := range c.holdersIn(v) {
		if !holder.IsZero() {
			return jsonx.Members(c.holder.Get(holder))
		}
	}
	return nil
}

// stopAt is for a value whose own methods decide its JSON. Nothing can be put in or taken out there.
func (c *Carriers) stopAt(v reflect.Value, data []byte) {
	if isObject(data) || isArray(data) {
		c.strays++
	}
	if c.carriesAny(v, jsonx.Visited{}) {
		c.err = fmt.Errorf("%s has JSON methods of its own, which would drop the attributes of an UnknownFields within it", v.Type())
	}
}

func (c *Carriers) carriesAny(v reflect.Value, visited jsonx.Visited) bool {
	if !c.mayCarry(v) || !visited.Add(v) {
		return false
	}
	if v.Type() == c.holder.Type {
		return !v.IsZero()
	}
	switch v.Kind() { //nolint:exhaustive // What is left is a slice, an array or a map.
	case reflect.Pointer, reflect.Interface:
		return c.carriesAny(v.Elem(), visited)
	case reflect.Struct:
		for _, field := range v.Fields() {
			if c.carriesAny(field, visited) {
				return true
			}
		}
	default:
		for _, element := range v.Seq2() {
			if c.carriesAny(element, visited) {
				return true
			}
		}
	}
	return false
}
