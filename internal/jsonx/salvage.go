package jsonx

import (
	"encoding/json"
	"math"
	"reflect"
	"strconv"
	"strings"
)

// Salvage is [UnmarshalAPI] for a reply that holds a secret which the server
// won't send again. A member of the wrong type is converted if its meaning is
// plain, and is otherwise left out.
func Salvage(data []byte, v any) error {
	err := UnmarshalAPI(data, v)
	if err != nil && salvageObject(data, reflect.ValueOf(v).Elem()) {
		return nil
	}
	return err
}

func salvageObject(data []byte, object reflect.Value) bool {
	var members map[string]json.RawMessage
	if object.Kind() != reflect.Struct || json.Unmarshal(data, &members) != nil {
		return false
	}
	for field, value := range object.Fields() {
		for name, member := range members {
			if field.IsExported() && strings.EqualFold(name, MemberName(field)) && UnmarshalAPI(member, value.Addr().Interface()) != nil {
				salvageMember(member, value)
			}
		}
	}
	return true
}

func salvageMember(data []byte, v reflect.Value) {
	number, err := strconv.ParseFloat(strings.Trim(string(data), `" `), 64)
	switch kind := v.Kind(); {
	case kind == reflect.Int && err == nil && number >= 0:
		v.SetInt(int64(min(number, math.MaxInt32)))
	case kind == reflect.String && err == nil:
		v.SetString(string(data))
	case kind == reflect.Pointer:
		if target := reflect.New(v.Type().Elem()); salvageObject(data, target.Elem()) {
			v.Set(target)
		}
	default:
		salvageObject(data, v)
	}
}
