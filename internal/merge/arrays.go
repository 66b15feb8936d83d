package merge

import (
	"bytes"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/terrascale-go/terrascale/internal/jsonx"
)

func (m *merger) mergeArray(p place) ([]byte, error) {
	old, hidden := elementsAt(p)
	merged := jsonx.Elements(p.after)
	origins := findOrigins(old, merged)

	isFixed := elementType(p.goType, reflect.Array) != nil
	ambiguous := origins.ambiguous()
	if !isFixed {
		ambiguous = append(ambiguous, hidden...)
	}
	if err := m.refuseUnknown(ambiguous); err != nil {
		return nil, err
	}

	for _, i := range origins.unpairedOld() {
		m.transfers.leave(old[i])
	}
	for j, i := range origins.source {
		if i == none {
			element := p.child(strconv.Itoa(j), elementType(p.goType, reflect.Slice, reflect.Array))
			element.after = merged[j]
			merged[j] = m.transfers.join(element)
			continue
		}
		element := old[i]
		element.after = merged[j]
		value, err := m.merge(element)
		if err != nil {
			return nil, err
		}
		if value != nil { // a Go array may be longer than the stored one
			merged[j] = value
		}
	}
	if isFixed {
		// Stored elements beyond the length of a Go array are kept.
		for _, element := range hidden {
			merged = append(merged, element.stored)
		}
	}
	return slices.Concat([]byte("["), bytes.Join(merged, []byte(",")), []byte("]")), nil
}

// refuseUnknown returns an error if one of the ambiguous elements has a member that the type
// doesn't know. If none has, it doesn't matter which element became which.
func (m *merger) refuseUnknown(ambiguous []place) error {
	for _, element := range ambiguous {
		path := m.firstUnknown(element)
		if path != "" {
			return fmt.Errorf("the type has no field for %q, and it isn't certain which element that belongs to after the change; "+
				"add the field, or edit, move and remove elements in separate calls", path)
		}
	}
	return nil
}

// elementsAt returns the elements that the type read from the array at p, each with its stored
// form, and the stored ones that it passed over.
func elementsAt(p place) (seen, hidden []place) {
	stored, before := jsonx.Elements(p.stored), jsonx.Elements(p.before)
	goType := elementType(p.goType, reflect.Slice, reflect.Array)
	pairs := pairWithStored(stored, before, elementType(p.goType, reflect.Array) != nil)
	for j, i := range pairs.source {
		element := p.child(strconv.Itoa(j), goType)
		if i != none {
			element = p.child(strconv.Itoa(i), goType)
			element.stored = stored[i]
		}
		element.before = before[j]
		seen = append(seen, element)
	}
	for _, i := range pairs.unpairedOld() {
		element := p.child(strconv.Itoa(i), goType)
		element.stored = stored[i]
		if len(before) > 0 {
			element.before = before[0] // This shows which members the type knows.
		}
		hidden = append(hidden, element)
	}
	return seen, hidden
}

// pairWithStored finds the stored element that each one in before was read from. Position isn't
// enough, since a type with its own methods, such as a set, may sort or drop elements.
func pairWithStored(stored, before [][]byte, isFixed bool) pairing {
	pairs := newPairing(len(stored), len(before))
	storedTraits, beforeTraits := traitsOfEach(stored), traitsOfEach(before)
	knownPaths := map[string]bool{}
	for _, traits := range beforeTraits {
		for _, t := range traits {
			knownPaths[t.path] = true
		}
	}
	for i, traits := range storedTraits {
		storedTraits[i] = slices.DeleteFunc(traits, func(t trait) bool { return !knownPaths[t.path] })
	}

	pairs.linkEqual(signatures(storedTraits), signatures(beforeTraits))
	pairs.linkUnique(storedTraits, beforeTraits)
	// What is left has no value of its own that is stored as the type would spell it.
	if len(stored) == len(before) || isFixed {
		pairs.linkInOrder(pairs.unpairedOld(), pairs.unpairedNew())
	}
	return pairs
}

func signatures(elements [][]trait) []string {
	texts := make([]string, len(elements))
	for i, traits := range elements {
		texts[i] = signature(traits)
	}
	return texts
}

// signature is the same for equal lists of traits.
func signature(traits []trait) string {
	var text strings.Builder
	for _, t := range traits {
		text.WriteString(t.path + "\x00" + t.value + "\x00")
	}
	return text.String()
}
