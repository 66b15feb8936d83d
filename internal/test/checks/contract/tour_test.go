package contract

import (
	"bytes"
	"io"
	"net/http"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	ts "github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

// exchange is a request by the SDK and the embedded server's response.
type exchange struct {
	route       string
	request     *http.Request
	requestBody string
	status      int
	header      http.Header
	body        []byte
}

type tourist struct {
	*testing.T
	server *terrascaletest.Server
	seed   terrascaletest.Fixture
	mc     *ts.ManagementClient
}

// tour calls every operation on the embedded server, and returns the traffic.
func tour(t *testing.T) []exchange {
	t.Helper()
	server := terrascaletest.InMemory()
	var traffic []exchange
	recorder := &http.Client{Transport: roundTripper(func(r *http.Request) (*http.Response, error) {
		resp, err := server.HTTPClient().Transport.RoundTrip(r)
		if err != nil {
			return nil, err
		}
		data, err := io.ReadAll(resp.Body)
		resp.Body = io.NopCloser(bytes.NewReader(data))
		logged := server.Requests()[len(traffic)]
		traffic = append(traffic, exchange{logged.Route, r, logged.Body, resp.StatusCode, resp.Header, data})
		return resp, err
	})}
	mc := must(ts.NewManagementClient(server.Options(ts.WithHTTPClient(recorder))...))
	defer mc.Close()

	visitor := tourist{t, server, server.Seed(), mc}
	visitor.account()
	must(mc.Auth.LoginWithPassword(t.Context(), ts.PasswordLoginRequest{Email: visitor.seed.Account.Email, Password: visitor.seed.Account.Password}))
	db := must(database.Open(mc, visitor.seed.DatabaseID))
	visitor.items(db)
	visitor.entitiesAndSQL(db)
	visitor.resources()
	visitor.billing()
	visitor.organization()
	return traffic
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func (t tourist) account() {
	ctx, auth := t.Context(), t.mc.Auth
	login := ts.PasswordLoginRequest{Email: "new@example.com", Password: "Tour-pass1"}
	lastCode := func() string { inbox := t.server.Inbox(login.Email); return inbox[len(inbox)-1].Code }

	signup := ts.SignupRequest{Email: login.Email, Password: login.Password, FirstName: "New", LastName: "User"}
	must(auth.Signup(ctx, signup))
	_, err := auth.Signup(ctx, signup)
	require.ErrorIs(t, err, ts.ErrConflict)
	_, err = auth.Signup(ctx, ts.SignupRequest{Email: "weak@example.com", Password: "weak"})
	require.Error(t, err)
	pending := must(auth.LoginWithPassword(ctx, login)).PendingInfo.PendingAuthenticationToken
	must(auth.ResendVerification(ctx, ts.ResendVerificationRequest{PendingAuthenticationToken: pending}))
	must(auth.VerifyEmail(ctx, ts.VerifyEmailRequest{PendingAuthenticationToken: pending, Code: lastCode()}))
	must(auth.RefreshToken(ctx, ts.RefreshTokenRequest{}))

	totp := must(auth.EnrollMFA(ctx, ts.EnrollMFARequest{Type: ts.MFAFactorTypeTOTP}))
	must(auth.VerifyMFAEnrollment(ctx, ts.VerifyMFAEnrollmentRequest{ChallengeID: totp.ChallengeID, Code: t.server.TOTPCode(totp.Secret)}))
	email := must(auth.EnrollMFA(ctx, ts.EnrollMFARequest{Type: ts.MFAFactorTypeEmail}))
	must(auth.VerifyMFAEnrollment(ctx, ts.VerifyMFAEnrollmentRequest{ChallengeID: email.ChallengeID, Code: lastCode()}))
	pending = must(auth.LoginWithPassword(ctx, login)).PendingInfo.PendingAuthenticationToken
	challenge := must(auth.CreateMFAChallenge(ctx, ts.CreateMFAChallengeRequest{FactorID: email.FactorID}))
	must(auth.VerifyMFA(ctx, ts.MFAVerifyRequest{PendingAuthenticationToken: pending, ChallengeID: challenge.ID, Code: lastCode()}))
	must(auth.ListMFAFactors(ctx))
	require.NoError(t, auth.DeleteMFAFactor(ctx, totp.FactorID))

	must(t.mc.Users.UpdateCurrentUser(ctx, ts.UpdateUserRequest{AvatarURL: new("https://example.com/a.png")}))
	must(t.mc.Users.UpdatePreferences(ctx, ts.UpdatePreferencesRequest{Theme: new(ts.ThemeLight)}))
	must(t.mc.Users.GetCurrentUser(ctx))

	must(auth.ForgotPassword(ctx, ts.ForgotPasswordRequest{Email: login.Email}))
	reset := ts.ResetPasswordRequest{Token: lastCode(), NewPassword: "Tour-pass2"}
	must(auth.ResetPassword(ctx, reset))
	_, err = auth.ResetPassword(ctx, reset)
	require.Error(t, err)
}

func (t tourist) items(db *database.Client) {
	ctx, items, value := t.Context(), database.Items[fields](db), fields{"n": 1}
	keys := []database.Key{{PK: "p"}, {PK: "p", SK: "a"}, {PK: "p", SK: "b"}}
	absent := database.Key{PK: "absent", SK: "s"}
	for _, key := range keys {
		must(items.Put(ctx, key, value, database.IfNotExists))
		must(items.Get(ctx, key))
	}
	for _, key := range []database.Key{absent, {PK: absent.PK}} {
		_, err := items.Get(ctx, key)
		require.ErrorIs(t, err, ts.ErrNotFound)
	}
	_, err := items.Put(ctx, absent, value, "not an expression")
	require.Error(t, err)
	for _, err := range items.Query(ctx, database.Query{PartitionKey: "p", SortKey: database.Between("a", "z"), Descending: true, PageSize: 1}) {
		require.NoError(t, err)
	}
	for _, err := range items.Scan(ctx, database.Scan{PageSize: 2}) {
		require.NoError(t, err)
	}
	must(items.ScanPage(ctx, database.Scan{}))
	require.NoError(t, t.server.Inject("", 1, terrascaletest.Fault{Unprocessed: 3}))
	must(items.GetAll(ctx, append(slices.Clone(keys), absent)))
	must(db.TransactGet(ctx, database.TransactGetRequest{Items: []database.Read{{Key: keys[0]}, {Key: keys[1], Projection: []string{"n"}}, {Key: absent}}}))

	transact := func(writes ...database.Write) error {
		return db.TransactWrite(ctx, database.TransactWriteRequest{Items: writes})
	}
	require.NoError(t, transact(database.Put(keys[0], value), database.Update(keys[1], value, "n > 0"), database.Delete(keys[2])))
	require.ErrorIs(t, transact(database.ConditionCheck(absent, database.IfExists), database.Put(keys[0], value, database.IfNotExists)), ts.ErrConflict)
	must(db.BatchWrite(ctx, slices.Values([]database.Write{database.Put(keys[0], value), database.Delete(absent)})))
	require.NoError(t, items.Delete(ctx, keys[0]))
	require.NoError(t, items.Delete(ctx, keys[1]))

	// The SDK sends no item that a batch refuses, so this one goes round its checks.
	require.NoError(t, db.Do(ctx, ts.Request{
		Method: http.MethodPost, Route: "/api/v1/databases/{databaseId}/items/batch/write", Args: []string{t.seed.DatabaseID},
		Body: fields{"items": []fields{{"operation": "Put", "pk": "big", "sk": "s", "data": fields{"v": make([]byte, 400<<10)}}}},
	}, nil))
}

func (t tourist) entitiesAndSQL(db *database.Client) {
	ctx, repo := t.Context(), database.Entities[fields](db, t.seed.RepositoryID)
	must(repo.Create(ctx, fields{"n": 1}))
	id := must(repo.Create(ctx, fields{"n": 2})).ID
	must(repo.Update(ctx, id, fields{"n": 3}))
	must(repo.Get(ctx, id))
	must(repo.List(ctx, ts.ListOptions{Cursor: must(repo.List(ctx, ts.ListOptions{PageSize: 1})).NextCursor}))
	for _, err := range repo.Query(ctx, database.EntityQuery{Filter: "n > :n", FilterValues: fields{":n": 0}, SortBy: "n", PageSize: 1}) {
		require.NoError(t, err)
	}
	require.NoError(t, repo.Delete(ctx, id))

	columns := []terrascaletest.Column{{Name: "n", Type: "int", PartitionKey: true}}
	t.server.ScriptSQL("SELECT n FROM t", terrascaletest.SQLAnswer{Rows: []fields{{"n": 1}, {"n": 2}}, Columns: columns})
	t.server.ScriptSQL("DROP TABLE t", terrascaletest.SQLAnswer{Message: "dropped"})
	require.NoError(t, t.server.AddTable(t.seed.DatabaseID, terrascaletest.Table{Name: "t", Columns: columns}))
	for _, err := range database.QuerySQL[fields](ctx, db, database.SQLQuery{SQL: "SELECT n FROM t", Parameters: fields{"n": 1}, PageSize: 1}) {
		require.NoError(t, err)
	}
	_, err := database.QuerySQLPage[fields](ctx, db, database.SQLQuery{SQL: "unscripted"})
	require.Error(t, err)
	must(db.ExecuteSQL(ctx, "DROP TABLE t"))
	must(db.ListTables(ctx))
	must(db.GetTableSchema(ctx, "t"))
}

func (t tourist) resources() {
	ctx, mc := t.Context(), t.mc
	key := must(mc.APIKeys.Create(ctx, ts.CreateAPIKeyRequest{Name: "k", Scopes: []ts.Scope{ts.ScopeAll}, ExpiresAt: t.server.Now().AddDate(0, 1, 0)}))
	must(mc.APIKeys.List(ctx, ts.ListOptions{}))
	require.NoError(t, mc.APIKeys.Revoke(ctx, key.KeyID))

	db := must(mc.Databases.Create(ctx, ts.CreateDatabaseRequest{Name: "tour", Region: "us-east-1"})).DatabaseID
	must(mc.Databases.Get(ctx, db))
	must(mc.Databases.List(ctx, ts.ListOptions{}))
	repo := must(mc.Repositories.Create(ctx, db, ts.CreateRepositoryRequest{
		Name: "things", EntityName: "Thing", Schema: ts.Schema{"n": {Type: ts.FieldTypeNumber}},
	})).RepositoryID
	must(mc.Repositories.Get(ctx, db, repo))
	must(mc.Repositories.List(ctx, db, ts.ListOptions{}))
	require.NoError(t, mc.Repositories.Delete(ctx, db, repo))
	require.NoError(t, mc.Databases.Delete(ctx, db))
}

func (t tourist) billing() {
	ctx, mc := t.Context(), t.mc
	must(mc.Plans.Get(ctx, must(mc.Plans.List(ctx))[0].PlanID))
	must(mc.Payment.CreateCheckout(ctx, ts.CreateCheckoutRequest{PlanType: ts.PlanTypePro}))
	must(mc.Payment.GetPaymentInfo(ctx))
	must(mc.Payment.GetSubscriptionStatus(ctx))
	must(mc.Payment.GetUsage(ctx))
	must(mc.Payment.GetPortalURL(ctx))
	must(mc.Health.Check(ctx))
	must(mc.Health.Ready(ctx))
	must(mc.Health.Live(ctx))
}

func (t tourist) organization() {
	ctx, orgs := t.Context(), t.mc.Organizations
	id := must(orgs.Create(ctx, ts.CreateOrganizationRequest{Name: "Tour", BillingEmail: "bills@example.com"})).OrganizationID
	must(t.mc.Auth.SwitchOrganization(ctx, ts.SwitchOrganizationRequest{OrganizationID: id}))
	must(orgs.Update(ctx, id, ts.UpdateOrganizationRequest{Settings: ts.OrganizationSettingsUpdate{AllowedRegions: []string{"us-east-1"}}}))
	must(orgs.Get(ctx, id))
	must(orgs.List(ctx))

	colleague := must(t.server.AddUser(terrascaletest.User{Name: "Colleague"}))
	must(orgs.AddMember(ctx, id, ts.AddMemberRequest{Email: colleague.Email}))
	must(orgs.ListMembers(ctx, id))
	require.NoError(t, t.server.AddMember(id, colleague.UserID, ""))
	must(orgs.UpdateMember(ctx, id, colleague.UserID, ts.UpdateMemberRequest{Role: ts.RoleAdmin}))
	require.NoError(t, orgs.RemoveMember(ctx, id, colleague.UserID))
	require.NoError(t, orgs.Delete(ctx, id))
}
