package sqlrow

import (
	"bytes"
	"fmt"
	"iter"
	"reflect"
	"slices"
	"strings"

	"github.com/terrascale-go/terrascale/internal/jsonx"
)

// rowField is a field of a row's struct, with the names that a column may have for it.
type rowField struct {
	index                   []int
	goName, jsonName, dbTag string       // the last two may be empty
	hasJSONTag              bool         // jsonName is from a tag, and not just goName
	bareName                string       // what a column may be called once its underscores are dropped
	holderType              reflect.Type // a struct with only this field; nil if it can't be set
}

// rowFields is nil for a type that takes any column, or asks for none.
type rowFields []rowField

// fieldsOfRow lists the fields shallowest first, so that an outer field hides an embedded one.
func fieldsOfRow(t reflect.Type) rowFields {
	t = jsonx.Indirect(t)
	if t.Kind() != reflect.Struct || t.NumField() == 0 || decodesItself(reflect.PointerTo(t)) {
		return nil
	}
	fields := rowFields{}
	for _, field := range jsonx.StructFields(t) {
		_, isPromoted := jsonx.PromotedStruct(field)
		if !isPromoted && (field.IsExported() || jsonx.IsEncoded(field)) {
			fields = append(fields, newRowField(field, field.IsExported() && isReachable(t, field.Index)))
		}
	}
	return fields
}

// isReachable is false for a field behind an unexported pointer, since reflection can't allocate that.
func isReachable(t reflect.Type, index []int) bool {
	for depth := 1; depth < len(index); depth++ {
		if outer := t.FieldByIndex(index[:depth]); !outer.IsExported() && outer.Type.Kind() == reflect.Pointer {
			return false
		}
	}
	return true
}

func newRowField(field reflect.StructField, settable bool) rowField {
	f := rowField{index: field.Index, goName: field.Name}
	tagName, options, _ := strings.Cut(field.Tag.Get("json"), ",")
	if jsonx.IsEncoded(field) {
		f.jsonName = jsonx.MemberName(field)
		f.hasJSONTag = tagName != ""
	}
	f.dbTag, _, _ = strings.Cut(field.Tag.Get("db"), ",")
	if f.dbTag == "" {
		f.bareName = f.jsonName // a tag says which column it is, or that there is none
	}
	if f.dbTag == "-" {
		f.dbTag = ""
	}
	if settable {
		tag := reflect.StructTag(fmt.Sprintf("json:%q", ","+options))
		f.holderType = reflect.StructOf([]reflect.StructField{{Name: field.Name, Type: field.Type, Tag: tag}})
	}
	return f
}

func withoutUnderscores(name string) string { return strings.ReplaceAll(name, "_", "") }

// find returns the position of the field with the name, in its own case or else in any.
func (fields rowFields) find(name string, nameOf func(rowField) string) int {
	if name == "" {
		return -1
	}
	if i := slices.IndexFunc(fields, func(f rowField) bool { return nameOf(f) == name }); i >= 0 {
		return i
	}
	return slices.IndexFunc(fields, func(f rowField) bool { return strings.EqualFold(nameOf(f), name) })
}

// claim is the reason for which a column belongs to a field. A lower one is stronger.
type claim int

const (
	byJSONTag claim = iota + 1
	byDBTag
	byGoName
	byBareName // the column's name without its underscores
)

// fieldFor returns the position of the field with the strongest claim on a column, or -1. It also
// returns the field that encoding/json would choose.
func (fields rowFields) fieldFor(column string) (field int, reason claim, jsonField int) {
	jsonField = fields.find(column, func(f rowField) string { return f.jsonName })
	if jsonField >= 0 && fields[jsonField].hasJSONTag {
		return jsonField, byJSONTag, jsonField
	}
	if tagged := fields.find(column, func(f rowField) string { return f.dbTag }); tagged >= 0 {
		return tagged, byDBTag, jsonField
	}
	if jsonField >= 0 {
		return jsonField, byGoName, jsonField
	}
	return fields.find(withoutUnderscores(column), func(f rowField) string { return f.bareName }), byBareName, jsonField
}

// renamedColumn is one that encoding/json wouldn't have given to its field.
type renamedColumn struct {
	column jsonx.Member
	field  rowField
}

// matching is a row's columns, by the way in which they reach their fields.
type matching struct {
	direct   []jsonx.Member // those that can be left to encoding/json
	renamed  []renamedColumn
	anyField bool // some column has a field
}

// match pairs columns with fields. Of the columns for one field, the strongest claim wins.
func (fields rowFields) match(columns []jsonx.Member) matching {
	type choice struct {
		field, jsonField int
		reason           claim
	}
	choices := make([]choice, len(columns))
	strongest := make([]claim, len(fields))
	for i, column := range columns {
		c := &choices[i]
		c.field, c.reason, c.jsonField = fields.fieldFor(column.Name)
		if c.field < 0 {
			continue
		}
		isFirstClaim := strongest[c.field] == 0
		if isFirstClaim || c.reason < strongest[c.field] {
			strongest[c.field] = c.reason
		}
	}

	var m matching
	filled := make([]bool, len(fields))
	for i, c := range choices {
		m.anyField = m.anyField || c.field >= 0
		hasStrongerRival := c.field >= 0 && c.reason != strongest[c.field]
		switch {
		case hasStrongerRival:
			continue
		case c.field == c.jsonField:
			m.direct = append(m.direct, columns[i])
		case !filled[c.field] && fields[c.field].holderType != nil:
			m.renamed = append(m.renamed, renamedColumn{columns[i], fields[c.field]})
			filled[c.field] = true
		}
	}
	return m
}

// hasRenamingTag tells whether a db tag sends a column to another field than encoding/json would.
func (fields rowFields) hasRenamingTag() bool {
	for i, tagged := range fields {
		if tagged.dbTag == "" {
			continue
		}
		if !strings.EqualFold(tagged.dbTag, tagged.jsonName) {
			return true
		}
		for j, other := range fields {
			if j != i && strings.EqualFold(tagged.dbTag, other.jsonName) {
				return true
			}
		}
	}
	return false
}

// mayMatchWithoutUnderscores tells, without parsing the page, whether match might rename one of its
// columns by dropping underscores.
func (fields rowFields) mayMatchWithoutUnderscores(page []byte) bool {
	if fields == nil {
		return false
	}
	if bytes.Contains(page, []byte(`\u005`)) { // an escaped underscore, perhaps
		return true
	}
	seen := map[string]bool{}
	for name := range namesWithUnderscores(page) {
		if seen[string(name)] {
			continue
		}
		seen[string(name)] = true
		field, _, jsonField := fields.fieldFor(string(name))
		if field != jsonField {
			return true
		}
	}
	return false
}

// namesWithUnderscores yields each string in a JSON text that has an underscore, and a colon after it.
func namesWithUnderscores(text []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for {
			underscore := bytes.IndexByte(text, '_')
			if underscore < 0 {
				return
			}
			tail := bytes.IndexByte(text[underscore:], '"')
			if tail < 0 {
				return
			}
			start := bytes.LastIndexByte(text[:underscore], '"') + 1
			end := underscore + tail
			name := text[start:end]
			text = text[end+1:]
			isMemberName := bytes.HasPrefix(bytes.TrimLeft(text, " \t\r\n"), []byte(":"))
			if isMemberName && !yield(name) {
				return
			}
		}
	}
}

// fieldByIndex returns a nested field of the struct that v points to. It allocates the nil pointers on the way.
func fieldByIndex(v reflect.Value, index []int) reflect.Value {
	for _, i := range index {
		for v.Kind() == reflect.Pointer {
			if v.IsNil() {
				v.Set(reflect.New(v.Type().Elem()))
			}
			v = v.Elem()
		}
		v = v.Field(i)
	}
	return v
}

func noMatchError(columns []jsonx.Member, row reflect.Type) error {
	var names []string
	for _, column := range columns {
		names = append(names, column.Name)
	}
	slices.Sort(names)
	return fmt.Errorf("none of the columns %q matches a field of %v; fields go by their json tags, db tags or names", names, jsonx.Indirect(row))
}
