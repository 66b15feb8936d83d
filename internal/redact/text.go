package redact

import (
	"cmp"
	"encoding/json"
	"net/url"
	"slices"
	"sort"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/terrascale-go/terrascale/internal/jsonx"
)

const (
	// maxText is about how many bytes of another party's text an error quotes.
	maxText = 500
	// A secret shorter than minSubstringLength is masked only as a whole word, or the
	// key "e" would leave no message readable.
	minSubstringLength = 8
)

// Text makes another party's words fit for an error: one line of bounded
// length, with the secrets masked, also where they are URL- or JSON-escaped.
func Text(text string, secrets ...string) string {
	spellings := spellingsIn(text, secrets)
	if len(spellings) == 0 && isShortAndPrintable(text) {
		return strings.TrimSpace(text)
	}
	var out strings.Builder
	for i := 0; i < len(text); {
		if out.Len() >= maxText {
			return out.String() + "..."
		}
		n := slices.IndexFunc(spellings, func(spelling string) bool { return hasSecretAt(text, i, spelling) })
		if n >= 0 {
			out.WriteString(Mask)
			i += len(spellings[n])
			continue
		}
		r, size := utf8.DecodeRuneInString(text[i:])
		if !unicode.IsPrint(r) {
			r = ' '
		}
		out.WriteRune(r)
		i += size
	}
	return strings.TrimSpace(out.String())
}

// isShortAndPrintable reports whether text needs no cutting and no character replaced.
func isShortAndPrintable(text string) bool {
	isUnprintable := func(r rune) bool { return r == utf8.RuneError || !unicode.IsPrint(r) }
	return len(text) <= maxText && !strings.ContainsFunc(text, isUnprintable)
}

// spellingsIn returns the spellings of the secrets that occur in text, longest first.
func spellingsIn(text string, secrets []string) (spellings []string) {
	add := func(spelling string) {
		if strings.Contains(text, spelling) && !slices.Contains(spellings, spelling) {
			spellings = append(spellings, spelling)
		}
	}
	// An escaped spelling is worked out only if text could hold it.
	hasURLEscapes := strings.ContainsAny(text, "%+")
	hasJSONEscapes := strings.Contains(text, `\`)
	for _, secret := range secrets {
		if secret == "" || len(secret) > len(text) {
			continue
		}
		add(secret)
		if hasURLEscapes {
			add(url.PathEscape(secret))
			add(url.QueryEscape(secret))
		}
		if hasJSONEscapes {
			// The first spells it as it was sent, and the second with HTML escapes.
			for _, marshal := range []func(any) ([]byte, error){jsonx.Marshal, json.Marshal} {
				quoted, _ := marshal(secret) // a string always encodes
				add(string(quoted[1 : len(quoted)-1]))
			}
		}
	}
	slices.SortFunc(spellings, func(a, b string) int { return cmp.Compare(len(b), len(a)) })
	return spellings
}

// hasSecretAt reports whether secret is to be masked at byte i of text.
func hasSecretAt(text string, i int, secret string) bool {
	if !strings.HasPrefix(text[i:], secret) {
		return false
	}
	if len(secret) >= minSubstringLength {
		return true
	}
	before, _ := utf8.DecodeLastRuneInString(text[:i])
	after, _ := utf8.DecodeRuneInString(text[i+len(secret):])
	return !isWordRune(before) && !isWordRune(after)
}

func isWordRune(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) }

// Error is err with its message passed through [Text].
func Error(err error, secrets ...string) error {
	return &maskedError{text: Text(err.Error(), secrets...), cause: err}
}

type maskedError struct {
	text  string
	cause error
}

func (e *maskedError) Error() string { return e.text }
func (e *maskedError) Unwrap() error { return e.cause }

// ContainsSecret reports whether [Text] would mask anything in text.
func ContainsSecret(text string, secrets ...string) bool {
	return slices.ContainsFunc(spellingsIn(text, secrets), func(spelling string) bool {
		for i := range len(text) {
			if hasSecretAt(text, i, spelling) {
				return true
			}
		}
		return false
	})
}

// WithPrefixes adds to secrets the longest beginning of each that text holds, since the
// text's author may have quoted a secret and cut it short.
func WithPrefixes(text string, secrets []string) []string {
	const shortest = 12 // A shorter beginning, such as "ts_live_", may be common to all secrets.
	for _, secret := range secrets {
		length := sort.Search(len(secret), func(n int) bool { return !strings.Contains(text, secret[:n+1]) })
		if length >= shortest {
			secrets = append(secrets, secret[:length])
		}
	}
	return secrets
}
