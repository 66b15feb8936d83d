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
	if err == nil {
		return nil
	}
	if ok := salvageObject(data, reflect.ValueOf(v).Elem()); !ok {
		return err
	}
	return nil
}

func salvageObject(data []byte, object reflect.Value) bool {
	if object.Kind() != reflect.Struct {
		return false
	}
	var members map[string]json.RawMessage
	if err := json.Unmarshal(data, &members); err != nil {
		return false
	}
	for field, value := range object.Fields() {
		for name, member := range members {
			if !field.IsExported() || !strings.EqualFold(name, MemberName(field)) {
				continue
			}
			if err := UnmarshalAPI(member, value.Addr().Interface()); err != nil {
				salvageMember(member, value)
			}
		}
	}
	return true
}

func salvageMember(data []byte, v reflect.Value) {
	number, err := strconv.ParseFloat(strings.Trim(string(data), `" `), 64)
	isNumber := err == nil
	switch kind := v.Kind(); {
	case kind == reflect.Int && isNumber && number >= 0:
		v.SetInt(int64(min(number, math.MaxInt32)))
	case kind == reflect.String && isNumber:
		v.SetString(string(data))
	case kind == reflect.Pointer:
		target := reflect.New(v.Type().Elem())
		if ok := salvageObject(data, target.Elem()); ok {
			v.Set(target)
		}
	default:
		salvageObject(data, v)
	}
}
