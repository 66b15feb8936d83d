package transport

import (
	"bytes"
	"encoding/json"
	"errors"
	"reflect"
	"slices"
	"strings"

	"github.com/terrascale-go/terrascale/internal/jsonx"
)

// ErrNull is a body of null, which would decode as any type's zero value.
var ErrNull = errors.New("the body is null")

// CheckAnswer returns an error if a successful response's body is plainly about
// something other than a T. An object that is empty, partial or says
// "success": true passes. Malformed JSON is left for the decoder to report.
func CheckAnswer[T any](body []byte) error {
	shape := reflect.TypeFor[T]()
	body = bytes.TrimSpace(body)
	switch {
	case string(body) == "null":
		return ErrNull
	case len(body) == 0, body[0] == '[':
		return nil
	case body[0] != '{':
		return ErrForeign
	}
	// A real answer's first member settles it, so a large page is read only once.
	name, value := firstMember(body)
	if identifies(shape, name, value) {
		return nil
	}
	var members map[string]json.RawMessage
	err := json.Unmarshal(body, &members)
	if err == nil && !isAbout(shape, members) {
		return ErrForeign
	}
	return nil
}

// firstMember returns the first name in a JSON object, and the text from its value on.
func firstMember(object []byte) (name string, value []byte) {
	quoted, value, _ := bytes.Cut(object[1:], []byte(":"))
	return string(bytes.Trim(quoted, "\" \t\r\n")), value
}

func isAbout(shape reflect.Type, members map[string]json.RawMessage) bool {
	var notice, known, unknown bool
	for name, value := range members {
		reportsSuccess := is(name, "success") && string(value) == "true"
		switch {
		case reportsSuccess, identifies(shape, name, value):
			return true
		case isNotice(name, value):
			notice = true
		case jsonx.HasField(shape, name):
			known = true
		case !is(name, "id", "name"): // any resource may have these
			unknown = true
		}
	}
	hasOnlyUnknown := unknown && !known
	return !notice && !hasOnlyUnknown
}

// identifies tells whether a member shows its object to be of the shape. Null,
// and names that all servers use, show nothing.
func identifies(shape reflect.Type, name string, value []byte) bool {
	isCommonName := is(name, "id", "name", "type", "status", "message")
	isNull := bytes.HasPrefix(bytes.TrimSpace(value), []byte("null"))
	return !isCommonName && !isNull && jsonx.HasField(shape, name)
}

// isNotice tells whether a member is one in which servers speak of themselves.
func isNotice(name string, value json.RawMessage) bool {
	if is(name, "status") {
		return IsServerStatus(strings.Trim(string(value), `"`))
	}
	return is(name, "message", "error", "errors", "detail", "title", "code") && string(value) != "null"
}

// IsServerStatus tells whether a status is one that servers give of themselves.
// A database's "Error" and "Maintenance" differ in their capitals.
func IsServerStatus(word string) bool {
	if word == "error" || word == "maintenance" {
		return true
	}
	return is(word, "ok", "success", "fail", "failed", "up", "down", "healthy", "unavailable")
}

func is(text string, words ...string) bool {
	return slices.ContainsFunc(words, func(word string) bool { return strings.EqualFold(text, word) })
}
