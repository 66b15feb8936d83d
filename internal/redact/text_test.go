package redact

import (
	"errors"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTextMasksSecrets(t *testing.T) {
	type secrets = []string
	for _, c := range []struct {
		name, text string
		secrets    secrets
		want       string
	}{
		{"text without the secret stays", "no such key", secrets{"hunter22"}, "no such key"},
		{"a secret may be the whole text", "hunter22", secrets{"hunter22"}, "[redacted]"},
		{"every secret is masked every time", "one two one", secrets{"one", "two"}, "[redacted] [redacted] [redacted]"},
		{"case counts", "HUNTER22", secrets{"hunter22"}, "HUNTER22"},
		{"an empty secret masks nothing", "a - b", secrets{""}, "a - b"},
		{"an empty or overlong secret doesn't spare the next", "a key", secrets{"", "longer than the text", "key"}, "a [redacted]"},
		{"the longest secret is masked first", "hunter22-more", secrets{"hunter22", "hunter22-more", "hunter"}, "[redacted]"},
		{"a secret is matched before its line end is replaced", "a\nb", secrets{"a\nb"}, "[redacted]"},

		{"a secret of 8 bytes is masked inside a word", "xhunter22x", secrets{"hunter22"}, "x[redacted]x"},
		{"a secret of 7 bytes is not", "xhunter2x", secrets{"hunter2"}, "xhunter2x"},
		{"a short secret is masked between punctuation", "(key)_key_", secrets{"key"}, "([redacted])_[redacted]_"},
		{"a short secret stays after a letter", "monkey ékey", secrets{"key"}, "monkey ékey"},
		{"a short secret stays before a letter", "keys keyé", secrets{"key"}, "keys keyé"},
		{"a short secret stays beside a digit", "1key key1", secrets{"key"}, "1key key1"},
		{"a short secret is found after a word that holds it", "see e", secrets{"e"}, "see [redacted]"},

		{"a secret is masked as a path spells it", "/a%20b%2Fc", secrets{"a b/c"}, "/[redacted]"},
		{"a secret is masked as a query spells it", "?q=a+b%2Fc", secrets{"a b/c"}, "?q=[redacted]"},
		{"a plus alone is a query's escape", "?q=a+b", secrets{"a b"}, "?q=[redacted]"},
		{"a secret is masked as JSON spells it", `"a\"<b>"`, secrets{`a"<b>`}, `"[redacted]"`},
		{"a secret is masked in JSON with HTML escapes", `"a\"\u003cb\u003e"`, secrets{`a"<b>`}, `"[redacted]"`},
		{"a secret is masked in all its spellings at once", `a"b a%22b a\"b`, secrets{`a"b`}, "[redacted] [redacted] [redacted]"},
	} {
		t.Run(c.name, func(t *testing.T) {
			assert.Equal(t, c.want, Text(c.text, c.secrets...))
			assert.Equal(t, c.want != c.text, ContainsSecret(c.text, c.secrets...), "ContainsSecret")
		})
	}
}

func TestTextIsOneLineOfBoundedLength(t *testing.T) {
	x := func(n int) string { return strings.Repeat("x", n) }
	for _, c := range []struct{ name, text, want string }{
		{"empty text stays empty", "", ""},
		{"spaces around the text are dropped", " a é ", "a é"},
		{"line ends around the text are dropped", "\na é\n", "a é"},
		{"each unprintable character becomes a space", "a\r\nb\x1bc\u202ed", "a  b c d"},
		{"invalid UTF-8 is replaced", "a\xffb", "a\uFFFDb"},
		{"500 bytes are kept", x(500), x(500)},
		{"500 bytes are kept after a replacement", "x\t" + x(498), "x " + x(498)},
		{"501 bytes are cut", x(501), x(500) + "..."},
		{"a character isn't cut in two", x(499) + "éx", x(499) + "é..."},
		{"a secret across the limit is masked whole", x(499) + "hunter22x", x(499) + "[redacted]..."},
		{"the limit counts masks, and not their secrets", x(490) + "hunter22x", x(490) + "[redacted]..."},
	} {
		t.Run(c.name, func(t *testing.T) {
			assert.Equal(t, c.want, Text(c.text, "hunter22"))
		})
	}
}

func TestErrorMasksItsMessageAndKeepsItsCause(t *testing.T) {
	cause := errors.New("bad\nhunter22")
	err := Error(cause, "hunter22")
	require.EqualError(t, err, "bad [redacted]")
	require.ErrorIs(t, err, cause)
}

func TestWithPrefixes(t *testing.T) {
	const first, second = "ts_live_0123456789", "ts_test_abcdefghij"
	for _, c := range []struct{ name, text, want string }{
		{"a beginning of 11 bytes stays", "ts_live_012...", "ts_live_012..."},
		{"a beginning of 12 bytes is masked", "ts_live_0123...", "[redacted]..."},
		{"the longest beginning is masked", "ts_live_012345678...", "[redacted]..."},
		{"a whole secret is masked", first + "...", "[redacted]..."},
		{"each secret's beginning is masked", "ts_test_abcde ts_live_0123", "[redacted] [redacted]"},
		{"an ending stays", first[1:], first[1:]},
		{"a secret too short for a beginning is still masked", "a key", "a [redacted]"},
	} {
		t.Run(c.name, func(t *testing.T) {
			assert.Equal(t, c.want, Text(c.text, WithPrefixes(c.text, []string{"key", first, second})...))
		})
	}
}
