package sanitize

import (
	"strings"

	"github.com/terrascale-go/terrascale/internal/operr"
)

// Bearer returns a pasted key or token as the header needs it. An error calls the secret what.
func Bearer(what, text string) (string, error) {
	s := TrimBearer(text)
	if s == "" {
		return "", operr.Invalid("the %s is empty", what)
	}
	if err := RefuseNewerServiceKey(what, s); err != nil {
		return "", err
	}
	if strings.ContainsFunc(s, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", operr.Invalid("the %s has a space, a control character or a non-ASCII character inside", what)
	}
	return s, nil
}

// RefuseNewerServiceKey returns an error if key has the form of the newer service's keys: a
// ULID, an underscore and a secret. It also looks inside the quotes that an env file may leave.
func RefuseNewerServiceKey(what, key string) error {
	const (
		ulidLength   = 26
		ulidAlphabet = "0123456789ABCDEFGHJKMNPQRSTVWXYZ"
	)
	unquoted := strings.Trim(Trim(key), `"'`)
	id, secret, _ := strings.Cut(TrimBearer(unquoted), "_")
	isULID := len(id) == ulidLength && strings.Trim(id, ulidAlphabet) == ""
	if !isULID || secret == "" {
		return nil
	}
	return operr.Invalid("the %s has the form of a key for the vendor's newer service, which this SDK doesn't speak; use the module terrascale.tech/sdk", what)
}

// WithAdvice adds to message a note of the quotes, spaces or line end that an env file may
// have left on a secret that was refused.
func WithAdvice(message, what, secret string) string {
	var faults []string
	line := strings.TrimRight(secret, "\r\n")
	if isQuoted(Trim(line)) {
		faults = append(faults, "quotes around it")
	}
	if strings.TrimLeftFunc(line, isInvisible) != line {
		faults = append(faults, "a space or an invisible character before it")
	}
	if strings.TrimRightFunc(line, isInvisible) != line {
		faults = append(faults, "a space or an invisible character after it")
	}
	if line != secret {
		faults = append(faults, "a line end after it")
	}
	if faults == nil {
		return message
	}
	advice := "the " + what + " has " + strings.Join(faults, " and ") + ", as an env file can leave it"
	// The message may be empty, and then needs no separator.
	return strings.TrimPrefix(message+"; "+advice, "; ")
}

// isQuoted reports whether s begins and ends with the same quotation mark.
func isQuoted(s string) bool {
	if len(s) < 2 || s[0] != s[len(s)-1] {
		return false
	}
	return s[0] == '"' || s[0] == '\''
}
