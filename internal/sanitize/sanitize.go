// Package sanitize removes what copying and pasting adds to a secret or a code.
package sanitize

import (
	"strings"
	"unicode"
)

// isInvisible reports whether r is a space, a byte-order mark or a zero-width character.
func isInvisible(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) }

// Trim drops invisible characters around s.
func Trim(s string) string { return strings.TrimFunc(s, isInvisible) }

// TrimBearer is Trim that also drops a leading "Bearer ".
func TrimBearer(s string) string {
	s = Trim(s)
	firstWordEnd := strings.IndexFunc(s+" ", isInvisible)
	if strings.EqualFold(s[:firstWordEnd], "Bearer") {
		return Trim(s[firstWordEnd:])
	}
	return s
}

// StripSeparators drops the spaces and dashes that make a code easier to read.
func StripSeparators(s string) string {
	return strings.Map(func(r rune) rune {
		if isInvisible(r) || r == '-' {
			return -1
		}
		return r
	}, s)
}
