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

// ErrNull reports a body of null, which would otherwise decode as any type's zero value.
var ErrNull = errors.New("the body is null")

// CheckShape returns an error if a successful response's body is plainly about
// something other than a T. An object that is empty, partial or says
// "success": true passes. Malformed JSON is left for the decoder to report.
func CheckShape[T any](body []byte) error {
	shape := reflect.TypeFor[T]()
	body = bytes.TrimSpace(body)
	switch {
	case string(body) == "null":
		return ErrNull
	case len(body) == 0, body[0] == '[':
		return nil
	case body[0] != '{':
		return ErrNotFromService
	}
	// A real answer's first member settles it, so a large page is read only once.
	name, value := firstMember(body)
	if identifies(shape, name, value) {
		return nil
	}
	var members map[string]json.RawMessage
	err := json.Unmarshal(body, &members)
	if err == nil && !matchesShape(shape, members) {
		return ErrNotFromService
	}
	return nil
}

// firstMember returns the first name in a JSON object, and the text from its value on.
func firstMember(object []byte) (name string, value []byte) {
	quoted, value, _ := bytes.Cut(object[1:], []byte(":"))
	return string(bytes.Trim(quoted, "\" \t\r\n")), value
}

// matchesShape tells whether an object with these members could be of the type shape.
func matchesShape(shape reflect.Type, members map[string]json.RawMessage) bool {
	var hasServerMessage, hasKnown, hasUnknown bool
	for name, value := range members {
		reportsSuccess := equalsAny(name, "success") && string(value) == "true"
		switch {
		case reportsSuccess, identifies(shape, name, value):
			return true
		case isServerMessage(name, value):
			hasServerMessage = true
		case jsonx.HasField(shape, name):
			hasKnown = true
		case !equalsAny(name, "id", "name"): // Any resource may have these two.
			hasUnknown = true
		}
	}
	hasOnlyUnknown := hasUnknown && !hasKnown
	return !hasServerMessage && !hasOnlyUnknown
}

// identifies tells whether a member proves that its object is of the type shape.
// A null proves nothing, and nor does a name that all servers use.
func identifies(shape reflect.Type, name string, value []byte) bool {
	isCommonName := equalsAny(name, "id", "name", "type", "status", "message")
	isNull := bytes.HasPrefix(bytes.TrimSpace(value), []byte("null"))
	return !isCommonName && !isNull && jsonx.HasField(shape, name)
}

// isServerMessage tells whether a member is typical of an error page or a status page.
func isServerMessage(name string, value json.RawMessage) bool {
	if equalsAny(name, "status") {
		return IsServerStatus(strings.Trim(string(value), `"`))
	}
	return equalsAny(name, "message", "error", "errors", "detail", "title", "code") && string(value) != "null"
}

// IsServerStatus tells whether word is typical of a server's status page. "error" and
// "maintenance" must match exactly, since with a capital they are a database's statuses.
func IsServerStatus(word string) bool {
	if word == "error" || word == "maintenance" {
		return true
	}
	return equalsAny(word, "ok", "success", "fail", "failed", "up", "down", "healthy", "unavailable")
}

func equalsAny(text string, words ...string) bool {
	return slices.ContainsFunc(words, func(word string) bool { return strings.EqualFold(text, word) })
}
