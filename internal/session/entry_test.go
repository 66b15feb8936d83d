package session

import (
	"context"
	"log/slog"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestWhichStoredSessionIsAbandoned(t *testing.T) {
	for _, row := range []struct {
		rule   string
		change func(cfg *Config, ours, stored *Session)
		want   bool
	}{
		{"the user's, in another organization and without a refresh token, is", func(*Config, *Session, *Session) {}, true},
		{"the email may have another case", func(_ *Config, _, s *Session) { s.Email = "ADA" }, true},
		{"one with a refresh token isn't", func(_ *Config, _, s *Session) { s.RefreshToken = "r" }, false},
		{"nor another endpoint's", func(_ *Config, _, s *Session) { s.Endpoint = "staging" }, false},
		{"nor one with another email", func(_ *Config, _, s *Session) { s.Email = "bob" }, false},
		{"nor one in the client's organization", func(_ *Config, _, s *Session) { s.OrganizationID = "home" }, false},
		{"none is for a client without a password", func(c *Config, _, _ *Session) { c.LogIn = nil }, false},
		{"nor for one that names no organization", func(c *Config, o, _ *Session) { c.OrganizationID, o.OrganizationID = "", "" }, false},
		{"nor for one that has switched", func(_ *Config, o, _ *Session) { o.OrganizationID = "team" }, false},
		{"nor for one that acts as another user", func(_ *Config, o, _ *Session) { o.UserID = "2" }, false},
	} {
		cfg := Config{Email: "ada", OrganizationID: "home", LogIn: func(context.Context, LoginRequest) (Grant, error) { return Grant{}, nil }}
		ours := Session{UserID: "1", Email: "ada", OrganizationID: "home"}
		stored := Session{UserID: "1", Email: "ada", OrganizationID: "lost"}
		row.change(&cfg, &ours, &stored)
		assert.Equal(t, row.want, isAbandoned(&cfg, NewToken(ours), stored), row.rule)
	}
}

func TestWhichStoredSessionIsAnotherUsers(t *testing.T) {
	const unknown = "may be another user's"
	first, second := time.Unix(1, 0), time.Unix(2, 0)
	// The configuration has no say once there is a session.
	cfg := Config{Email: "eve", EmailFromEnv: true, OrganizationID: "elsewhere"}
	for _, row := range []struct {
		rule         string
		ours, stored Session
		want         string // The error ends with this, if there is one.
	}{
		{"the IDs decide", Session{UserID: "1", Email: "ada"}, Session{UserID: "1", Email: "bob"}, ""},
		{"even if only ours is known", Session{UserID: "1", Email: "ada"}, Session{Email: "ada"}, "this client's is ada"},
		{"or only the stored one", Session{Email: "ada"}, Session{UserID: "1", Email: "ada"}, "this client's is ada"},
		{"then the emails, in any case", Session{Email: "ada", LoggedInAt: first}, Session{Email: "ADA", LoggedInAt: second}, ""},
		{"even if only ours is known", Session{Email: "ada"}, Session{}, "this client's is ada"},
		{"or only the stored one", Session{}, Session{Email: "ada"}, `this client's is \(unknown\)`},
		{"an ID alone makes a user known", Session{}, Session{UserID: "1"}, `this client's is \(unknown\)`},
		{"unknown users are one if their login is", Session{LoggedInAt: first}, Session{LoggedInAt: first}, ""},
		{"and not otherwise", Session{LoggedInAt: first}, Session{LoggedInAt: second}, unknown},
	} {
		err := mismatch(&cfg, NewToken(row.ours), row.stored)
		if row.want == "" {
			require.NoError(t, err, row.rule)
			continue
		}
		require.ErrorIs(t, err, ErrMismatch, row.rule)
		assert.Regexp(t, row.want+"$", err.Error(), row.rule)
	}
	assert.False(t, sameLogin(Session{UserID: "1"}, Session{UserID: "1"}), "sessions with no login date aren't one login")
}

// adas returns Ada's tokens with the given number, from a login and with a date in Unix seconds.
func adas(number int, loggedInAt, issuedAt int64) Session {
	n := strconv.Itoa(number)
	return Session{UserID: "ada", AccessToken: "a" + n, RefreshToken: "r" + n, LoggedInAt: time.Unix(loggedInAt, 0), IssuedAt: time.Unix(issuedAt, 0)}
}

func TestWhatALoadLeavesBehind(t *testing.T) {
	ours := adas(2, 1, 20)
	token, replaced := NewToken(ours), []tokenPair{pairOf(adas(1, 1, 10))}
	rejected := Pause{Until: time.Unix(100, 0), Cause: ErrExpired}
	bobs := Session{UserID: "bob", AccessToken: "b"}

	syncOf := func(e entry) any { return e.sync }
	dates := func(e entry) any { return [2]int64{e.storedIssuedAt.Unix(), e.token.IssuedAt.UnixMilli()} }
	loginDate := func(e entry) any { return e.token.LoggedInAt.Unix() }
	hasReplaced := func(s Session) func(entry) any { return func(e entry) any { return e.hasReplaced(s) } }
	for _, row := range []struct {
		rule   string
		ours   entry
		stored Session
		read   func(entry) any
		want   any
	}{
		{"a login that finds nothing will replace nothing", entry{token: token, sync: loggingIn}, Session{}, syncOf, creating},
		{"a switch that meets another user will replace nothing", entry{token: token, sync: switching}, bobs, syncOf, updating},
		{"a saved session that meets another user stays saved", entry{token: token, sync: saved}, bobs, syncOf, saved},
		{"a loaded session that is still stored stays loaded", entry{token: token, sync: loaded}, ours, syncOf, loaded},
		{"one that the store has lost is for Close to check", entry{token: token, sync: loaded, replacedPairs: replaced}, adas(1, 1, 10), syncOf, saved},

		{"the date of our own stored tokens is noted", entry{token: token, sync: saved}, adas(2, 1, 30), dates, [2]int64{30, 20_000}},
		{"unsaved tokens get a later date than those they replaced", entry{token: token, sync: updating, replacedPairs: replaced}, adas(1, 1, 30), dates, [2]int64{30, 30_001}},
		{"and than those that their switch replaces", entry{token: token, sync: switching}, adas(3, 1, 30), dates, [2]int64{30, 30_001}},
		{"an earlier date isn't noted", entry{token: token, sync: updating, storedIssuedAt: time.Unix(15, 0)}, adas(1, 1, 10), dates, [2]int64{15, 20_000}},
		{"saved tokens keep their date", entry{token: token, sync: saved, storedIssuedAt: ours.IssuedAt, replacedPairs: replaced}, adas(1, 1, 30), dates, [2]int64{20, 20_000}},
		{"a switch over another login becomes a login", entry{token: token, sync: switching}, adas(3, 5, 30), loginDate, int64(20)},
		{"and forgets the former login's date", entry{token: token, sync: switching, storedIssuedAt: time.Unix(15, 0)}, adas(3, 5, 30), dates, [2]int64{time.Time{}.Unix(), 20_000}},
		{"a login over another keeps its date", entry{token: token, sync: loggingIn}, adas(3, 5, 30), loginDate, int64(1)},

		{"adopted tokens of our login have replaced ours", entry{token: token, sync: saved}, adas(3, 1, 30), hasReplaced(ours), true},
		{"those of another login haven't", entry{token: token, sync: saved}, adas(3, 5, 30), hasReplaced(ours), false},
		{"nor have earlier ones", entry{token: token, sync: saved, pause: rejected, replacedPairs: replaced}, adas(1, 1, 10), hasReplaced(ours), false},
		{"which no longer count as replaced themselves", entry{token: token, sync: saved, pause: rejected, replacedPairs: replaced}, adas(1, 1, 10), hasReplaced(adas(1, 1, 10)), false},
		{"an adoption ends a login's claim to the store", entry{token: token, sync: updating, overwrites: originOf(bobs)}, adas(3, 5, 30), func(e entry) any { return e.overwrites }, origin{}},
		{"and the wait before an early refresh", entry{token: token, sync: saved, nextEarlyRefresh: time.Unix(99, 0)}, adas(3, 1, 30), func(e entry) any { return e.nextEarlyRefresh }, time.Time{}},
	} {
		m := New(Config{Now: func() time.Time { return time.Unix(50, 0) }, Logger: slog.New(slog.DiscardHandler)})
		op := &operation{entry: row.ours, ctx: t.Context()}
		_ = m.apply(op, row.stored) // The verdicts have a test of their own.
		assert.Equal(t, row.want, row.read(op.entry), row.rule)
	}
}

func TestWhatAnEntryHandsOn(t *testing.T) {
	previous := entry{token: NewToken(adas(1, 1, 10)), sync: updating, storedIssuedAt: time.Unix(30, 0), overwrites: origin{userID: "bob"}}

	switched := entry{token: NewToken(adas(2, 1, 20))}
	switched.inheritSyncState(previous)
	assert.Equal(t, previous.storedIssuedAt, switched.storedIssuedAt, "a switch knows the stored date")
	assert.Equal(t, previous.overwrites, switched.overwrites, "a switch may replace what its login might")
	switched.markSaved()
	assert.Equal(t, switched.token.IssuedAt, switched.storedIssuedAt, "a save notes its date")

	previous.prepareSuccessor(NewToken(adas(2, 5, 20)))
	assert.Zero(t, previous.storedIssuedAt, "a new login forgets the former one's date")

	for _, state := range []syncState{loggingIn, switching, creating, updating} {
		assert.Equal(t, state, state.afterRenewal(), "an unsaved session keeps its place through a refresh")
	}

	var pairs []tokenPair
	for n := range 3 * rememberedPairs {
		pairs = entry{sync: saved}.remember(pairs, adas(n, 1, 1))
	}
	assert.Len(t, pairs, 17, "a saved session remembers sixteen former pairs")
}

func TestWhichRecordsHoldASession(t *testing.T) {
	type stored struct{ Token struct{ RefreshToken string } }
	const record = `{"version":1,"session":{"token":{"refreshToken":"r"}}}`
	for _, row := range []struct {
		rule, record, want string
		err                error
	}{
		{"a refresh token is enough", record, "r", nil},
		{"a byte-order mark is ignored", "\uFEFF" + record, "r", nil},
		{"a logout's record holds none", LoggedOutRecord, "", nil},
		{"one of the next version is a newer release's", `{"version":2}`, "", ErrNewerFormat},
		{"one with a wrong type is damaged", `{"version":1,"session":{"token":{"accessToken":"a","refreshToken":1}}}`, "", ErrDamaged},
		{"one without a token is damaged", `{"version":1,"session":{}}`, "", ErrDamaged},
	} {
		got, err := DecodeRecord[stored]([]byte(row.record))
		require.ErrorIs(t, err, row.err, row.rule)
		assert.Equal(t, row.want, got.Token.RefreshToken, row.rule)
	}
}

func TestAnEarlierReleasesMarkOfRejectionIsUndone(t *testing.T) {
	date := time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)
	for rule, dates := range map[string][2]time.Time{
		"a marked date is restored":    {date.Add(-legacyRejectionShift), date},
		"a marked epoch is no date":    {time.Unix(0, 0).Add(-legacyRejectionShift), {}},
		"an ordinary date stays":       {date, date},
		"a missing date stays missing": {{}, {}},
	} {
		assert.Equal(t, dates[1].UTC(), Session{IssuedAt: dates[0]}.withTrueDate().IssuedAt.UTC(), rule)
	}
}
