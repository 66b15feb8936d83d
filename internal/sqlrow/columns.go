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
	bareName                string       // what a column may be called once its underscores are dropped
	alone                   reflect.Type // a struct with only this field; nil if it can't be set
}

// rowFields is nil for a type that takes any column, or asks for none.
type rowFields []rowField

// fieldsOfRow lists the fields shallowest first, which is how embedded ones are hidden.
func fieldsOfRow(t reflect.Type) (fields rowFields) {
	if t = behindPointers(t); t.Kind() != reflect.Struct || t.NumField() == 0 || decodesItself(reflect.PointerTo(t)) {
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

func behindPointers(t reflect.Type) reflect.Type {
	for t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	return t
}

func newRowField(field reflect.StructField, index []int, settable bool) rowField {
	f := rowField{index: index, goName: field.Name}
	if jsonx.IsEncoded(field) {
		f.jsonName = jsonx.MemberName(field)
	}
	if f.dbTag, _, _ = strings.Cut(field.Tag.Get("db"), ","); f.dbTag == "" {
		f.bareName = f.jsonName // a tag says which column it is, or that there is none
	}
	if f.dbTag == "-" {
		f.dbTag = ""
	}
	if _, options, _ := strings.Cut(field.Tag.Get("json"), ","); settable {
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

// renamedColumn is one that encoding/json would have dropped, with its field.
type renamedColumn struct {
	column jsonx.Member
	field  rowField
}

// match pairs columns with fields: first as encoding/json does, then by a db tag, and last
// with the column's underscores dropped. It returns the pairs of the last two rounds.
func (fields rowFields) match(columns []jsonx.Member) (renamed []renamedColumn, matched bool) {
	taken, left := make([]bool, len(fields)), slices.Clone(columns)
	for round, find := range []func(string) int{
		func(name string) int { return fields.find(name, func(f rowField) string { return f.jsonName }) },
		func(name string) int { return fields.find(name, func(f rowField) string { return f.dbTag }) },
		func(name string) int { return fields.find(bare(name), func(f rowField) string { return f.bareName }) },
	} {
		left = slices.DeleteFunc(left, func(column jsonx.Member) bool {
			i := find(column.Name)
			if i < 0 {
				return false
			}
			if round > 0 && !taken[i] && fields[i].alone != nil {
				renamed = append(renamed, renamedColumn{column, fields[i]})
			}
			taken[i] = true
			return true
		})
	}
	return renamed, len(left) < len(columns)
}

// mayRename tells, without parsing the page, whether match might rename one of its columns.
func (fields rowFields) mayRename(page []byte) bool {
	if fields == nil {
		return false
	}
	if bytes.Contains(page, []byte(`\u005`)) || // an escaped underscore, perhaps
		slices.ContainsFunc(fields, func(f rowField) bool { return f.dbTag != "" && !strings.EqualFold(f.dbTag, f.jsonName) }) {
		return true
	}
	for rest, seen := page, map[string]bool{}; ; {
		at := bytes.IndexByte(rest, '_')
		length := bytes.IndexByte(rest[max(at, 0):], '"')
		if at < 0 || length < 0 {
			return false
		}
		name := rest[bytes.LastIndexByte(rest[:at], '"')+1 : at+length]
		if rest = rest[at+length:]; !seen[string(name)] && bytes.HasPrefix(bytes.TrimLeft(rest[1:], " \t\r\n"), []byte(":")) {
			if renamed, _ := fields.match([]jsonx.Member{{Name: string(name)}}); renamed != nil {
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
	return fmt.Errorf("none of the columns %q matches a field of %v; fields go by their json tags, db tags or names", names, behindPointers(row))
}
