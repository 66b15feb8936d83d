// Package merge carries a change to a Go value over to the JSON that it was read from.
//
// Only what changed is written, so a member that the type doesn't know stays where it is. A
// struct that asks for it carries such members along: see [Carriers]. Any other element of an
// array keeps them if it is unchanged, keeps its ID or seems to be edited in place, and where
// it may as well have been replaced or moved, the change is refused.
//
// Begin with [Apply]. objects.go and arrays.go walk the document, origins.go decides which
// stored element a changed one came from, and transfers.go follows one to another array.
package merge

import (
	"fmt"
	"maps"
	"reflect"
	"slices"

	"github.com/terrascale-go/terrascale/internal/jsonx"
)

// Change is what has happened to a stored object. All its JSON is valid.
type Change struct {
	Carriers *Carriers // of Type
	Type     reflect.Type
	Stored   []byte
	Before   Encoding // Stored, decoded as a Type and encoded again
	After    Encoding // that value, encoded once it had been changed
}

// Encoding is a value's JSON: as its type writes it, and with the members that it carries.
type Encoding struct{ Known, Whole []byte }

// Apply returns the stored object with the change made. It has checked that the result reads
// back as the changed value. An error names the place that stands in the way.
func Apply(decoder *jsonx.Decoder, c Change) ([]byte, error) {
	m := merger{fields: c.Carriers.fields, exact: c.Carriers.exact}
	root := place{goType: c.Type, stored: c.Stored, before: c.Before.Whole, after: c.After.Whole}
	merged, err := m.mergeWithTransfers(root)
	if err != nil {
		return nil, err
	}
	m.rewritten = c.misread(decoder, merged)
	if len(m.rewritten) == 0 {
		return merged, nil
	}

	// A type's own methods can make a stored value mean something else once its neighbour has
	// changed. So the attributes at fault are merged again, with every known value written out.
	merged, err = m.mergeWithTransfers(root)
	if err != nil {
		return nil, err
	}
	if names := c.misread(decoder, merged); len(names) > 0 {
		return nil, fmt.Errorf("%q wouldn't read back as the function left it, unless stored attributes that the type doesn't write were dropped", names[0])
	}
	return merged, nil
}

// misread returns the attributes of merged that don't read back as the changed value has them.
func (c Change) misread(decoder *jsonx.Decoder, merged []byte) []string {
	after := attributesOf(c.After.Known)
	got, err := c.read(decoder, merged)
	if err != nil {
		return differences(attributesOf(c.Before.Known), after)
	}
	names := differences(got.attributes, after)
	if len(names) == 0 {
		return nil
	}

	// A type that tidies what it reads, or never encodes alike twice, doesn't read back its own
	// JSON either. It is enough that merged reads as that JSON does.
	want, err := c.read(decoder, c.After.Whole)
	if err != nil {
		return names
	}
	// Unlike merged, got.encoded has every field that the type writes, as After does.
	again, err := c.read(decoder, got.encoded)
	if err == nil && reflect.DeepEqual(again.value, want.value) {
		return nil
	}
	return slices.DeleteFunc(names, func(name string) bool { return sameAttribute(got.attributes, want.attributes, name) })
}

// reading is a document as the type sees it.
type reading struct {
	value      any
	encoded    []byte         // value, encoded again
	attributes map[string]any // the members of encoded
}

func (c Change) read(decoder *jsonx.Decoder, document []byte) (reading, error) {
	value := reflect.New(c.Type).Interface()
	if err := decoder.Unmarshal(document, value); err != nil {
		return reading{}, err
	}
	encoded, err := jsonx.Marshal(value)
	return reading{value, encoded, attributesOf(encoded)}, err
}

// attributesOf decodes an object, so that neither its order nor its escapes count in a comparison.
func attributesOf(object []byte) map[string]any {
	var attributes map[string]any
	_ = jsonx.Standard(object, &attributes) // A value that isn't an object has no attributes.
	return attributes
}

// differences returns the sorted names of the attributes in which two objects differ.
func differences(a, b map[string]any) []string {
	names := slices.AppendSeq(slices.Collect(maps.Keys(a)), maps.Keys(b))
	names = slices.DeleteFunc(names, func(name string) bool { return sameAttribute(a, b, name) })
	slices.Sort(names)
	return slices.Compact(names)
}

func sameAttribute(a, b map[string]any, name string) bool {
	valueA, inA := a[name]
	valueB, inB := b[name]
	return inA == inB && reflect.DeepEqual(valueA, valueB)
}
