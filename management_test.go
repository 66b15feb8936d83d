package terrascale_test

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/jarcoal/httpmock"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/session"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func TestUpdatesSendWhatIsSetAndNothingElse(t *testing.T) {
	ctx := t.Context()
	mc, _, body := recorded(t)
	sent := func(err error) string {
		require.NoError(t, err)
		return *body
	}
	assert.JSONEq(t, `{"avatarUrl":""}`, sent(kit.Second(mc.Users.UpdateCurrentUser(ctx, terrascale.UpdateUserRequest{AvatarURL: new("")}))))
	assert.JSONEq(t, `{"notificationsEnabled":false}`,
		sent(kit.Second(mc.Users.UpdatePreferences(ctx, terrascale.UpdatePreferencesRequest{NotificationsEnabled: new(false)}))))
	assert.JSONEq(t, `{}`, sent(kit.Second(mc.Organizations.Update(ctx, "org", terrascale.UpdateOrganizationRequest{}))))
	assert.JSONEq(t, `{"settings":{"maxMembers":0,"allowedRegions":[],"requireMfa":false}}`,
		sent(kit.Second(mc.Organizations.Update(ctx, "org", terrascale.UpdateOrganizationRequest{
			Settings: terrascale.OrganizationSettingsUpdate{MaxMembers: new(0), AllowedRegions: []string{}, RequireMFA: new(false)},
		}))))
}

func TestPreferencesComeAloneOrInTheirUser(t *testing.T) {
	for _, body := range []string{`{"theme":"dark"}`, `{"userId":"u","preferences":{"theme":"dark"}}`} {
		got, err := kit.Mocked(t, httpmock.NewStringResponder(200, body)).Users.UpdatePreferences(t.Context(), terrascale.UpdatePreferencesRequest{})
		require.NoError(t, err)
		assert.Equal(t, terrascale.ThemeDark, got.Theme)
	}
}

func TestOrganizationsMembersAndRoles(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		ctx, owner, colleague := t.Context(), w.LoggedIn(), w.NewUser(terrascaletest.User{})
		org, err := owner.Organizations.Create(ctx, terrascale.CreateOrganizationRequest{Name: "Team"})
		require.NoError(t, err)
		id := org.OrganizationID
		invited, err := owner.Organizations.AddMember(ctx, id, terrascale.AddMemberRequest{Email: colleague.Email, Role: terrascale.RoleReadOnly})
		require.NoError(t, err)
		assert.Equal(t, terrascale.Member{
			Email: colleague.Email, Role: terrascale.RoleReadOnly, Status: terrascale.MemberStatusPending, InvitedAt: w.Now(), InvitedBy: w.Account.UserID,
		}, invited)

		for _, err := range []error{
			owner.Organizations.RemoveMember(ctx, id, invited.UserID),
			kit.Second(owner.Organizations.UpdateMember(ctx, id, invited.UserID, terrascale.UpdateMemberRequest{Role: terrascale.RoleAdmin})),
		} {
			require.ErrorIs(t, err, terrascale.ErrInvalidArgument)
			require.ErrorContains(t, err, "an invitation has no ID yet")
		}

		other := w.Client(kit.Unattended(colleague))
		require.ErrorIs(t, kit.Second(other.Organizations.Get(ctx, id)), terrascale.ErrNotFound)
		require.NoError(t, w.AddMember(id, colleague.UserID, ""))
		rename := terrascale.UpdateOrganizationRequest{Name: new("Renamed")}
		require.ErrorIs(t, kit.Second(other.Organizations.Update(ctx, id, rename)), terrascale.ErrForbidden)

		require.NoError(t, kit.Second(owner.Organizations.UpdateMember(ctx, id, colleague.UserID, terrascale.UpdateMemberRequest{Role: terrascale.RoleAdmin})))
		require.NoError(t, kit.Second(other.Organizations.Update(ctx, id, rename)))
		memberships, err := other.Organizations.List(ctx)
		require.NoError(t, err)
		assert.Contains(t, memberships, terrascale.Membership{OrganizationID: id, OrganizationName: "Renamed", Role: terrascale.RoleAdmin, JoinedAt: w.Now()})
		require.ErrorIs(t, other.Organizations.Delete(ctx, id), terrascale.ErrForbidden)

		require.NoError(t, owner.Organizations.RemoveMember(ctx, id, colleague.UserID))
		members, err := owner.Organizations.ListMembers(ctx, id)
		require.NoError(t, err)
		assert.Len(t, members, 1)
		require.NoError(t, owner.Organizations.Delete(ctx, id))
		require.ErrorIs(t, kit.Second(owner.Organizations.Get(ctx, id)), terrascale.ErrNotFound)
	})
}

func TestASchemaSurvivesWithItsZeros(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		ctx, mc := t.Context(), w.LoggedIn()
		schema := terrascale.Schema{
			"count": {Type: terrascale.FieldTypeNumber, Min: "0", Max: "9007199254740993", Default: json.Number("0")},
			"name":  {Type: terrascale.FieldTypeString, Required: true, MinLength: new(0), MaxLength: new(9), Pattern: "^<", Default: ""},
			"tags":  {Type: terrascale.FieldTypeArray, MinItems: new(0), MaxItems: new(0), Items: &terrascale.SchemaField{Type: terrascale.FieldTypeString}},
			"flags": {Type: terrascale.FieldTypeObject, Properties: terrascale.Schema{"on": {Type: terrascale.FieldTypeBoolean, Default: false}}},
		}
		created, err := mc.Repositories.Create(ctx, w.DatabaseID, terrascale.CreateRepositoryRequest{Name: "things", EntityName: "Thing", Schema: schema})
		require.NoError(t, err)
		got, err := mc.Repositories.Get(ctx, w.DatabaseID, created.RepositoryID)
		require.NoError(t, err)
		assert.Equal(t, schema, got.Schema)

		require.NoError(t, mc.Repositories.Delete(ctx, w.DatabaseID, created.RepositoryID))
		require.ErrorIs(t, kit.Second(mc.Repositories.Get(ctx, w.DatabaseID, created.RepositoryID)), terrascale.ErrNotFound)
	})
}

func TestWaitUntilActive(t *testing.T) {
	kit.EachInBubble(t, map[string]terrascale.DatabaseStatus{
		"creating": terrascale.DatabaseStatusCreating, "restoring": terrascale.DatabaseStatusRestoring, "unknown": "Migrating",
	}, func(t *testing.T, w *kit.World, status terrascale.DatabaseStatus) {
		mc := w.LoggedIn()
		require.NoError(t, w.SetDatabaseStatus(w.DatabaseID, status))
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		db, err := mc.Databases.WaitUntilActive(ctx, w.DatabaseID)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		assert.Equal(t, status, db.Status)
		assert.InDelta(t, 14, w.Count(kit.RouteGetDB), 4, "polls back off")

		waiting := kit.Later(func() error { return kit.Second(mc.Databases.WaitUntilActive(t.Context(), w.DatabaseID)) })
		require.NoError(t, w.SetDatabaseStatus(w.DatabaseID, terrascale.DatabaseStatusActive))
		require.NoError(t, <-waiting)
	})
}

func TestWaitUntilActiveFailsAtOnceWhereItIsHopeless(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc, start := w.LoggedIn(), time.Now()
		for _, status := range []terrascale.DatabaseStatus{terrascale.DatabaseStatusError, terrascale.DatabaseStatusDeleting, terrascale.DatabaseStatusInactive} {
			require.NoError(t, w.SetDatabaseStatus(w.DatabaseID, status))
			require.ErrorContains(t, kit.Second(mc.Databases.WaitUntilActive(t.Context(), w.DatabaseID)), string(status))
		}
		require.NoError(t, mc.Databases.Delete(t.Context(), w.DatabaseID))
		require.ErrorIs(t, kit.Second(mc.Databases.WaitUntilActive(t.Context(), w.DatabaseID)), terrascale.ErrNotFound)
		assert.Zero(t, time.Since(start))
	})
}

func TestWaitUntilActiveWaitsOutWhatIsTransient(t *testing.T) {
	kit.EachInBubble(t, map[string]kit.Fault{
		"503": {Status: 503}, "dropped": {Drop: true}, "timeout": {Delay: time.Minute},
		"429": {Status: 429, RetryAfter: 15 * time.Second},
	}, func(t *testing.T, w *kit.World, fault kit.Fault) {
		for _, route := range []string{kit.RouteGetDB, kit.RouteRefresh} {
			mc := w.LoggedIn()
			time.Sleep(2 * time.Hour)
			w.Fail(route, 9, fault)
			start := time.Now()
			require.NoError(t, kit.Second(mc.Databases.WaitUntilActive(t.Context(), w.DatabaseID)), route)
			assert.GreaterOrEqual(t, time.Since(start), 9*fault.RetryAfter, route)
		}
	})
}

func TestWaitUntilActiveWaitsOutAnOutageOfTheStore(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		mc := w.LoggedIn(store.Option())
		time.Sleep(2 * time.Hour)
		store.Set(func() { store.LockErr = session.ErrUnavailable })
		time.AfterFunc(time.Minute, func() { store.Set(func() { store.LockErr = nil }) })
		require.NoError(t, kit.Second(mc.Databases.WaitUntilActive(t.Context(), w.DatabaseID)))
	})
}

func TestWaitUntilActiveReportsTheLastFailureWhenItsContextEnds(t *testing.T) {
	kit.EachInBubble(t, map[string]kit.Fault{
		"between polls":     {Status: 502, RetryAfter: time.Hour},
		"between attempts":  {Status: 502},
		"during an attempt": {Status: 502, Delay: 7 * time.Second},
	}, func(t *testing.T, w *kit.World, fault kit.Fault) {
		mc, start := w.LoggedIn(), time.Now()
		w.Fail(kit.RouteGetDB, kit.Always, fault)
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Minute)
		defer cancel()
		_, err := mc.Databases.WaitUntilActive(ctx, w.DatabaseID)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		assert.Equal(t, 502, kit.ErrorAs[*terrascale.APIError](t, err).StatusCode)
		assert.Equal(t, 10*time.Minute, time.Since(start))
	})
}

func TestWaitUntilActiveStopsAtWhatWaitingWontChange(t *testing.T) {
	for name, respond := range map[string]httpmock.Responder{
		"a refusal":         httpmock.NewStringResponder(403, `{"error":"no"}`),
		"an ended session":  httpmock.NewStringResponder(401, `{"error":"no"}`),
		"a redirect":        httpmock.NewStringResponder(302, ""),
		"another server":    httpmock.NewStringResponder(200, "<html>"),
		"a bad certificate": httpmock.NewErrorResponder(&tls.CertificateVerificationError{Err: errors.New("expired")}),
	} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			mc := kit.Mocked(t, httpmock.NewStringResponder(503, "").Then(respond), kit.NoRetries())
			_, err := mc.Databases.WaitUntilActive(ctx, "db")
			require.Error(t, err, name)
			require.NoError(t, ctx.Err(), name)
			assert.NotContains(t, err.Error(), "503", name)
		})
	}
}

func TestMoneyIsExactAndUnlimitedIsNotZero(t *testing.T) {
	const body = `{"totalCost":0.1000000000000000055,"monthlyPriceCents":9007199254740993,"limits":{"maxDatabases":0,"maxTeamMembers":null}}`
	mc := kit.Mocked(t, httpmock.NewStringResponder(200, body))
	usage, err := mc.Payment.GetUsage(t.Context())
	require.NoError(t, err)
	assert.Equal(t, json.Number("0.1000000000000000055"), usage.TotalCost)
	plan, err := mc.Plans.Get(t.Context(), "p")
	require.NoError(t, err)
	assert.Equal(t, terrascale.Cents(9007199254740993), plan.MonthlyPriceCents)
	assert.Equal(t, terrascale.PlanLimits{MaxDatabases: new(0)}, plan.Limits)
}

func TestBilling(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		ctx, mc := t.Context(), w.LoggedIn()
		subscription, err := mc.Payment.GetSubscriptionStatus(ctx)
		require.NoError(t, err)
		assert.Equal(t, terrascale.PlanTypeFree, subscription.PlanType)
		checkout, err := mc.Payment.CreateCheckout(ctx, terrascale.CreateCheckoutRequest{PlanType: terrascale.PlanTypePro})
		require.NoError(t, err)
		assert.Equal(t, "Pro", checkout.ProductName)
		portal, err := mc.Payment.GetPortalURL(ctx)
		require.NoError(t, err)
		assert.Equal(t, w.Now().Add(time.Hour), portal.ExpiresAt)
	})
}

func TestPlansAndHealthNeedNoSession(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		ctx, mc := t.Context(), w.Client(kit.Unattended(w.Account))
		plans, err := mc.Plans.List(ctx)
		require.NoError(t, err)
		assert.Len(t, plans, 3)
		for want, probe := range map[terrascale.HealthStatus]func(context.Context) (terrascale.HealthReport, error){
			terrascale.HealthStatusHealthy: mc.Health.Check, terrascale.HealthStatusReady: mc.Health.Ready, terrascale.HealthStatusAlive: mc.Health.Live,
		} {
			w.Fail("", 1, kit.Fault{Status: 503, Body: `{"status":"Down","details":"why"}`})
			for _, want := range []terrascale.HealthReport{{Status: "Down", Details: "why"}, {OK: true, Status: want}} {
				report, err := probe(ctx)
				require.NoError(t, err)
				assert.Equal(t, want, report)
			}
		}
		assert.Equal(t, 7, w.Count())
	})
}

func createdAt(t *testing.T, value string) (time.Time, error) {
	t.Helper()
	me, err := kit.Mocked(t, httpmock.NewStringResponder(200, `{"createdAt":`+value+`}`)).Users.GetCurrentUser(t.Context())
	return me.CreatedAt, err
}

func TestTimestampForms(t *testing.T) {
	at := time.Date(2024, 1, 15, 10, 0, 0, 0, time.UTC)
	for value, want := range map[string]time.Time{
		`"2024-01-15T10:00:00Z"`:              at,
		`"2024-01-15T10:00:00"`:               at,
		`"2024-01-15T10:00:00.1"`:             at.Add(1e8),
		`"2024-01-15T10:00:00.1234567"`:       at.Add(123456700),
		`"2024-01-15T07:00:00.1234567-03:00"`: at.Add(123456700),
		`"2024-01-15T15:30:00\u002B05:30"`:    at,
		`"0001-01-01T00:00:00"`:               {},
		`null`:                                {},
	} {
		got, err := createdAt(t, value)
		require.NoError(t, err, value)
		assert.True(t, want.Equal(got), "%s is %s", value, got)
	}
	require.ErrorContains(t, kit.Second(createdAt(t, `"15/01/2024"`)), "createdAt")
}

func FuzzTimestamp(f *testing.F) {
	for _, seed := range []string{"2024-01-15T10:00:00", "2024-01-15T10:00:00.1234567+05:30", "2024-02-30T00:00:00Z", "", "\x00"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		quoted, err := json.Marshal(text)
		require.NoError(t, err)
		got, err := createdAt(t, string(quoted))
		want, wantErr := time.Parse(time.RFC3339, text)
		if wantErr != nil {
			want, wantErr = time.Parse(time.RFC3339, text+"Z")
		}
		require.Equal(t, wantErr == nil, err == nil, fmt.Sprint(err, wantErr))
		require.True(t, want.Equal(got), "%s is %s", text, got)
	})
}

func TestUnknownFieldsAndValuesAreNoError(t *testing.T) {
	me, err := kit.Mocked(t, httpmock.NewStringResponder(200, `{"new":{"success":false},"role":"auditor","name":null}`)).Users.GetCurrentUser(t.Context())
	require.NoError(t, err)
	assert.Equal(t, terrascale.User{Role: "auditor"}, me)
}

// listed ranges over the databases that pages serves by cursor.
func listed(t *testing.T, pages func(cursor string) string) (names string, err error) {
	t.Helper()
	mc := kit.Mocked(t, func(r *http.Request) (*http.Response, error) {
		return httpmock.NewStringResponse(200, pages(r.URL.Query().Get("cursor"))), nil
	})
	for db, dbErr := range mc.Databases.All(t.Context()) {
		require.NoError(t, err, "the loop ends after an error")
		names, err = names+db.Name, dbErr
	}
	return names, err
}

func TestOnlyTheCursorEndsAList(t *testing.T) {
	for _, end := range []string{``, `,"nextCursor":null`, `,"nextCursor":""`} {
		names, err := listed(t, func(cursor string) string {
			return map[string]string{
				"":         `{"databases":[{"name":"a"}],"nextCursor":"a+b/c=="}`,
				"a+b/c==":  `{"databases":[],"nextCursor":"&x=%20 #"}`,
				"&x=%20 #": `{"databases":[{"name":"b"}]` + end + `}`,
			}[cursor]
		})
		require.NoError(t, err)
		assert.Equal(t, "ab", names)
	}
}

func TestACursorThatComesRoundIsAnError(t *testing.T) {
	// Memory stays flat, so only a loop of up to 64 pages is caught on its first round.
	for period, mostPages := range map[int]int{1: 2, 3: 4, 64: 65, 200: 600} {
		names, err := listed(t, func(cursor string) string {
			n, _ := strconv.Atoi(cursor)
			return fmt.Sprintf(`{"databases":[{"name":"x"}],"nextCursor":"%d"}`, n%period+1)
		})
		require.ErrorContains(t, err, "cursor")
		assert.Greater(t, len(names), period)
		assert.LessOrEqual(t, len(names), mostPages)
	}
}

func TestAllIsLazyAndCanBeStoppedAndRangedTwice(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		ctx, mc := t.Context(), w.LoggedIn()
		for i := range 44 {
			name := fmt.Sprint("name-", i)
			kit.CreateKey(t, mc, kit.KeyRequest())
			require.NoError(t, kit.Second(mc.Databases.Create(ctx, terrascale.CreateDatabaseRequest{Name: name, Region: "us-east"})))
			require.NoError(t, kit.Second(mc.Repositories.Create(ctx, w.DatabaseID, terrascale.CreateRepositoryRequest{Name: name, EntityName: "E"})))
		}
		checkAll(t, w, mc.APIKeys.All(ctx))
		checkAll(t, w, mc.Databases.All(ctx))
		checkAll(t, w, mc.Repositories.All(ctx, w.DatabaseID))

		first, err := mc.Databases.List(ctx, terrascale.ListOptions{PageSize: 40})
		require.NoError(t, err)
		rest, err := mc.Databases.List(ctx, terrascale.ListOptions{Cursor: first.NextCursor})
		require.NoError(t, err)
		assert.Len(t, first.Items, 40)
		assert.Len(t, rest.Items, 5)
		assert.Empty(t, rest.NextCursor)
	})
}

func checkAll[T any](t *testing.T, w *kit.World, all iter.Seq2[T, error]) {
	t.Helper()
	before := w.Count()
	for _, err := range all {
		require.NoError(t, err)
		break
	}
	assert.Equal(t, before+1, w.Count())
	assert.Len(t, kit.Collect(t, all), 45)
	assert.Len(t, kit.Collect(t, all), 45)
	assert.Equal(t, before+7, w.Count())
}
