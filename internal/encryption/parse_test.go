package encryption

import (
	"encoding/base64"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// Between them, these hold all four characters in which the two alphabets differ.
var (
	newer = base64.StdEncoding.EncodeToString(secretOf(0xFB))
	older = base64.RawURLEncoding.EncodeToString(secretOf(0xFE))
)

func TestParseKeysReadsKeysAsPeopleSaveThem(t *testing.T) {
	want := keysOf(t, 0xFB, 0xFE)
	for _, c := range []struct{ name, text string }{
		{"a comma separates keys", newer + "," + older},
		{"a semicolon separates keys", newer + ";" + older},
		{"any space separates keys", newer + "\t\u00a0" + older},
		{"the list may be in quotes", `"` + newer + ", " + older + `"`},
		{"the list may be a JSON array", `["` + newer + `", "` + older + `"]`},
		{"single and curly quotes are dropped", "'" + newer + "' “‘" + older + "’”"},
		{"a byte-order mark and blank lines are dropped", "\uFEFF" + newer + "\r\n\r\n" + older + "\r\n"},
		{"a comment ends at a carriage return", newer + " # since May\r" + older},
		{"a comment ends at a line feed", "# keys\n" + newer + "#new, #1\n" + older},
		{"either alphabet may be padded or not", strings.TrimSuffix(newer, "=") + " " + older + "="},
	} {
		t.Run(c.name, func(t *testing.T) {
			keys, err := ParseKeys(c.text)
			require.NoError(t, err)
			require.Len(t, keys, 2)
			assert.Equal(t, want[0].id, keys[0].id)
			assert.Equal(t, want[1].id, keys[1].id)
		})
	}
}

func TestParseKeysNamesABadKeyWithoutShowingIt(t *testing.T) {
	for _, c := range []struct{ name, text, want string }{
		{"separators and comments are no key", `[""] # ` + newer, "it holds no key"},
		{"keys are counted across lines", newer + "\n" + older + " hunter2!", "key 3 is not base64"},
		{"padding can't come first", "=" + older, "key 1 is not base64"},
		{"a key must be whole", newer + " " + older[:40], "key 2 has 30 bytes, and must have 32"},
	} {
		t.Run(c.name, func(t *testing.T) {
			keys, err := ParseKeys(c.text)
			require.EqualError(t, err, c.want+`; "openssl rand -base64 32" makes one`)
			assert.Empty(t, keys)
		})
	}
}
