package terrascale

import (
	"strings"

	"github.com/terrascale-go/terrascale/internal/pasted"
)

// cleanBearer returns a pasted key or token as the header needs it.
func cleanBearer(what, text string) (string, error) {
	s := pasted.TrimBearer(text)
	if s == "" {
		return "", invalid("the %s is empty", what)
	}
	if strings.ContainsFunc(s, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", invalid("the %s has a space, a control character or a non-ASCII character inside", what)
	}
	return s, nil
}
