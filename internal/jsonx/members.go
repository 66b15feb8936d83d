package jsonx

import (
	"bytes"

	"github.com/go-json-experiment/json/jsontext"
)

// member is one of an object's.
type member struct {
	name  string
	value []byte
}

// membersOf returns those of an object in their order, and none for another value.
// data is valid JSON.
func membersOf(data []byte) (members []member) {
	dec := jsontext.NewDecoder(bytes.NewBuffer(data), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	if token, _ := dec.ReadToken(); token.Kind() != '{' {
		return nil
	}
	for dec.PeekKind() == '"' {
		token, _ := dec.ReadToken()
		name := token.String()
		value, _ := dec.ReadValue()
		end := int(dec.InputOffset())
		members = append(members, member{name, data[end-len(value) : end : end]})
	}
	return members
}

func objectOf(members []member) []byte {
	data := []byte{'{'}
	for i, m := range members {
		if i > 0 {
			data = append(data, ',')
		}
		data = append(append(AppendString(data, m.name), ':'), m.value...)
	}
	return append(data, '}')
}
