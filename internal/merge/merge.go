// Package merge carries a change to a Go value over to the JSON that it was read from.
package merge

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"

	"github.com/terrascale-go/terrascale/internal/jsonx"
)

// Merge carries a change over to stored JSON. before is stored as some type sees it, and
// after is that value once changed. What the type doesn't see, and what hasn't changed,
// stays to the digit. All three are valid JSON.
func Merge(stored, before, after []byte) []byte {
	switch kind := after[0]; {
	case stored[0] == '{' && before[0] == '{' && kind == '{':
		return jsonx.Object(mergeMembers(jsonx.Members(stored), jsonx.Members(before), jsonx.Members(after)))
	case bytes.Equal(before, after):
		return stored
	case stored[0] == '[' && before[0] == '[' && kind == '[':
		return mergeElements(stored, before, after)
	}
	return after
}

func byName(members []jsonx.Member) map[string][]byte {
	values := make(map[string][]byte, len(members))
	for _, m := range members {
		values[m.Name] = m.Value
	}
	return values
}

func mergeMembers(stored, before, after []jsonx.Member) (merged []jsonx.Member) {
	old, now, placed := byName(before), byName(after), map[string]bool{}
	inAnyCase := map[string]string{} // as a struct's fields match
	for _, m := range slices.Concat(before, after) {
		inAnyCase[strings.ToLower(m.Name)] = m.Name
	}
	for _, m := range stored {
		name := m.Name
		if field, found := inAnyCase[strings.ToLower(name)]; found && old[name] == nil && now[name] == nil {
			name = field
		}
		switch {
		case old[name] == nil && now[name] == nil: // the type doesn't know it
		case now[name] == nil: // cleared
			continue
		case old[name] == nil:
			m.Value = now[name]
		default:
			m.Value = mergeChanged(m.Value, old[name], now[name])
		}
		merged, placed[name] = append(merged, m), true
	}
	for _, m := range after {
		if !placed[m.Name] {
			merged = append(merged, m)
		}
	}
	return merged
}

func mergeChanged(stored, before, after []byte) []byte {
	if bytes.Equal(before, after) {
		return stored
	}
	return Merge(stored, before, after)
}

// mergeElements follows an unchanged element to its new place. A changed one keeps what the
// type doesn't see only if no element has moved or gone, which would leave its origin open.
func mergeElements(storedArray, beforeArray, afterArray []byte) []byte {
	var stored, before, after []json.RawMessage
	_, _, _ = json.Unmarshal(storedArray, &stored), json.Unmarshal(beforeArray, &before), json.Unmarshal(afterArray, &after)
	if len(stored) != len(before) {
		return afterArray
	}
	merged, places := make([][]byte, len(after)), map[string][]int{}
	for i, element := range before {
		if i < len(after) && bytes.Equal(element, after[i]) {
			merged[i] = stored[i]
		} else {
			places[string(element)] = append(places[string(element)], i)
		}
	}
	inPlace := len(after) >= len(before)
	for i, element := range after {
		if from := places[string(element)]; merged[i] == nil && len(from) > 0 {
			merged[i], places[string(element)], inPlace = stored[from[0]], from[1:], false
		}
	}
	for i, element := range after {
		if merged[i] == nil && inPlace && i < len(before) {
			merged[i] = Merge(stored[i], before[i], element)
		} else if merged[i] == nil {
			merged[i] = element
		}
	}
	return slices.Concat([]byte("["), bytes.Join(merged, []byte(",")), []byte("]"))
}

// Member returns the value of an object's member, or nil.
func Member(object []byte, name string) []byte { return byName(jsonx.Members(object))[name] }

// WithMember returns object with the member set. With anyCase it also takes the place of
// those whose names differ from it only in case.
func WithMember(object []byte, name string, value []byte, anyCase bool) []byte {
	others := slices.DeleteFunc(jsonx.Members(object), func(m jsonx.Member) bool { return m.Name == name || anyCase && strings.EqualFold(m.Name, name) })
	return jsonx.Object(append(others, jsonx.Member{Name: name, Value: value}))
}
