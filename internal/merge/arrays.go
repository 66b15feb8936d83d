package merge

import (
	"bytes"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/terrascale-go/terrascale/internal/jsonx"
)

func (m *merger) mergeArray(p place) ([]byte, error) {
	old, hidden := m.elementsAt(p)
	merged := jsonx.Elements(p.after)
	var pairs pairing
	var ambiguous []place
	if m.isExact(p) {
		pairs = m.pairCarriers(elementType(p.goType, reflect.Slice, reflect.Array), old, merged)
	} else {
		origins := findOrigins(old, merged)
		pairs = origins.pairing
		ambiguous = origins.ambiguous()
	}

	isFixed := elementType(p.goType, reflect.Array) != nil
	if !isFixed {
		ambiguous = append(ambiguous, hidden...)
	}
	if err := m.refuseUnknown(ambiguous); err != nil {
		return nil, err
	}

	for _, i := range pairs.unpairedOld() {
		m.transfers.leave(old[i])
	}
	for j, i := range pairs.source {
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
	return jsonx.Array(merged), nil
}

// isExact tells whether the elements of the array at p carry all their unknown members.
func (m *merger) isExact(p place) bool { return isArray(p.stored) && m.exact[&p.stored[0]] }

// pairCarriers is findOrigins for elements that carry all their unknown members, so that no
// member depends on it. A pair only keeps a known value as it is stored, such as a null.
func (m *merger) pairCarriers(goType reflect.Type, old []place, elements [][]byte) pairing {
	pairs := newPairing(len(old), len(elements))
	oldTexts, newTexts := make([]string, len(old)), textsOf(elements)
	for i, element := range old {
		oldTexts[i] = string(element.before)
	}
	pairs.linkSubsequence(oldTexts, newTexts)
	pairs.linkEqual(oldTexts, newTexts)

	oldMarks, newMarks := make([][]trait, len(old)), make([][]trait, len(elements))
	for _, i := range pairs.unpairedOld() {
		oldMarks[i] = m.markOf(goType, old[i].before)
	}
	for _, j := range pairs.unpairedNew() {
		newMarks[j] = m.markOf(goType, elements[j])
	}
	pairs.linkUnique(oldMarks, newMarks)

	// If no other element has such a value, a wrong pair does no harm, and the slow search is spared.
	if !slices.ContainsFunc(pairs.unpairedOld(), func(i int) bool { return isStoredOtherwise(old[i]) }) {
		pairs.linkInOrder(pairs.unpairedOld(), pairs.unpairedNew())
		return pairs
	}
	for i, j := range findOrigins(old, elements).target {
		if j != none {
			pairs.link(i, j)
		}
	}
	return pairs
}

// markOf returns an element's ID and unknown members as one trait, or none if it has neither.
func (m *merger) markOf(goType reflect.Type, element []byte) []trait {
	members := slices.DeleteFunc(jsonx.Members(element), func(member jsonx.Member) bool {
		field := m.fields.nameOf(goType, member.Name)
		return field != "" && !isOneOf(idPaths, "."+strings.ToLower(field))
	})
	if len(members) == 0 {
		return nil
	}
	return []trait{{value: string(jsonx.Object(members))}}
}

// isStoredOtherwise tells whether the type writes other members for an element than the stored ones.
func isStoredOtherwise(element place) bool {
	stored, before := byName(jsonx.Members(element.stored)), byName(jsonx.Members(element.before))
	return !maps.EqualFunc(stored, before, bytes.Equal)
}

// refuseUnknown returns an error if one of the ambiguous elements has a member that the type
// doesn't know. If none has, it doesn't matter which element became which.
func (m *merger) refuseUnknown(ambiguous []place) error {
	for _, element := range ambiguous {
		path := m.firstUnknown(element)
		if path != "" {
			return fmt.Errorf("the type has no field for %q, and it isn't certain which element that belongs to after the change; "+
				"embed database.UnknownFields in the struct that lacks the field, or add the field", path)
		}
	}
	return nil
}

// elementsAt returns the elements that the type read from the array at p, each with its stored
// form, and the stored ones that it passed over.
func (m *merger) elementsAt(p place) (seen, hidden []place) {
	stored, before := jsonx.Elements(p.stored), jsonx.Elements(p.before)
	goType := elementType(p.goType, reflect.Slice, reflect.Array)
	pairs := newPairing(len(stored), len(before))
	if m.isExact(p) { // They were filled by position.
		pairs.linkInOrder(pairs.unpairedOld(), pairs.unpairedNew())
	} else {
		pairs = pairWithStored(stored, before, elementType(p.goType, reflect.Array) != nil)
	}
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
