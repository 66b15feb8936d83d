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
	maxText = 500
	// A shorter secret is masked only as a whole word, or the key "e" would
	// leave no message readable.
	wholeWordBelow = 8
)

// Text makes another party's words fit for an error: one line of bounded
// length, with the secrets masked, also where they are URL- or JSON-escaped.
func Text(text string, secrets ...string) string {
	forms := formsIn(text, secrets)
	if len(forms) == 0 && isShortAndPrintable(text) {
		return strings.TrimSpace(text)
	}
	var out strings.Builder
	for i := 0; i < len(text); {
		if out.Len() >= maxText {
			return out.String() + "..."
		}
		n := slices.IndexFunc(forms, func(form string) bool { return standsAt(text, i, form) })
		if n >= 0 {
			out.WriteString(Mask)
			i += len(forms[n])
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

// formsIn returns the spellings of the secrets that occur in text, longest first.
func formsIn(text string, secrets []string) (forms []string) {
	add := func(form string) {
		if strings.Contains(text, form) && !slices.Contains(forms, form) {
			forms = append(forms, form)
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
	slices.SortFunc(forms, func(a, b string) int { return cmp.Compare(len(b), len(a)) })
	return forms
}

func standsAt(text string, i int, secret string) bool {
	if !strings.HasPrefix(text[i:], secret) {
		return false
	}
	if len(secret) >= wholeWordBelow {
		return true
	}
	before, _ := utf8.DecodeLastRuneInString(text[:i])
	after, _ := utf8.DecodeRuneInString(text[i+len(secret):])
	return !inWord(before) && !inWord(after)
}

func inWord(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) }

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

// ContainsSecret tells whether [Text] would mask anything in text.
func ContainsSecret(text string, secrets ...string) bool {
	return slices.ContainsFunc(formsIn(text, secrets), func(form string) bool {
		for i := range len(text) {
			if standsAt(text, i, form) {
				return true
			}
		}
		return false
	})
}

// WithPrefixes adds to secrets the beginnings of them that text holds, for a party
// that cuts its quotations short.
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
