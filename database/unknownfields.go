package database

import (
	"reflect"
	"unique"

	"github.com/terrascale-go/terrascale/internal/merge"
)

// UnknownFields keeps the stored attributes that a struct has no field for, so that
// [Collection.Modify] can write them back. Embed it, or add an exported field tagged `json:"-"`:
//
//	type Line struct {
//		database.UnknownFields
//		Name string `json:"name"`
//	}
//
// Only Modify uses it. Modify fills it before it calls your function, and writes the attributes
// wherever the struct has then been moved or copied. A new value has none, and nor has one
// that a read or Modify returns. So a Get and a Put still drop the attributes.
//
// It adds nothing to a struct's JSON, and package fmt never prints the attributes. The struct
// stays comparable, and == compares the attributes too.
//
// It isn't filled in or below a type with JSON or text methods of its own, and Modify refuses
// to write a filled one there. Package encoding/gob refuses it, as it has no exported field.
type UnknownFields struct {
	// A handle prints as an address and compares by content. Without the tag, json/v2 would refuse the type.
	object unique.Handle[string] `json:"-"`
}

func unknownFieldsHolder() merge.Holder {
	return merge.Holder{
		Type: reflect.TypeFor[UnknownFields](),
		Get: func(holder reflect.Value) []byte {
			fields, _ := reflect.TypeAssert[UnknownFields](holder)
			return []byte(fields.object.Value())
		},
		Set: func(holder reflect.Value, object []byte) {
			holder.Set(reflect.ValueOf(UnknownFields{unique.Make(string(object))}))
		},
	}
}
