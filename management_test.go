package terrascale_test

import (
	"context"
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/jarcoal/httpmock"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func TestUpdatesSendWhatIsSetAndNothingElse(t *testing.T) {
	ctx := t.Context()
	mc, _, body := recorded(t)
	sent := func(err error) string {
		require.NoError(t, err)
		return *body
	}
	assert.JSONEq(t, `{"avatarUrl":""}`, sent(second(mc.Users.UpdateCurrentUser(ctx, terrascale.UpdateUserRequest{AvatarURL: new("")}))))
	assert.JSONEq(t, `{"notificationsEnabled":false}`,
		sent(second(mc.Users.UpdatePreferences(ctx, terrascale.UpdatePreferencesRequest{NotificationsEnabled: new(false)}))))
	assert.JSONEq(t, `{}`, sent(second(mc.Organizations.Update(ctx, "org", terrascale.UpdateOrganizationRequest{}))))
	assert.JSONEq(t, `{"settings":{"maxMembers":0,"allowedRegions":[],"requireMfa":false}}`,
		sent(second(mc.Organizations.Update(ctx, "org", terrascale.UpdateOrganizationRequest{
			Settings: terrascale.OrganizationSettingsUpdate{MaxMembers: new(0), AllowedRegions: []string{}, RequireMFA: new(false)},
		}))))
}

func TestPreferencesComeAloneOrInTheirUser(t *testing.T) {
	for _, body := range []string{`{"theme":"dark"}`, `{"userId":"u","preferences":{"theme":"dark"}}`} {
		got, err := mocked(t, httpmock.NewStringResponder(200, body)).Users.UpdatePreferences(t.Context(), terrascale.UpdatePreferencesRequest{})
		require.NoError(t, err)
		assert.Equal(t, terrascale.ThemeDark, got.Theme)
	}
}

func TestOrganizationsMembersAndRoles(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		ctx, owner, colleague := t.Context(), w.loggedIn(), w.addUser(terrascaletest.User{})
		org, err := owner.Organizations.Create(ctx, terrascale.CreateOrganizationRequest{Name: "Team"})
		require.NoError(t, err)
		id := org.OrganizationID
		invited, err := owner.Organizations.AddMember(ctx, id, terrascale.AddMemberRequest{Email: colleague.Email, Role: terrascale.RoleReadOnly})
		require.NoError(t, err)
		assert.Equal(t, terrascale.Member{
			Email: colleague.Email, Role: terrascale.RoleReadOnly, Status: terrascale.MemberStatusPending, InvitedAt: w.Now(), InvitedBy: w.Account.UserID,
		}, invited)

		other := w.client(unattended(colleague))
		require.ErrorIs(t, second(other.Organizations.Get(ctx, id)), terrascale.ErrNotFound)
		require.NoError(t, w.AddMember(id, colleague.UserID, ""))
		rename := terrascale.UpdateOrganizationRequest{Name: new("Renamed")}
		require.ErrorIs(t, second(other.Organizations.Update(ctx, id, rename)), terrascale.ErrForbidden)

		require.NoError(t, second(owner.Organizations.UpdateMember(ctx, id, colleague.UserID, terrascale.UpdateMemberRequest{Role: terrascale.RoleAdmin})))
		require.NoError(t, second(other.Organizations.Update(ctx, id, rename)))
		memberships, err := other.Organizations.List(ctx)
		require.NoError(t, err)
		assert.Contains(t, memberships, terrascale.Membership{OrganizationID: id, OrganizationName: "Renamed", Role: terrascale.RoleAdmin, JoinedAt: w.Now()})
		require.ErrorIs(t, other.Organizations.Delete(ctx, id), terrascale.ErrForbidden)

		require.NoError(t, owner.Organizations.RemoveMember(ctx, id, colleague.UserID))
		members, err := owner.Organizations.ListMembers(ctx, id)
		require.NoError(t, err)
		assert.Len(t, members, 1)
		require.NoError(t, owner.Organizations.Delete(ctx, id))
		require.ErrorIs(t, second(owner.Organizations.Get(ctx, id)), terrascale.ErrNotFound)
	})
}

func TestASchemaSurvivesWithItsZeros(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		ctx, mc := t.Context(), w.loggedIn()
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
		require.ErrorIs(t, second(mc.Repositories.Get(ctx, w.DatabaseID, created.RepositoryID)), terrascale.ErrNotFound)
	})
}

func TestWaitUntilActive(t *testing.T) {
	eachInBubble(t, map[string]terrascale.DatabaseStatus{
		"creating": terrascale.DatabaseStatusCreating, "restoring": terrascale.DatabaseStatusRestoring, "unknown": "Migrating",
	}, func(t *testing.T, w *world, status terrascale.DatabaseStatus) {
		mc := w.loggedIn()
		require.NoError(t, w.SetDatabaseStatus(w.DatabaseID, status))
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		db, err := mc.Databases.WaitUntilActive(ctx, w.DatabaseID)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		assert.Equal(t, status, db.Status)
		assert.InDelta(t, 14, w.count(routeGetDB), 4, "polls back off")

		waiting := later(func() error { return second(mc.Databases.WaitUntilActive(t.Context(), w.DatabaseID)) })
		require.NoError(t, w.SetDatabaseStatus(w.DatabaseID, terrascale.DatabaseStatusActive))
		require.NoError(t, <-waiting)
	})
}

func TestWaitUntilActiveFailsAtOnceWhereItIsHopeless(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		mc, start := w.loggedIn(), time.Now()
		for _, status := range []terrascale.DatabaseStatus{terrascale.DatabaseStatusError, terrascale.DatabaseStatusDeleting, terrascale.DatabaseStatusInactive} {
			require.NoError(t, w.SetDatabaseStatus(w.DatabaseID, status))
			require.ErrorContains(t, second(mc.Databases.WaitUntilActive(t.Context(), w.DatabaseID)), string(status))
		}
		require.NoError(t, mc.Databases.Delete(t.Context(), w.DatabaseID))
		require.ErrorIs(t, second(mc.Databases.WaitUntilActive(t.Context(), w.DatabaseID)), terrascale.ErrNotFound)
		assert.Zero(t, time.Since(start))
	})
}

func TestMoneyIsExactAndUnlimitedIsNotZero(t *testing.T) {
	const body = `{"totalCost":0.1000000000000000055,"monthlyPriceCents":9007199254740993,"limits":{"maxDatabases":0,"maxTeamMembers":null}}`
	mc := mocked(t, httpmock.NewStringResponder(200, body))
	usage, err := mc.Payment.GetUsage(t.Context())
	require.NoError(t, err)
	assert.Equal(t, json.Number("0.1000000000000000055"), usage.TotalCost)
	plan, err := mc.Plans.Get(t.Context(), "p")
	require.NoError(t, err)
	assert.Equal(t, terrascale.Cents(9007199254740993), plan.MonthlyPriceCents)
	assert.Equal(t, terrascale.PlanLimits{MaxDatabases: new(0)}, plan.Limits)
}

func TestBilling(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		ctx, mc := t.Context(), w.loggedIn()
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
	inBubble(t, func(t *testing.T, w *world) {
		ctx, mc := t.Context(), w.client(unattended(w.Account))
		plans, err := mc.Plans.List(ctx)
		require.NoError(t, err)
		assert.Len(t, plans, 3)
		for want, probe := range map[terrascale.HealthStatus]func(context.Context) (terrascale.HealthReport, error){
			terrascale.HealthStatusHealthy: mc.Health.Check, terrascale.HealthStatusReady: mc.Health.Ready, terrascale.HealthStatusAlive: mc.Health.Live,
		} {
			w.inject("", 1, fault{Status: 503, Body: `{"status":"Down","details":"why"}`})
			for _, want := range []terrascale.HealthReport{{Status: "Down", Details: "why"}, {OK: true, Status: want}} {
				report, err := probe(ctx)
				require.NoError(t, err)
				assert.Equal(t, want, report)
			}
		}
		assert.Equal(t, 7, w.count())
	})
}

func createdAt(t *testing.T, value string) (time.Time, error) {
	t.Helper()
	me, err := mocked(t, httpmock.NewStringResponder(200, `{"createdAt":`+value+`}`)).Users.GetCurrentUser(t.Context())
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
	require.ErrorContains(t, second(createdAt(t, `"15/01/2024"`)), "createdAt")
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
	me, err := mocked(t, httpmock.NewStringResponder(200, `{"new":{"success":false},"role":"auditor","name":null}`)).Users.GetCurrentUser(t.Context())
	require.NoError(t, err)
	assert.Equal(t, terrascale.User{Role: "auditor"}, me)
}
