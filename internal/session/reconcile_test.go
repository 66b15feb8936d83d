package session

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestReconcileHasAVerdictForEachRow(t *testing.T) {
	now := time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)
	ours := Session{
		Endpoint: "endpoint", UserID: "ada", Email: "ada", OrganizationID: "home",
		AccessToken: "a2", RefreshToken: "r2", IssuedAt: now, LoggedInAt: now.Add(-24 * time.Hour),
	}
	// other has other tokens of the same login, and the same date until it is changed.
	other := func(changes ...func(*Session)) Session {
		s := ours
		s.AccessToken = "a1"
		s.RefreshToken = "r1"
		for _, change := range changes {
			change(&s)
		}
		return s
	}
	older := func(s *Session) { s.IssuedAt = now.Add(-time.Millisecond) }
	newer := func(s *Session) { s.IssuedAt = now.Add(time.Hour) }
	undated := func(s *Session) { s.IssuedAt = time.Time{} }
	anotherLogin := func(s *Session) { s.LoggedInAt = now.Add(-48 * time.Hour) }
	anotherUser := func(s *Session) { s.UserID = "bob" }
	anotherOrganization := func(s *Session) { s.OrganizationID = "team" }
	anotherEndpoint := func(s *Session) { s.Endpoint = "staging" }
	noRefreshToken := func(s *Session) { s.RefreshToken = "" }
	ourRefreshToken := func(s *Session) { s.RefreshToken = ours.RefreshToken }

	token := NewToken(ours)
	replaced := []tokenPair{pairOf(other())}
	rejected := Pause{Until: now.Add(time.Minute), Cause: ErrExpired}
	rejectedLongAgo := Pause{Until: now, Cause: ErrExpired}
	found := originOf(other(anotherLogin))

	for _, row := range []struct {
		name   string
		ours   entry
		stored Session
		want   verdict
	}{
		{"nothing", entry{token: token, sync: saved}, Session{}, missing},

		{"anything, for a login", entry{token: token, sync: loggingIn}, other(anotherUser, newer), replace},
		{"the user's session, for a switch", entry{token: token, sync: switching}, other(anotherOrganization, newer), replace},
		{"a refresh of what a login first found", entry{token: token, sync: updating, overwrites: found}, other(anotherLogin, newer), replace},
		{"an abandoned session", entry{}, other(anotherOrganization, noRefreshToken), replace},

		{"our tokens", entry{token: token, sync: loaded}, ours, upToDate},
		{"our tokens, rejected", entry{token: token, sync: saved, pause: rejected}, ours, upToDate},

		{"tokens that we replaced", entry{token: token, sync: saved, replacedPairs: replaced}, other(anotherLogin, newer), ahead},
		{"a refresh token that we spent", entry{token: token, sync: updating, replacedPairs: replaced}, other(func(s *Session) { s.AccessToken = "switched" }), ahead},
		{"our login, older", entry{token: token, sync: loaded, storedIssuedAt: now}, other(older), ahead},
		{"our login, before a switch", entry{token: token, sync: loaded, storedIssuedAt: now}, other(older, anotherOrganization), ahead},
		{"earlier than unsaved and rejected", entry{token: token, sync: updating, storedIssuedAt: now, pause: rejected}, other(older), ahead},
		{"earlier, once the pause is over", entry{token: token, sync: saved, storedIssuedAt: now, pause: rejectedLongAgo}, other(older), ahead},
		{"the access token that a switch replaced", entry{token: token, sync: saved, replacedPairs: []tokenPair{pairOf(other(ourRefreshToken))}}, other(ourRefreshToken), ahead},

		{"another endpoint's", entry{token: token, sync: saved, storedIssuedAt: now}, other(anotherEndpoint, older), conflict},
		{"another user's", entry{token: token, sync: saved, storedIssuedAt: now}, other(anotherUser, older), conflict},
		{"another user's, for a switch", entry{token: token, sync: switching}, other(anotherUser), conflict},
		{"another user's than a login first found", entry{token: token, sync: updating, overwrites: found}, other(anotherLogin, anotherUser), conflict},
		{"another organization's than a login first found", entry{token: token, sync: updating, overwrites: found}, other(anotherLogin, anotherOrganization), conflict},
		{"another organization's", entry{token: token, sync: saved, storedIssuedAt: now}, other(anotherOrganization, newer), conflict},
		{"another organization's, at the start", entry{}, other(anotherOrganization), conflict},

		{"a session, at the start", entry{}, other(), behind},
		{"our login, newer", entry{token: token, sync: saved, storedIssuedAt: now}, other(newer), behind},
		{"our login, with the same date", entry{token: token, sync: saved, storedIssuedAt: now}, other(), behind},
		{"our login, undated", entry{token: token, sync: saved, storedIssuedAt: now}, other(undated), behind},
		{"another login, older", entry{token: token, sync: saved, storedIssuedAt: now}, other(anotherLogin, older), behind},
		{"a refresh token alone", entry{}, other(func(s *Session) { s.AccessToken = "" }), behind},
		{"our access token, with another refresh token", entry{token: token, sync: saved}, other(func(s *Session) { s.AccessToken = "a2" }), behind},
		{"our refresh token, with an access token that we never had", entry{token: token, sync: saved, replacedPairs: []tokenPair{pairOf(ours)}}, other(ourRefreshToken), behind},
		{"no refresh token, with an access token that we never had", entry{token: token, sync: saved, replacedPairs: []tokenPair{pairOf(Session{AccessToken: "a0"})}}, other(noRefreshToken), behind},
		{"a refresh of our login's save that seemed to fail", entry{token: token, sync: updating, overwrites: originOf(ours)}, other(newer), behind},
		{"earlier than saved and rejected", entry{token: token, sync: saved, storedIssuedAt: now, pause: rejected}, other(older), behind},
	} {
		cfg := Config{
			Endpoint: "endpoint", Email: "ada", OrganizationID: "home",
			LogIn: func(context.Context, LoginRequest) (Grant, error) { return Grant{}, nil },
		}
		assert.Equal(t, row.want, reconcile(&cfg, row.ours, row.stored, now), row.name)
	}
}
