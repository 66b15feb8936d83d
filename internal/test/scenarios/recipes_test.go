package scenarios_test

import (
	"path"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

// member returns a new user with a role, and a client that works in the organization.
func member(w *kit.World, organizationID string, role terrascale.Role) (string, *terrascale.ManagementClient) {
	account := w.NewUser(terrascaletest.User{})
	require.NoError(w.T, w.AddMember(organizationID, account.UserID, role))
	return account.UserID, w.Client(kit.Unattended(account), terrascale.WithOrganization(organizationID))
}

func TestWhatEachRoleMayDo(t *testing.T) {
	// Databases, members, billing, assigning an owner, and deleting the organization.
	kit.EachInBubble(t, map[string]string{"readonly": ".....", "member": "x....", "admin": "xx...", "owner": "xxxxx"}, func(t *testing.T, w *kit.World, want string) {
		ctx, team := t.Context(), w.NewOrganization()
		_, mc := member(w, team, terrascale.Role(path.Base(t.Name())))
		other, _ := member(w, team, terrascale.RoleReadOnly)
		db, err := w.AddDatabase(team, "orders")
		require.NoError(t, err)
		give := func(role terrascale.Role) error {
			return kit.Second(mc.Organizations.UpdateMember(ctx, team, other, terrascale.UpdateMemberRequest{Role: role}))
		}
		for i, err := range []error{
			mc.Databases.Delete(ctx, db), give(terrascale.RoleMember), kit.Second(mc.Payment.GetPortalURL(ctx)), give(terrascale.RoleOwner), mc.Organizations.Delete(ctx, team),
		} {
			if want[i] == 'x' {
				require.NoError(t, err, i)
			} else {
				require.ErrorIs(t, err, terrascale.ErrForbidden, i)
			}
		}
	})
}

func TestAnyoneMayLeaveButTheLastOwner(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		ctx, team, founder := t.Context(), w.NewOrganization(), w.LoggedIn()
		viewerID, viewer := member(w, team, terrascale.RoleReadOnly)
		heirID, heir := member(w, team, terrascale.RoleAdmin)
		require.ErrorIs(t, viewer.Organizations.RemoveMember(ctx, team, heirID), terrascale.ErrForbidden)
		require.NoError(t, viewer.Organizations.RemoveMember(ctx, team, viewerID))
		require.ErrorIs(t, heir.Organizations.RemoveMember(ctx, team, w.Account.UserID), terrascale.ErrForbidden)
		require.ErrorContains(t, founder.Organizations.RemoveMember(ctx, team, w.Account.UserID), "owner")

		require.NoError(t, kit.Second(founder.Organizations.UpdateMember(ctx, team, heirID, terrascale.UpdateMemberRequest{Role: terrascale.RoleOwner})))
		require.NoError(t, founder.Organizations.RemoveMember(ctx, team, w.Account.UserID))
		org, err := heir.Organizations.Get(ctx, team)
		require.NoError(t, err)
		assert.Equal(t, heirID, org.OwnerUserID)
	})
}

func TestAnOrganizationSetsMFAButNotItsQuotas(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		ctx, mc := t.Context(), w.LoggedIn()
		org, err := mc.Organizations.Create(ctx, terrascale.CreateOrganizationRequest{Name: "Acme, Inc."})
		require.NoError(t, err)
		assert.Equal(t, "acme-inc", org.Slug)
		updated, err := mc.Organizations.Update(ctx, org.OrganizationID, terrascale.UpdateOrganizationRequest{
			Settings: terrascale.OrganizationSettingsUpdate{
				MaxDatabases: new(999), AllowedRegions: []string{"us-east-1"}, SSOEnabled: new(true), RequireMFA: new(true),
			},
		})
		require.NoError(t, err)
		org.Settings.RequireMFA = true
		assert.Equal(t, org.Settings, updated.Settings)
		require.ErrorContains(t, kit.Call(ctx, kit.ViewIn(t, mc, org.OrganizationID)), "requires MFA")
	})
}

func TestSomeoneWhoseVerificationExpiredSignsUpAgain(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		ctx, mc, req := t.Context(), w.Client(), terrascale.SignupRequest{Email: "new@example.com", Password: "Passw0rd"}
		require.NoError(t, kit.Second(mc.Auth.Signup(ctx, req)))
		time.Sleep(10 * time.Minute)
		req.Password = "Another1"
		again, err := mc.Auth.Signup(ctx, req)
		require.NoError(t, err)
		require.NoError(t, kit.Second(mc.Auth.VerifyEmail(ctx, terrascale.VerifyEmailRequest{
			PendingAuthenticationToken: again.PendingAuthenticationToken, Code: w.LastCode(req.Email),
		})))
		kit.LogIn(t, mc, terrascaletest.Account{Email: req.Email, Password: req.Password})
		time.Sleep(time.Hour)
		require.ErrorIs(t, kit.Second(mc.Auth.Signup(ctx, req)), terrascale.ErrConflict)
	})
}

func TestAddRegion(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		const route = "POST /api/v1/management/databases/{databaseId}/regions"
		mc := w.LoggedIn()
		add := func(region string) error {
			return mc.Databases.AddRegion(t.Context(), w.DatabaseID, terrascale.AddRegionRequest{Region: region})
		}
		require.NoError(t, add("eu-west-1"))
		assert.JSONEq(t, `{"region":"eu-west-1"}`, w.Last(route).Body)
		require.ErrorIs(t, add("eu-west-1"), terrascale.ErrConflict)
		require.ErrorIs(t, add(""), terrascale.ErrInvalidArgument)
		w.Fail(route, 1, kit.Fault{Drop: true})
		require.ErrorIs(t, add("ap-south-1"), terrascale.ErrOutcomeUnknown)
	})
}

func TestSQLScopes(t *testing.T) {
	// A SELECT, a DELETE and a DROP.
	kit.EachInBubble(t, map[string]string{"database:read": "x..", "database:write": "xx.", "database:*": "xxx"}, func(t *testing.T, w *kit.World, want string) {
		key, err := w.AddAPIKey(w.Account.OrganizationID, terrascale.Scope(path.Base(t.Name())))
		require.NoError(t, err)
		db := w.Database(key)
		for i, statement := range []string{"SELECT 1", "DELETE FROM t", "/* why */ drop table t"} {
			w.ScriptSQL(statement, terrascaletest.SQLAnswer{})
			for _, err := range []error{
				kit.Second(db.ExecuteSQL(t.Context(), statement)), kit.Second(database.QuerySQLPage[object](t.Context(), db, database.SQLQuery{SQL: statement})),
			} {
				if want[i] == 'x' {
					require.NoError(t, err, statement)
				} else {
					require.ErrorContains(t, err, "needs the scope "+[]string{"", "database:write", "database:*"}[i])
				}
			}
		}
	})
}

func TestARepeatedTokenReplaysWhateverTheBodyAndBodiesMayBeLeftOut(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		ctx, db := t.Context(), w.Database(w.APIKey)
		for _, pk := range []string{"first", "second"} {
			require.NoError(t, db.TransactWrite(ctx, database.TransactWriteRequest{
				Items: []database.Write{database.Put(database.Key{PK: pk}, object{})}, ClientRequestToken: "same",
			}))
		}
		var page struct{ Items []database.Key }
		require.NoError(t, db.Do(ctx, terrascale.Request{Method: "POST", Route: "/api/v1/databases/{id}/items/scan", Args: []string{w.DatabaseID}}, &page))
		assert.Equal(t, []database.Key{{PK: "first"}}, page.Items)
		require.NoError(t, db.Do(ctx, terrascale.Request{Method: "POST", Route: "/api/v1/repositories/{id}/query", Args: []string{w.RepositoryID}}, nil))
	})
}
