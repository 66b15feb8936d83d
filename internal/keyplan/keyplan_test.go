package keyplan_test

import (
	"cmp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/terrascale-go/terrascale/internal/keyplan"
)

const (
	second = time.Second
	minute = time.Minute
	hour   = time.Hour
	day    = 24 * hour
	// undated is the age of a key without a CreatedAt, and endless the life of one without an expiry.
	undated, endless = -1, -1
)

func now() time.Time { return time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC) }

// key is a listed key, with its times counted back from now. The ID "given" is passed as the published one.
type key struct {
	id        string
	age, life time.Duration // A life of 0 is the spec's Lifetime.
	used      time.Duration // It was last used this long ago, unless this is 0.
	ended     bool
	misscoped bool
}

// row is one clause of the rule. want is the plan: the IDs to revoke first, "renew", and
// the IDs to revoke unless a new key is published.
type row struct {
	rule string
	keys []key
	want string

	spec      keyplan.Spec  // The default is the manual's: 30 days, 15 days and an hour.
	dateAhead time.Duration // of the client's clock
	noDate    bool
	refused   bool // The server refuses the new key.
}

func (r row) decide() string {
	spec := cmp.Or(r.spec, keyplan.Spec{Lifetime: 30 * day, RenewBefore: 15 * day, Grace: hour})
	var keys []keyplan.Key
	for _, k := range slices.Backward(r.keys) {
		listed := keyplan.Key{ID: k.id, Active: !k.ended, HasScopes: !k.misscoped}
		if k.age != undated {
			listed.CreatedAt = now().Add(-k.age)
		}
		if k.life != endless {
			listed.ExpiresAt = now().Add(cmp.Or(k.life, spec.Lifetime) - k.age)
		}
		if k.used != 0 {
			listed.LastUsedAt = now().Add(-k.used)
		}
		keys = append(keys, listed)
	}
	date := now().Add(r.dateAhead)
	if r.noDate {
		date = time.Time{}
	}
	plan := keyplan.Decide(spec, keyplan.NewClock(now(), now(), date), keys, "given")
	if plan.Renew {
		plan.RevokeFirst = append(plan.RevokeFirst, "renew")
	}
	if r.refused {
		plan.RevokeUnlessRenewed = append(plan.RevokeUnlessRenewed, plan.RevokeIfRefused...)
	}
	return strings.Join(append(plan.RevokeFirst, plan.RevokeUnlessRenewed...), " ")
}

func check(t *testing.T, rows []row) {
	t.Helper()
	for _, r := range rows {
		assert.Equal(t, r.want, r.decide(), r.rule)
	}
}

func given(age, life time.Duration) key { return key{id: "given", age: age, life: life} }

func TestWhenAKeyIsRenewed(t *testing.T) {
	check(t, []row{
		{rule: "a missing key is", keys: []key{{id: "other", age: day}}, want: "renew"},
		{rule: "a key that has ended is", keys: []key{{id: "given", age: day, ended: true}}, want: "renew"},
		{rule: "a key with other scopes is", keys: []key{{id: "given", misscoped: true}}, want: "renew"},
		{rule: "a key in its first period is not", keys: []key{given(15*day-second, 0)}},
		{rule: "a key as old as the period is, though it never expires", keys: []key{given(15*day, endless)}, want: "renew"},
		{rule: "a younger one that never expires is not", keys: []key{given(15*day-second, endless)}},
		{rule: "a key with a longer life is, by its age", keys: []key{given(15*day, 365*day)}, want: "renew"},
		{rule: "a key within RenewBefore of its expiry is", keys: []key{given(5*day, 20*day)}, want: "renew"},
		{rule: "a second earlier it is not", keys: []key{given(5*day-second, 20*day)}},
		{rule: "a key with no date is, by its expiry", keys: []key{given(undated, 14*day)}, want: "renew"},
		{rule: "a key with no date and no expiry is not", keys: []key{given(undated, endless)}},

		{rule: "a Date that is ahead brings the renewal forward", keys: []key{given(15*day-hour, 0)}, dateAhead: hour, want: "renew"},
		{rule: "a Date that is behind puts it off", keys: []key{given(15*day, 0)}, dateAhead: -3 * second},
		{rule: "a Date within two seconds is no news", keys: []key{given(15*day, 0)}, dateAhead: -2 * second, want: "renew"},
		{rule: "a Date that is over an hour off is ignored", keys: []key{given(15*day-hour, 0)}, dateAhead: hour + second},
		{rule: "with no Date, a key that a fast clock has just made is not", keys: []key{given(16*day, 46*day)}, noDate: true},
		{rule: "with a Date, the same key is", keys: []key{given(16*day, 46*day)}, want: "renew"},
		{rule: "with no Date, a key that outlives any such is", keys: []key{given(16*day, 46*day+second)}, noDate: true, want: "renew"},
		{rule: "with no Date, a key as old as the period is, even if the server limits its life", noDate: true, want: "renew",
			keys: []key{{id: "old", age: 3 * day, life: 10*day - hour, ended: true}, given(2*day, 10*day-hour)}, spec: keyplan.Spec{Lifetime: 10 * day, RenewBefore: 9 * day}},
		{rule: "with no Date, an ordinary key is", keys: []key{given(15*day, 0)}, noDate: true, want: "renew"},
	})
}

// history returns keys with one life and the given ages. The last is published, and the others have ended.
func history(life time.Duration, ages ...time.Duration) []key {
	var keys []key
	for _, age := range ages[:len(ages)-1] {
		keys = append(keys, key{id: age.String(), age: age, life: life, ended: true})
	}
	return append(keys, given(ages[len(ages)-1], life))
}

func TestWhenAShortLifeIsTakenForTheServersLimit(t *testing.T) {
	const halfWeek = 84 * hour
	after := func(life time.Duration) []key {
		return []key{{id: "old", age: 2 * day, life: life, ended: true}, given(day, 10*day)}
	}
	check(t, []row{
		{rule: "one short life shows no limit", keys: history(14*day, day), want: "renew"},
		{rule: "an early renewal that got no more shows one", keys: history(14*day, 2*day, day)},
		{rule: "such a key is kept for half its life", keys: history(14*day, 8*day, 7*day-second)},
		{rule: "and no longer", keys: history(14*day, 8*day, 7*day), want: "renew"},
		{rule: "the limit holds through renewals at half a life", keys: history(14*day, 17*day, 16*day, 9*day-hour, day+22*hour)},
		{rule: "through five of them", keys: history(14*day, 37*day, 36*day, 29*day, 22*day, 15*day, 8*day, day)},
		{rule: "but not six, since a Rotate may have been the early one", keys: history(14*day, 44*day, 43*day, 36*day, 29*day, 22*day, 15*day, 8*day, day), want: "renew"},
		{rule: "after which a new early one holds as long", keys: history(14*day, 52*day, 51*day, 44*day, 37*day, 30*day, 23*day, 16*day, 9*day, 8*day, day)},
		{rule: "a renewal after more than half a life ends that", keys: history(14*day, 10*day, 9*day, day), want: "renew"},
		{rule: "and the next early one shows it again", keys: history(14*day, 18*day, 11*day, 2*day, day)},
		{rule: "an early renewal after those at half a life shows it too", keys: history(14*day, 9*day, 2*day, day)},
		{rule: "the server may round a life by a tenth", keys: after(11 * day)},
		{rule: "but by no more", keys: after(11*day + second), want: "renew"},
		{rule: "nor by more the other way", keys: after(9*day - second), want: "renew"},
		{rule: "a key that got the whole Lifetime shows none", keys: []key{{id: "old", age: 2 * day, life: 10 * day, ended: true}, given(day, 10*day-second)},
			spec: keyplan.Spec{Lifetime: 10 * day, RenewBefore: 9 * day}, want: "renew"},
		{rule: "a life that RenewBefore leaves half of is not short", keys: history(20*day, 16*day, 15*day),
			spec: keyplan.Spec{Lifetime: 30 * day, RenewBefore: 4 * day}},
		{rule: "a key that isn't short-lived keeps more than half its life, whatever it replaced",
			keys: []key{{id: "old", age: 12 * day, life: 19 * day, ended: true}, given(10*day+13*hour, 21*day)}, spec: keyplan.Spec{Lifetime: 30 * day, RenewBefore: 10 * day}},
		{rule: "a replaced key that got the whole Lifetime shows no limit, even for a young key", want: "renew",
			keys: []key{{id: "old", age: 2 * day, life: 10 * day, ended: true}, given(day-hour, 10*day-2*hour)}, spec: keyplan.Spec{Lifetime: 10 * day, RenewBefore: 9 * day}},

		{rule: "a shorter spec's keys show none", keys: history(7*day, 11*day, 6*day, day), want: "renew"},
		{rule: "nor if it renewed at half a life", keys: history(7*day, day+2*halfWeek, day+halfWeek, day), want: "renew"},
		{rule: "nor if one was rotated at first", keys: history(7*day, 12*day, 11*day, 6*day, day), want: "renew"},
		{rule: "nor if one was rotated on the way", keys: history(7*day, 2*day+2*halfWeek, 2*day+halfWeek, day+halfWeek, day), want: "renew"},
		{rule: "nor does a pair from before a longer key", want: "renew", keys: append(history(7*day, day),
			key{id: "a", age: 4 * day, life: 7 * day, ended: true}, key{id: "b", age: 3 * day, life: 7 * day, ended: true}, key{id: "c", age: 2 * day, ended: true})},
		{rule: "nor does a later key that wasn't published", keys: append(history(7*day, day), key{id: "later", age: minute, life: 7 * day}), want: "renew"},
	})
}

func TestWhenAReplacedKeyIsRevoked(t *testing.T) {
	pair := func(age time.Duration) []key { return []key{{id: "old", age: 10 * day}, given(age, 0)} }
	rival := func(age time.Duration) []key { return []key{given(day, 0), {id: "rival", age: age}} }
	noGrace := keyplan.Spec{Lifetime: 30 * day, RenewBefore: 15 * day}
	quick := keyplan.Spec{Lifetime: 8 * minute, RenewBefore: 4 * minute}
	check(t, []row{
		{rule: "not during Grace", keys: pair(hour)},
		{rule: "once Grace is over", keys: pair(hour + second), want: "old"},
		{rule: "even if it is in use", keys: []key{{id: "old", age: 10 * day, used: second}, given(day, 0)}, want: "old"},
		{rule: "not twice", keys: []key{{id: "old", age: 10 * day, ended: true}, given(day, 0)}},
		{rule: "not if its age is unknown", keys: []key{{id: "old", age: undated}, given(day, 0)}},
		{rule: "not if the published key's age is unknown", keys: []key{{id: "old", age: day}, given(undated, 0)}},
		{rule: "not while no key is published", keys: []key{{id: "a", age: 10 * day}, {id: "b", age: day}}, want: "renew"},
		{rule: "the oldest first, and then by ID", keys: []key{{id: "z", age: 3 * day}, {id: "a", age: 2 * day}, {id: "b", age: 2 * day}, given(day, 0)}, want: "z a b"},

		{rule: "a newer key gets Grace too", keys: rival(hour)},
		{rule: "and no more", keys: rival(hour + second), want: "rival"},
		{rule: "a rival gets five minutes to publish", keys: rival(5 * minute), spec: noGrace},
		{rule: "and no more", keys: rival(5*minute + second), spec: noGrace, want: "rival"},
		{rule: "with no Date it gets thirty", keys: rival(30 * minute), spec: noGrace, noDate: true},
		{rule: "and no more", keys: rival(30*minute + second), spec: noGrace, noDate: true, want: "rival"},
		{rule: "under a quick spec it gets half the period", keys: []key{given(3*minute, 0), {id: "rival", age: 2 * minute}}, spec: quick},
		{rule: "and no more", keys: []key{given(3*minute, 0), {id: "rival", age: 2*minute + second}}, spec: quick, want: "rival"},

		{rule: "a Date that is ahead doesn't shorten Grace", keys: pair(hour), dateAhead: 10 * minute},
		{rule: "nor lengthen it", keys: pair(hour + second), dateAhead: 10 * minute, want: "old"},
		{rule: "a client's clock that is ahead doesn't shorten Grace", keys: pair(70 * minute), dateAhead: -10 * minute},
		{rule: "nor lengthen it", keys: pair(70*minute + second), dateAhead: -10 * minute, want: "old"},
	})
}

// daily returns keys made a day apart, the last one yesterday. A + after an ID marks a key in use,
// and a later one has been used since.
func daily(ids string) []key {
	var keys []key
	for i, id := range strings.Fields(ids) {
		k := key{id: strings.TrimSuffix(id, "+"), age: time.Duration(len(strings.Fields(ids))-i) * day, misscoped: true}
		if k.id != id {
			k.used = k.age - hour
		}
		keys = append(keys, k)
	}
	return keys
}

func TestWhatARenewalThatMayFailRevokes(t *testing.T) {
	check(t, []row{
		{rule: "older keys wait, in case it succeeds", keys: daily("a b given"), want: "renew a b"},
		{rule: "a newer key is spared, since it may be the published one", keys: daily("a given b"), want: "renew a"},
		{rule: "so is one of the same age", keys: []key{given(16*day, 0), {id: "twin", age: 16 * day}}, want: "renew"},
		{rule: "so are all that leave room for a fifth key", keys: daily("given a b+ c"), want: "renew"},
		{rule: "older keys make room first", keys: daily("a b given c d"), want: "a b renew"},
		{rule: "then the latest unused key but the newest", keys: daily("given a b c d"), want: "c renew"},
		{rule: "as many of those as it takes", keys: daily("z given a b c d e"), want: "z d c renew"},
		{rule: "a key in use makes no room first", keys: daily("given a b c+ d"), want: "b renew"},
		{rule: "but goes after a failure, if the keys would be over five", keys: daily("given a+ b+ c+ d+"), want: "renew c"},
		{rule: "though never the one that was used last", keys: daily("given a b+ c+ d"), want: "renew b"},
		{rule: "even if that is not the newest of them", want: "renew b",
			keys: append(daily("given z"), key{id: "a", age: 5 * hour, used: second}, key{id: "b", age: 4 * hour, used: hour}, key{id: "c", age: 3 * hour})},
		{rule: "even if the given key was used later still", keys: append(daily("a b+ c+ d"), key{id: "given", age: 5 * day, used: second, misscoped: true}), want: "renew b"},
		{rule: "an older key in use is revoked only once", keys: append(daily("z+ given a+"), key{id: "b", age: hour}, key{id: "c", age: minute}, key{id: "d"}), want: "z renew"},
		{rule: "a key in its Grace makes no room, so an earlier one goes after a failure", keys: append(daily("given a"), key{id: "b", age: hour}, key{id: "c", age: minute}, key{id: "d"}), want: "renew a"},
		{rule: "nor does one that a rival may be publishing, though there is no Grace", spec: keyplan.Spec{Lifetime: 30 * day, RenewBefore: 15 * day}, want: "renew",
			keys: append(daily("given"), key{id: "a", age: 4 * minute}, key{id: "b", age: 3 * minute}, key{id: "c", age: 2 * minute}, key{id: "d", age: minute})},
		{rule: "nor does an older key in the published one's Grace", keys: append(daily("a b c d"), key{id: "given", misscoped: true}), want: "renew"},

		{rule: "with no published key, four are left alone", keys: daily("a b c d"), want: "renew"},
		{rule: "of more, the two oldest and the newest are spared", keys: daily("a b c d e f"), want: "e d renew"},
		{rule: "and so is every key in use", keys: daily("a b c+ d+ e f"), want: "e renew"},
	})
}

func TestWhatARefusalOfTheNewKeyRevokes(t *testing.T) {
	check(t, []row{
		{rule: "an unused newer key that is over a day old", refused: true, keys: []key{given(17*day, 0), {id: "a", age: day + second}}, want: "renew a"},
		{rule: "but no younger one", refused: true, keys: []key{given(17*day, 0), {id: "a", age: day}}, want: "renew"},
		{rule: "unless it is as old as the given one has left", refused: true, keys: []key{given(30*day-2*hour, 0), {id: "a", age: 2 * hour}}, want: "renew a"},
		{rule: "and not a second younger", refused: true, keys: []key{given(30*day-2*hour, 0), {id: "a", age: 2*hour - second}}, want: "renew"},
		{rule: "not one that has been used", refused: true, keys: []key{given(29*day, 0), {id: "a", age: 7 * day, used: day}}, want: "renew"},
		{rule: "not one in its Grace", refused: true, keys: []key{given(30*day-minute, 0), {id: "a", age: hour}}, want: "renew"},
		{rule: "none while no key is published", refused: true, keys: []key{{id: "a", age: 29 * day}}, want: "renew"},
		{rule: "an older key only once", refused: true, keys: []key{{id: "a", age: 24 * day}, given(23*day, 0)}, want: "renew a"},
	})
}
