package merge

import (
	"bytes"
	"reflect"
	"slices"
	"strings"

	"github.com/terrascale-go/terrascale/internal/jsonx"
)

// place is one value of the document, in the three forms that a [Change] has. A form is nil
// where the value is absent.
type place struct {
	path                  []string
	goType                reflect.Type // nil where a type's own methods hide it
	stored, before, after []byte
	rewrite               bool // write the known values even if they are unchanged
}

// child returns a place within p, which has no values yet.
func (p place) child(step string, goType reflect.Type) place {
	return place{path: append(slices.Clip(p.path), step), goType: goType, rewrite: p.rewrite}
}

func (p place) String() string { return strings.Join(p.path, ".") }

func isObject(value []byte) bool { return bytes.HasPrefix(value, []byte("{")) }
func isArray(value []byte) bool  { return bytes.HasPrefix(value, []byte("[")) }
func isEmpty(value []byte) bool  { return value == nil || string(value) == "null" }

type merger struct {
	fields    fieldCache
	exact     map[*byte]bool // see Carriers
	rewritten []string       // the attributes whose places have rewrite set
	transfers transfers
}

// merge returns what is to be stored at p, or nil for nothing.
func (m *merger) merge(p place) ([]byte, error) {
	unchanged := bytes.Equal(p.before, p.after)
	isRoot := len(p.path) == 0
	wasArray := isArray(p.stored) && isArray(p.before)
	switch {
	case unchanged && !p.rewrite && !isRoot:
		return p.stored, nil
	case p.rewrite && m.firstUnknown(p) == "":
		return p.after, nil
	case wasArray && isEmpty(p.after):
		seen, _ := m.elementsAt(p)
		for _, element := range seen {
			m.transfers.leave(element)
		}
	case p.after == nil:
		return m.mergeOmitted(p)
	case isObject(p.stored) && isObject(p.after):
		return m.mergeObject(p)
	case isEmpty(p.stored) && isObject(p.before) && isPlainStruct(p.goType):
		// The struct's other fields read as zero without being stored.
		return m.mergeObject(p)
	case wasArray && isArray(p.after):
		return m.mergeArray(p)
	case isEmpty(p.stored) && isArray(p.after):
		p.before = nil // every element is new, and may have come from another array
		return m.mergeArray(p)
	}
	return p.after, nil
}

// mergeOmitted handles a value that the change has taken out of the JSON. What was deleted or
// set to nil goes whole. A struct is only left out for being zero, so its unknown members stay.
func (m *merger) mergeOmitted(p place) ([]byte, error) {
	isStruct := p.goType != nil && p.goType.Kind() == reflect.Struct
	mayBeOptional := p.rewrite && !isPlainStruct(p.goType)
	if !isStruct || mayBeOptional {
		return nil, nil
	}
	hasUnknownMembers := isObject(p.stored) && m.firstUnknown(p) != ""
	if !hasUnknownMembers {
		return nil, nil
	}
	return m.mergeObject(p)
}

func (m *merger) mergeObject(p place) ([]byte, error) {
	var merged []jsonx.Member
	for _, member := range m.membersAt(p) {
		value := member.stored
		switch {
		case member.before == nil && member.after == nil: // unknown, or known and still empty
		case member.after == nil && !member.isField: // a deleted entry of a map
			value = nil
		default:
			var err error
			value, err = m.merge(member.place)
			if err != nil {
				return nil, err
			}
		}
		if value != nil {
			merged = append(merged, jsonx.Member{Name: member.name, Value: value})
		}
	}
	return jsonx.Object(merged), nil
}

// member is a place in an object.
type member struct {
	place
	name    string // as it is stored
	isField bool
	known   bool
}

// membersAt returns the stored members of the object at p in their order, and then the new ones.
func (m *merger) membersAt(p place) []member {
	stored, after := jsonx.Members(p.stored), jsonx.Members(p.after)
	values := encodings{before: byName(jsonx.Members(p.before)), after: byName(after)}
	respelled := lowerCaseIndex(values.before, byName(stored))

	var members []member
	placed := map[string]bool{}
	add := func(name string, storedValue []byte) {
		field, isField := m.fields.find(p.goType, name)
		// The name that the type writes, which may differ from the stored one in case.
		written := name
		switch {
		case values.has(name):
		case isField && (field.omissible || values.has(field.name)):
			written = field.name
		case respelled[strings.ToLower(name)] != "":
			written = respelled[strings.ToLower(name)]
		}
		goType := field.goType
		if !isField {
			goType = elementType(p.goType, reflect.Map)
		}
		at := p.child(name, goType)
		at.stored = storedValue
		at.before = values.before[written]
		at.after = values.after[written]
		if len(p.path) == 0 {
			at.rewrite = slices.Contains(m.rewritten, written)
		}
		omitted := isField && (field.omissible || p.before == nil)
		members = append(members, member{place: at, name: name, isField: isField, known: at.before != nil || omitted})
		placed[written] = true
	}
	for _, old := range stored {
		add(old.Name, old.Value)
	}
	for _, added := range after {
		if !placed[added.Name] {
			add(added.Name, nil)
		}
	}
	return members
}

// encodings are the members that the type writes for an object, before and after the change.
type encodings struct{ before, after map[string][]byte }

func (e encodings) has(name string) bool { return e.before[name] != nil || e.after[name] != nil }

func byName(members []jsonx.Member) map[string][]byte {
	values := make(map[string][]byte, len(members))
	for _, member := range members {
		values[member.Name] = member.Value
	}
	return values
}

// lowerCaseIndex finds, by its lower case, each name that the type writes and that isn't stored.
func lowerCaseIndex(written, stored map[string][]byte) map[string]string {
	index := map[string]string{}
	for name := range written {
		if stored[name] == nil {
			index[strings.ToLower(name)] = name
		}
	}
	return index
}

// firstUnknown returns the path of a member within p that is stored and that the type doesn't
// know, or "" if there is none.
func (m *merger) firstUnknown(p place) string {
	p.after = nil // only the stored members matter
	switch {
	case isObject(p.stored):
		for _, member := range m.membersAt(p) {
			if !member.known {
				return member.String()
			}
			if path := m.firstUnknown(member.place); path != "" {
				return path
			}
		}
	case isArray(p.stored):
		seen, hidden := m.elementsAt(p)
		for _, element := range slices.Concat(seen, hidden) {
			if path := m.firstUnknown(element); path != "" {
				return path
			}
		}
	}
	return ""
}
