package terrascale

import (
	"strings"
	"unicode"
)

// invisible matches what copying and pasting adds: space, byte-order marks and
// zero-width characters.
func invisible(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) }

func trimPasted(s string) string { return strings.TrimFunc(s, invisible) }

// cleanBearer returns a pasted key or token as the header needs it.
func cleanBearer(what, pasted string) (string, error) {
	s := trimPasted(pasted)
	if i := strings.IndexFunc(s+" ", invisible); strings.EqualFold(s[:i], "Bearer") {
		s = trimPasted(s[i:])
	}
	if s == "" {
		return "", invalid("the %s is empty", what)
	}
	if strings.ContainsFunc(s, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", invalid("the %s has a space, a control character or a non-ASCII character inside", what)
	}
	return s, nil
}

// ungroup drops the spaces and dashes that make a code easier to read.
func ungroup(s string) string {
	return strings.Map(func(r rune) rune {
		if invisible(r) || r == '-' {
			return -1
		}
		return r
	}, s)
}
