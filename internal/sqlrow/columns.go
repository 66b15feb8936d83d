package sqlrow

import (
	"bytes"
	"fmt"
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
	alone                   reflect.Type // a struct with only this field; nil if it can't be set
}

// rowFields is nil for a type that takes any column, or asks for none.
type rowFields []rowField

// fieldsOfRow lists the fields shallowest first, which is how embedded ones are hidden.
func fieldsOfRow(t reflect.Type) (fields rowFields) {
	t = jsonx.Indirect(t)
	if t.Kind() != reflect.Struct || t.NumField() == 0 || decodesItself(reflect.PointerTo(t)) {
		return nil
	}
	type embedded struct {
		t        reflect.Type
		index    []int
		settable bool
	}
	fields = rowFields{}
	for queue, seen := []embedded{{t, nil, true}}, map[reflect.Type]bool{t: true}; len(queue) > 0; queue = queue[1:] {
		for field := range queue[0].t.Fields() {
			index, inner := append(slices.Clip(queue[0].index), field.Index...), field.Type
			if inner.Kind() == reflect.Pointer {
				inner = inner.Elem()
			}
			name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
			if field.Anonymous && name == "" && inner.Kind() == reflect.Struct {
				if !seen[inner] {
					queue = append(queue, embedded{inner, index, queue[0].settable && (field.IsExported() || inner == field.Type)})
				}
				seen[inner] = true
			} else if field.IsExported() || jsonx.IsEncoded(field) {
				fields = append(fields, newRowField(field, index, queue[0].settable && field.IsExported()))
			}
		}
	}
	return fields
}

func newRowField(field reflect.StructField, index []int, settable bool) rowField {
	f := rowField{index: index, goName: field.Name}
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
		f.alone = reflect.StructOf([]reflect.StructField{{Name: field.Name, Type: field.Type, Tag: reflect.StructTag(fmt.Sprintf("json:%q", ","+options))}})
	}
	return f
}

func bare(name string) string { return strings.ReplaceAll(name, "_", "") }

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
	return fields.find(bare(column), func(f rowField) string { return f.bareName }), byBareName, jsonField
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
	choices, strongest := make([]choice, len(columns)), make([]claim, len(fields))
	for i, column := range columns {
		c := &choices[i]
		c.field, c.reason, c.jsonField = fields.fieldFor(column.Name)
		if c.field >= 0 && (strongest[c.field] == 0 || c.reason < strongest[c.field]) {
			strongest[c.field] = c.reason
		}
	}

	var m matching
	filled := make([]bool, len(fields))
	for i, c := range choices {
		m.anyField = m.anyField || c.field >= 0
		switch {
		case c.field >= 0 && c.reason != strongest[c.field]:
		case c.field == c.jsonField:
			m.direct = append(m.direct, columns[i])
		case !filled[c.field] && fields[c.field].alone != nil:
			m.renamed = append(m.renamed, renamedColumn{columns[i], fields[c.field]})
			filled[c.field] = true
		}
	}
	return m
}

// tagsRename tells whether a db tag can take a column anywhere but where encoding/json would.
func (fields rowFields) tagsRename() bool {
	for i, tagged := range fields {
		for j, other := range fields {
			isItsName, isItself := strings.EqualFold(tagged.dbTag, other.jsonName), i == j
			if tagged.dbTag != "" && isItsName != isItself {
				return true
			}
		}
	}
	return false
}

// underscoresRename tells, without parsing the page, whether match might rename one of its
// columns by dropping underscores.
func (fields rowFields) underscoresRename(page []byte) bool {
	if fields == nil {
		return false
	}
	if bytes.Contains(page, []byte(`\u005`)) { // an escaped underscore, perhaps
		return true
	}
	for rest, seen := page, map[string]bool{}; ; {
		at := bytes.IndexByte(rest, '_')
		length := bytes.IndexByte(rest[max(at, 0):], '"')
		if at < 0 || length < 0 {
			return false
		}
		name := rest[bytes.LastIndexByte(rest[:at], '"')+1 : at+length]
		rest = rest[at+length:]
		if !seen[string(name)] && bytes.HasPrefix(bytes.TrimLeft(rest[1:], " \t\r\n"), []byte(":")) {
			if field, _, jsonField := fields.fieldFor(string(name)); field != jsonField {
				return true
			}
			seen[string(name)] = true
		}
	}
}

// fieldIn returns a field of the struct behind v, making the pointers on the way.
func fieldIn(v reflect.Value, index []int) reflect.Value {
	for _, i := range index {
		for ; v.Kind() == reflect.Pointer; v = v.Elem() {
			if v.IsNil() {
				v.Set(reflect.New(v.Type().Elem()))
			}
		}
		v = v.Field(i)
	}
	return v
}

func noMatch(columns []jsonx.Member, row reflect.Type) error {
	var names []string
	for _, column := range columns {
		names = append(names, column.Name)
	}
	slices.Sort(names)
	return fmt.Errorf("none of the columns %q matches a field of %v; fields go by their json tags, db tags or names", names, jsonx.Indirect(row))
}
