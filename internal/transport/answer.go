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
	if name, value, _ := bytes.Cut(body[1:], []byte(":")); identifies(shape, string(bytes.Trim(name, "\" \t\r\n")), value) {
		return nil
	}
	var members map[string]json.RawMessage
	if json.Unmarshal(body, &members) == nil && !isAbout(shape, members) {
		return ErrForeign
	}
	return nil
}

func isAbout(shape reflect.Type, members map[string]json.RawMessage) bool {
	var notice, known, unknown bool
	for name, value := range members {
		switch {
		case identifies(shape, name, value), is(name, "success") && string(value) == "true":
			return true
		case isNotice(name, value):
			notice = true
		case jsonx.HasField(shape, name):
			known = true
		case !is(name, "id", "name"): // any resource may have these
			unknown = true
		}
	}
	return !notice && (known || !unknown)
}

// identifies tells whether a member shows its object to be of the shape. Null,
// and names that all servers use, show nothing.
func identifies(shape reflect.Type, name string, value []byte) bool {
	return !is(name, "id", "name", "type", "status", "message") &&
		!bytes.HasPrefix(bytes.TrimSpace(value), []byte("null")) && jsonx.HasField(shape, name)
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
	return word == "error" || word == "maintenance" || is(word, "ok", "success", "fail", "failed", "up", "down", "healthy", "unavailable")
}

func is(text string, words ...string) bool {
	return slices.ContainsFunc(words, func(word string) bool { return strings.EqualFold(text, word) })
}
