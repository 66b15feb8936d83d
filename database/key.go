package database

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// maxPathKeyBytes keeps a URL, at three bytes for each escaped one, well within what
// servers and proxies take.
const maxPathKeyBytes = 200

// Key names an item. Any UTF-8 text will do.
type Key struct {
	// PK is the partition key, and is required.
	PK string `json:"pk"`
	// SK is the sort key. Empty means that the item has none.
	SK string `json:"sk,omitempty"`
}

func (k Key) check() error {
	switch {
	case k.PK == "":
		return invalid("the partition key is empty")
	case !utf8.ValidString(k.PK) || !utf8.ValidString(k.SK):
		return invalid("the key is not valid UTF-8")
	}
	return nil
}

// fitsPath tells whether the key surely reaches the server unchanged in a URL.
// Any other travels in a JSON body.
func (k Key) fitsPath() bool { return isPathSafe(k.PK) && (k.SK == "" || isPathSafe(k.SK)) }

func isPathSafe(part string) bool {
	// Some servers trim space and trailing dots, which covers dot segments too.
	mayBeTrimmed := strings.HasSuffix(part, ".") || strings.TrimSpace(part) != part
	if mayBeTrimmed || len(part) > maxPathKeyBytes {
		return false
	}
	for _, routeWord := range [...]string{"query", "scan", "batch", "transact"} {
		if strings.EqualFold(part, routeWord) {
			return false
		}
	}
	for _, r := range part {
		isPathSyntax := r == '/' || r == '\\' || r == '%'
		if isPathSyntax || r == utf8.RuneError || !unicode.IsPrint(r) {
			return false
		}
	}
	return true
}

// keyRedactions lists what to mask in errors about the given keys.
func keyRedactions[E any](list []E, key func(E) Key) []string {
	redactions := make([]string, 0, 2*len(list))
	for _, e := range list {
		redactions = append(redactions, key(e).PK, key(e).SK)
	}
	return redactions
}
