package terrascale_test

import (
	"path"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

// member returns a new user with a role, and a client that works in the organization.
func (w *world) member(organizationID string, role terrascale.Role) (string, *terrascale.ManagementClient) {
	account := w.addUser(terrascaletest.User{})
	require.NoError(w.t, w.AddMember(organizationID, account.UserID, role))
	return account.UserID, w.client(unattended(account), terrascale.WithOrganization(organizationID))
}

func TestWhatEachRoleMayDo(t *testing.T) {
	// Databases, members, billing, assigning an owner, and deleting the organization.
	eachInBubble(t, map[string]string{"readonly": ".....", "member": "x....", "admin": "xx...", "owner": "xxxxx"}, func(t *testing.T, w *world, want string) {
		ctx, team := t.Context(), w.addOrganization()
		_, mc := w.member(team, terrascale.Role(path.Base(t.Name())))
		other, _ := w.member(team, terrascale.RoleReadOnly)
		db, err := w.AddDatabase(team, "orders")
		require.NoError(t, err)
		give := func(role terrascale.Role) error {
			return second(mc.Organizations.UpdateMember(ctx, team, other, terrascale.UpdateMemberRequest{Role: role}))
		}
		for i, err := range []error{
			mc.Databases.Delete(ctx, db), give(terrascale.RoleMember), second(mc.Payment.GetPortalURL(ctx)), give(terrascale.RoleOwner), mc.Organizations.Delete(ctx, team),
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
	inBubble(t, func(t *testing.T, w *world) {
		ctx, team, founder := t.Context(), w.addOrganization(), w.loggedIn()
		viewerID, viewer := w.member(team, terrascale.RoleReadOnly)
		heirID, heir := w.member(team, terrascale.RoleAdmin)
		require.ErrorIs(t, viewer.Organizations.RemoveMember(ctx, team, heirID), terrascale.ErrForbidden)
		require.NoError(t, viewer.Organizations.RemoveMember(ctx, team, viewerID))
		require.ErrorIs(t, heir.Organizations.RemoveMember(ctx, team, w.Account.UserID), terrascale.ErrForbidden)
		require.ErrorContains(t, founder.Organizations.RemoveMember(ctx, team, w.Account.UserID), "owner")

		require.NoError(t, second(founder.Organizations.UpdateMember(ctx, team, heirID, terrascale.UpdateMemberRequest{Role: terrascale.RoleOwner})))
		require.NoError(t, founder.Organizations.RemoveMember(ctx, team, w.Account.UserID))
		org, err := heir.Organizations.Get(ctx, team)
		require.NoError(t, err)
		assert.Equal(t, heirID, org.OwnerUserID)
	})
}

func TestAnOrganizationSetsMFAButNotItsQuotas(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		ctx, mc := t.Context(), w.loggedIn()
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
		require.ErrorContains(t, call(ctx, viewIn(t, mc, org.OrganizationID)), "requires MFA")
	})
}

func TestSomeoneWhoseVerificationExpiredSignsUpAgain(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		ctx, mc, req := t.Context(), w.client(), terrascale.SignupRequest{Email: "new@example.com", Password: "Passw0rd"}
		require.NoError(t, second(mc.Auth.Signup(ctx, req)))
		time.Sleep(10 * time.Minute)
		req.Password = "Another1"
		again, err := mc.Auth.Signup(ctx, req)
		require.NoError(t, err)
		require.NoError(t, second(mc.Auth.VerifyEmail(ctx, terrascale.VerifyEmailRequest{
			PendingAuthenticationToken: again.PendingAuthenticationToken, Code: w.lastCode(req.Email),
		})))
		logIn(t, mc, terrascaletest.Account{Email: req.Email, Password: req.Password})
		time.Sleep(time.Hour)
		require.ErrorIs(t, second(mc.Auth.Signup(ctx, req)), terrascale.ErrConflict)
	})
}

func TestAddRegion(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		const route = "POST /api/v1/management/databases/{databaseId}/regions"
		mc := w.loggedIn()
		add := func(region string) error {
			return mc.Databases.AddRegion(t.Context(), w.DatabaseID, terrascale.AddRegionRequest{Region: region})
		}
		require.NoError(t, add("eu-west-1"))
		assert.JSONEq(t, `{"region":"eu-west-1"}`, w.last(route).Body)
		require.ErrorIs(t, add("eu-west-1"), terrascale.ErrConflict)
		require.ErrorIs(t, add(""), terrascale.ErrInvalidArgument)
		w.inject(route, 1, fault{Drop: true})
		require.ErrorIs(t, add("ap-south-1"), terrascale.ErrOutcomeUnknown)
	})
}

func TestSQLScopes(t *testing.T) {
	// A SELECT, a DELETE and a DROP.
	eachInBubble(t, map[string]string{"database:read": "x..", "database:write": "xx.", "database:*": "xxx"}, func(t *testing.T, w *world, want string) {
		key, err := w.AddAPIKey(w.Account.OrganizationID, terrascale.Scope(path.Base(t.Name())))
		require.NoError(t, err)
		db := w.database(key)
		for i, statement := range []string{"SELECT 1", "DELETE FROM t", "/* why */ drop table t"} {
			w.ScriptSQL(statement, terrascaletest.SQLAnswer{})
			for _, err := range []error{
				second(db.ExecuteSQL(t.Context(), statement)), second(database.QuerySQLPage[object](t.Context(), db, database.SQLQuery{SQL: statement})),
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
	inBubble(t, func(t *testing.T, w *world) {
		ctx, db := t.Context(), w.database(w.APIKey)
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
