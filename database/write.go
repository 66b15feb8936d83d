package database

import (
	"encoding/json"
	"reflect"
	"strings"
	"unicode/utf8"

	"github.com/terrascale-go/terrascale/internal/jsonx"
)

const (
	maxItemBytes = 400 << 10
	// Escapes mustn't count against a limit. Below this size an item can reach none,
	// even with 24 others in a transaction.
	respellThreshold = 128 << 10
)

// Condition is an expression that must hold for a write to happen, such as
// "quantity > 0". The API has no placeholders for it, so never build one from
// untrusted text.
type Condition string

// The conditions on an item's existence.
const (
	IfExists    Condition = "attribute_exists(pk)"
	IfNotExists Condition = "attribute_not_exists(pk)"
)

type action string

const (
	actionPut    action = "Put"
	actionUpdate action = "Update"
	actionDelete action = "Delete"
	actionCheck  action = "ConditionCheck"
)

// Write is one step of a batch or a transaction, made by [Put], [Update],
// [Delete] or [ConditionCheck]. Its value is encoded when it is made; a mistake
// in it is reported by the call that takes it.
type Write struct {
	action    action
	key       Key
	data      json.RawMessage
	condition Condition
	err       error
}

// Put creates or replaces an item. A condition, at most one, needs a transaction.
func Put(key Key, value any, condition ...Condition) Write {
	return newWrite(actionPut, key, condition).withValue(new(jsonx.Encoder), value)
}

// Update sets the given attributes of an item, and never increments them; to add
// to a number, use [Collection.Modify]. It needs a transaction, and takes at most
// one condition. A struct sets all its fields, the zero ones too, unless they are
// tagged omitzero.
func Update(key Key, attributes any, condition ...Condition) Write {
	return newWrite(actionUpdate, key, condition).withValue(new(jsonx.Encoder), attributes)
}

// Delete removes an item. A condition, at most one, needs a transaction.
func Delete(key Key, condition ...Condition) Write {
	return newWrite(actionDelete, key, condition)
}

// ConditionCheck makes a transaction depend on an item, and doesn't change it.
func ConditionCheck(key Key, condition Condition) Write {
	return newWrite(actionCheck, key, []Condition{condition})
}

func newWrite(a action, key Key, conditions []Condition) Write {
	w := Write{action: a, key: key, err: key.check()}
	switch {
	case w.err != nil || len(conditions) == 0:
	case len(conditions) > 1:
		w.err = invalid("a write takes at most one condition")
	case strings.TrimSpace(string(conditions[0])) == "":
		// Accepting it would silently make the write unconditional.
		w.err = invalid("the condition is empty")
	case !utf8.ValidString(string(conditions[0])):
		w.err = invalid("the condition is not valid UTF-8")
	default:
		w.condition = conditions[0]
	}
	return w
}

func (w Write) withValue(enc *jsonx.Encoder, value any) Write {
	if w.err == nil {
		w.data, w.err = encodeObject(enc, value, len(w.key.PK)+len(w.key.SK))
	}
	return w
}

func encodeObject(enc *jsonx.Encoder, value any, keyBytes int) (json.RawMessage, error) {
	data, err := encodeValue(enc, value)
	if err != nil {
		return nil, err
	}
	if len(data) > respellThreshold {
		data = jsonx.NormalizeEscapes(data)
	}
	if size := len(data) + keyBytes; size > maxItemBytes {
		return nil, invalid("the item has %d bytes, over the limit of 400 KiB (%d bytes)", size, maxItemBytes)
	}
	return data, nil
}

func encodeValue(enc *jsonx.Encoder, value any) (json.RawMessage, error) {
	data, err := enc.MarshalExact(value)
	if err != nil {
		return nil, invalid("the value can't be encoded: %w", err)
	}
	if data[0] != '{' {
		return nil, invalid("the value must encode as a JSON object, and this %s doesn't", typeOf(value))
	}
	return data, nil
}

// typeOf names the caller's type, behind the pointer that spares the encoder a copy.
func typeOf(value any) string {
	v := reflect.ValueOf(value)
	for (v.Kind() == reflect.Pointer || v.Kind() == reflect.Interface) && !v.IsNil() {
		v = v.Elem()
	}
	if !v.IsValid() || v.Kind() == reflect.Interface {
		return "<nil>"
	}
	return v.Type().String()
}

func (w *Write) check() error {
	if w.action == "" {
		return invalid("a Write must come from Put, Update, Delete or ConditionCheck")
	}
	return w.err
}

func writeKey(w Write) Key { return w.key }

func (w *Write) size() int { return maxWireBytes(w.key, w.data) }

// appendTo adds w to a request's body, without going over its data again. A batch
// names the action "operation", a transaction "action", and a single put not at all.
func (w *Write) appendTo(body []byte, actionField string) []byte {
	body = append(body, '{')
	if actionField != "" {
		// Neither the field nor the action needs escaping.
		body = append(body, '"')
		body = append(body, actionField...)
		body = append(body, `":"`...)
		body = append(body, w.action...)
		body = append(body, `",`...)
	}
	body = append(body, `"pk":`...)
	body = jsonx.AppendString(body, w.key.PK)
	if w.key.SK != "" {
		body = append(body, `,"sk":`...)
		body = jsonx.AppendString(body, w.key.SK)
	}
	if w.data != nil {
		body = append(body, `,"data":`...)
		body = append(body, w.data...)
	}
	if w.condition != "" {
		body = append(body, `,"conditionExpression":`...)
		body = jsonx.AppendString(body, string(w.condition))
	}
	return append(body, '}')
}

const writesPrefix = `{"items":[`

// encodeWrites is the body of a batch or a transaction, which has a token too.
func encodeWrites(writes []Write, actionField, token string) jsonx.Encoded {
	const envelopeBytes = 64
	size := envelopeBytes + len(token)
	for _, w := range writes {
		size += w.size()
	}
	body := make([]byte, 0, size)
	body = append(body, writesPrefix...)
	for i, w := range writes {
		if i > 0 {
			body = append(body, ',')
		}
		body = w.appendTo(body, actionField)
	}
	body = append(body, ']')
	if token != "" {
		body = append(body, `,"clientRequestToken":`...)
		body = jsonx.AppendString(body, token)
	}
	return append(body, '}')
}
