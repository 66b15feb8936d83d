package jsonx

import (
	"bytes"
	"slices"

	"github.com/go-json-experiment/json/jsontext"
)

// Member is one of an object's.
type Member struct {
	Name  string
	Value []byte
}

// Members returns those of an object in their order, and none for another value.
// data is valid JSON.
func Members(data []byte) (members []Member) {
	dec := jsontext.NewDecoder(bytes.NewBuffer(data), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	if token, _ := dec.ReadToken(); token.Kind() != '{' {
		return nil
	}
	for dec.PeekKind() == '"' {
		token, _ := dec.ReadToken()
		name := token.String()
		value, _ := dec.ReadValue()
		end := int(dec.InputOffset())
		members = append(members, Member{name, data[end-len(value) : end : end]})
	}
	return members
}

// Object is the inverse of [Members].
func Object(members []Member) []byte {
	data := []byte{'{'}
	for i, m := range members {
		if i > 0 {
			data = append(data, ',')
		}
		data = AppendString(data, m.Name)
		data = append(data, ':')
		data = append(data, m.Value...)
	}
	return append(data, '}')
}

// Elements returns those of an array, and none for another value. data is valid JSON.
func Elements(data []byte) (elements [][]byte) {
	dec := jsontext.NewDecoder(bytes.NewBuffer(data), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	if token, _ := dec.ReadToken(); token.Kind() != '[' {
		return nil
	}
	for {
		value, err := dec.ReadValue()
		if err != nil { // the closing bracket is no value
			return elements
		}
		end := int(dec.InputOffset())
		elements = append(elements, data[end-len(value):end:end])
	}
}

// Array is the inverse of [Elements].
func Array(elements [][]byte) []byte {
	return slices.Concat([]byte("["), bytes.Join(elements, []byte(",")), []byte("]"))
}
