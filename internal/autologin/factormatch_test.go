package autologin

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestCandidates(t *testing.T) {
	key, other := keyOf(t, "AAAA"), keyOf(t, "BBBB")
	// A factor is one letter.
	for _, c := range []struct {
		name              string
		accepted, refused string // what an earlier login has shown, in this order
		of                *TOTPKey
		want              string
	}{
		{name: "at first every factor is tried in order", want: "abc"},
		{name: "an accepted factor is the only one", accepted: "b", of: key, want: "b"},
		{name: "so is an accepted first factor", accepted: "a", of: key, want: "a"},
		{name: "a factor that is gone is forgotten", accepted: "z", of: key, want: "abc"},
		{name: "another key's success says nothing", accepted: "b", of: other, want: "abc"},
		{name: "after a refusal the second candidate comes first", refused: "abc", of: key, want: "bca"},
		{name: "the order goes on rotating", refused: "bca", of: key, want: "cab"},
		{name: "two candidates take turns", refused: "bc", of: key, want: "cab"},
		{name: "an accepted factor that refuses stays first, but not alone", accepted: "b", refused: "b", of: key, want: "bca"},
		{name: "another key's refusal says nothing", refused: "abc", of: other, want: "abc"},
	} {
		t.Run(c.name, func(t *testing.T) {
			var m factorMatcher
			if c.accepted != "" {
				m.recordAccepted(c.of, c.accepted)
			}
			if c.refused != "" {
				m.recordRefused(c.of, strings.Split(c.refused, ""))
			}
			// A secret from a file is parsed anew for each login.
			got := m.candidates(keyOf(t, "AAAA"), []string{"a", "b", "c"})
			assert.Equal(t, c.want, strings.Join(got, ""))
		})
	}
}
