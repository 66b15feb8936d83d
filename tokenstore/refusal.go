package tokenstore

import (
	"regexp"

	"github.com/terrascale-go/terrascale/internal/session"
)

var (
	// A command that is refused within a script has no code of its own.
	redisRefusal = regexp.MustCompile(`\b(NOPERM|NOAUTH|WRONGPASS)\b|The user executing the script|ACL failure in script`)
	// These states are a refused login and a missing privilege.
	postgresRefusal = regexp.MustCompile(`^(28...|42501)$`)
)

func isRefusal(err error) bool {
	return redisRefusal.MatchString(err.Error()) || postgresRefusal.MatchString(sqlState(err))
}

// refusalError is a server's refusal of access. It counts as an outage too, so
// that a client with a password goes on working while the store's credentials are put right.
type refusalError struct{ cause error }

func (e refusalError) Error() string {
	return session.ErrAccessRefused.Error() + ": " + e.cause.Error()
}
func (e refusalError) Unwrap() []error {
	return []error{session.ErrUnavailable, session.ErrAccessRefused, e.cause}
}
