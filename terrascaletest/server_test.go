package terrascaletest_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func TestMain(m *testing.M) { kit.Main(m) }

// wire talks to a server in plain HTTP, since the SDK would refuse or repair
// much of what these tests send.
type wire struct {
	*terrascaletest.Server
	terrascaletest.Fixture
	t     *testing.T
	items string
}

func newWire(t *testing.T, server *terrascaletest.Server) wire {
	t.Cleanup(server.Close)
	f := server.Seed()
	return wire{server, f, t, "/api/v1/databases/" + f.DatabaseID + "/items"}
}

// send returns status 0 if the exchange broke off.
func (w wire) send(bearer, method, path, body string) (status int, answer string) {
	w.t.Helper()
	req, err := http.NewRequestWithContext(w.t.Context(), method, w.URL+path, strings.NewReader(body))
	require.NoError(w.t, err)
	req.Header = http.Header{"Authorization": {"Bearer " + bearer}, "Content-Type": {"application/json"}}
	resp, err := w.HTTPClient().Do(req)
	if err != nil {
		return 0, ""
	}
	defer resp.Body.Close()
	data, err := io.ReadAll(resp.Body)
	if err != nil {
		return 0, ""
	}
	return resp.StatusCode, string(data)
}

func (w wire) expect(want int, bearer, method, path, body string) string {
	w.t.Helper()
	status, answer := w.send(bearer, method, path, body)
	assert.Equal(w.t, want, status, "%s %s %.100s: %s", method, path, body, answer)
	return answer
}

func (w wire) logIn(account terrascaletest.Account) (result terrascale.LoginResult) {
	w.t.Helper()
	answer := w.expect(200, "", "POST", "/auth/password", fmt.Sprintf(`{"email":%q,"password":%q}`, account.Email, account.Password))
	require.NoError(w.t, json.Unmarshal([]byte(answer), &result))
	return result
}

func TestTokensAreSignedExpireAndWorkOnce(t *testing.T) {
	w := newWire(t, terrascaletest.InMemory())
	first, second := w.logIn(w.Account).AuthResponse, w.logIn(w.Account).AuthResponse
	w.expect(200, first.AccessToken, "GET", "/api/v1/users/me", "")
	forged := first.AccessToken[:strings.LastIndex(first.AccessToken, ".")] + second.AccessToken[strings.LastIndex(second.AccessToken, "."):]
	w.expect(401, forged, "GET", "/api/v1/users/me", "")
	w.expect(401, w.APIKey, "GET", "/api/v1/users/me", "")
	w.Advance(time.Hour)
	w.expect(401, first.AccessToken, "GET", "/api/v1/users/me", "")

	w.expect(200, "", "POST", "/auth/refresh", `{"refreshToken":"`+first.RefreshToken+`"}`)
	w.expect(401, "", "POST", "/auth/refresh", `{"refreshToken":"`+first.RefreshToken+`"}`)
	w.Advance(7 * 24 * time.Hour)
	w.expect(401, "", "POST", "/auth/refresh", `{"refreshToken":"`+second.RefreshToken+`"}`)
}

func TestTOTPIsRealAndACodeWorksOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWire(t, terrascaletest.InMemory())
		account, err := w.AddUser(terrascaletest.User{Factors: []terrascale.MFAFactorType{terrascale.MFAFactorTypeTOTP}})
		require.NoError(t, err)
		verify := func(want int, code string) {
			pending := w.logIn(account).PendingInfo
			w.expect(want, "", "POST", "/auth/mfa/verify",
				fmt.Sprintf(`{"pendingAuthenticationToken":%q,"challengeId":%q,"code":%q}`, pending.PendingAuthenticationToken, pending.Challenge.ID, code))
		}
		old := w.TOTPCode(account.TOTPSecret)
		w.Advance(time.Minute)
		verify(401, old)
		verify(200, w.TOTPCode(account.TOTPSecret))
		verify(401, w.TOTPCode(account.TOTPSecret))

		w.Advance(time.Unix(1234567890, 0).Sub(w.Now()))
		assert.Equal(t, "005924", w.TOTPCode("GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ"), "a vector of RFC 6238")
	})
}

func TestOrganizationsAreKeptApartAndRolesEnforced(t *testing.T) {
	w := newWire(t, terrascaletest.InMemory())
	stranger := w.Seed()
	token := w.logIn(stranger.Account).AuthResponse.AccessToken
	w.expect(404, stranger.APIKey, "POST", w.items+"/scan", "{}")
	w.expect(404, stranger.APIKey, "GET", "/api/v1/repositories/"+w.RepositoryID, "")
	w.expect(404, token, "DELETE", "/api/v1/management/databases/"+w.DatabaseID, "")
	assert.NotContains(t, w.expect(200, token, "GET", "/api/v1/management/databases", ""), w.DatabaseID)

	require.NoError(t, w.AddMember(w.Account.OrganizationID, stranger.Account.UserID, terrascale.RoleReadOnly))
	var switched terrascale.AuthResponse
	require.NoError(t, json.Unmarshal([]byte(w.expect(200, token, "POST", "/auth/switch-organization", `{"organizationId":"`+w.Account.OrganizationID+`"}`)), &switched))
	w.expect(200, switched.AccessToken, "POST", w.items+"/scan", "{}")
	w.expect(403, switched.AccessToken, "PUT", w.items, `{"pk":"p","data":{}}`)
	w.expect(403, switched.AccessToken, "POST", "/api/v1/management/apikeys", `{"name":"n","scopes":["*"]}`)
}

func TestFaultsAndAnEscapedSlashOnBothTransports(t *testing.T) {
	loopback, err := terrascaletest.Start()
	require.NoError(t, err)
	for _, w := range []wire{newWire(t, loopback), newWire(t, terrascaletest.InMemory())} {
		for i, c := range []struct {
			fault        terrascaletest.Fault
			status, then int
		}{
			{terrascaletest.Fault{Drop: true}, 0, 404},
			{terrascaletest.Fault{Drop: true, Applied: true}, 0, 200},
			{terrascaletest.Fault{Status: 503}, 503, 404},
			{terrascaletest.Fault{Status: 503, Applied: true}, 503, 200},
			{terrascaletest.Fault{Truncate: true}, 0, 200},
		} {
			require.NoError(t, w.Inject("PUT /api/v1/databases/{databaseId}/items", 1, c.fault))
			w.expect(c.status, w.APIKey, "PUT", w.items, fmt.Sprintf(`{"pk":"%d","data":{}}`, i))
			w.expect(c.then, w.APIKey, "GET", fmt.Sprint(w.items, "/", i), "")
		}
		assert.Len(t, w.Requests(), 10)

		w.expect(200, w.APIKey, "PUT", w.items, `{"pk":"a/b","data":{}}`)
		w.expect(404, w.APIKey, "GET", w.items+"/a%2Fb", "")
		w.expect(200, w.APIKey, "PUT", w.items, `{"pk":"a%2Fb","data":{}}`)
		w.expect(200, w.APIKey, "GET", w.items+"/a%2Fb", "")
		w.Close()
		w.expect(0, "", "GET", "/health", "")
	}
}

func TestWhatItCantDoOrIsOverALimitIsRefused(t *testing.T) {
	w := newWire(t, terrascaletest.InMemory())
	many := func(n int, format string) string {
		var entries []string
		for i := range n {
			entries = append(entries, fmt.Sprintf(format, i))
		}
		return "[" + strings.Join(entries, ",") + "]"
	}
	for _, c := range []struct{ method, path, body, why string }{
		{"POST", w.items + "/scan", `{"filterExpression":{"a":1}}`, "can't evaluate"},
		{"PUT", w.items, `{"pk":"p","data":{},"conditionExpression":"a > 1 AND b > 2"}`, "can't evaluate"},
		{"POST", "/databases/" + w.DatabaseID + "/sql/query", `{"sql":"SELECT 1"}`, "can't run SQL"},
		{"PUT", w.items, `{"pk":"p","data":{},"ttl":1}`, "unknown field"},
		{"PUT", w.items, `{"pk":"p","data":{"a":"` + strings.Repeat("x", 400<<10) + `"}}`, "400 KB"},
		{"POST", w.items + "/query", `{"partitionKey":"p","sortKeyCondition":"between:1:00:2:00"}`, "invalid"},
		{"POST", w.items + "/scan", `{"cursor":"  //"}`, "cursor"},
		{"POST", w.items + "/batch/write", `{"items":` + many(26, `{"operation":"Delete","pk":"%d"}`) + `}`, "1 to 25"},
		{"POST", w.items + "/transact/write", `{"items":` + many(26, `{"action":"Delete","pk":"%d"}`) + `}`, "1 to 25"},
		{"POST", w.items + "/batch/get", `{"keys":` + many(101, `{"pk":"%d"}`) + `}`, "1 to 100"},
		{"POST", w.items + "/batch/get", `{"keys":[{"pk":"a"},{"pk":"a"}]}`, "repeated"},
		{"POST", "/auth/signup", `{"email":"a@example.com","password":"weak"}`, "weak"},
	} {
		assert.Contains(t, w.expect(400, w.APIKey, c.method, c.path, c.body), c.why)
	}
	w.expect(413, w.APIKey, "PUT", w.items, strings.Repeat(" ", 4<<20+1))
	w.expect(405, w.APIKey, "GET", w.items+"/query", "")
}

func TestConditions(t *testing.T) {
	w := newWire(t, terrascaletest.InMemory())
	const item = `"pk":"p","data":{"n":9007199254740993,"s":"b","on":true}`
	w.expect(200, w.APIKey, "PUT", w.items, "{"+item+"}")
	for condition, want := range map[string]int{
		"attribute_exists(pk)": 200, "attribute_not_exists(pk)": 409, "attribute_exists(sk)": 409, "attribute_not_exists(gone)": 200,
		"n > 9007199254740992": 200, "n <= 0.5": 409, "n <> 1": 200, "s = 'b'": 200, "s != 'b'": 409, "s < 1": 409, "on = true": 200, "gone >= 0": 409,
	} {
		w.expect(want, w.APIKey, "PUT", w.items, "{"+item+`,"conditionExpression":"`+condition+`"}`)
	}
}

func TestARequestTokenDeduplicatesForTenMinutes(t *testing.T) {
	w := newWire(t, terrascaletest.InMemory())
	const body = `{"clientRequestToken":"t","items":[{"action":"Put","pk":"p","data":{},"conditionExpression":"attribute_not_exists(pk)"}]}`
	for _, want := range []string{`"successCount":1`, `"successCount":1`, "ConditionalCheckFailed"} {
		assert.Contains(t, w.expect(200, w.APIKey, "POST", w.items+"/transact/write", body), want)
		w.Advance(6 * time.Minute)
	}
}

func TestEntitiesMustFitTheirSchema(t *testing.T) {
	w := newWire(t, terrascaletest.InMemory())
	var repo terrascale.Repository
	require.NoError(t, json.Unmarshal([]byte(w.expect(201, w.logIn(w.Account).AuthResponse.AccessToken,
		"POST", "/api/v1/management/databases/"+w.DatabaseID+"/repositories", `{"name":"n","entityName":"E","schema":{
			"s":{"type":"string","required":true,"pattern":"^a","maxLength":2}, "n":{"type":"number","min":0},
			"l":{"type":"array","items":{"type":"boolean"}}, "o":{"type":"object","properties":{"x":{"type":"number","max":1}}}}}`)), &repo))
	for data, want := range map[string]int{
		`{"s":"ab","n":0,"l":[true],"o":{"x":1}}`: 201,
		`{}`: 400, `{"s":1}`: 400, `{"s":"b"}`: 400, `{"s":"abc"}`: 400, `{"s":"a","n":-1}`: 400, `{"s":"a","l":[1]}`: 400, `{"s":"a","o":{"x":2}}`: 400,
	} {
		w.expect(want, w.APIKey, "POST", "/api/v1/repositories/"+repo.RepositoryID, `{"data":`+data+`}`)
	}
}

func TestTheRateLimitIsPerSecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		w := newWire(t, terrascaletest.InMemory())
		w.SetRateLimit(2)
		for _, want := range []int{200, 200, 429, 200} {
			w.expect(want, w.APIKey, "POST", w.items+"/scan", "{}")
			time.Sleep(400 * time.Millisecond)
		}
	})
}

func TestSetupMistakesAreErrors(t *testing.T) {
	w := newWire(t, terrascaletest.InMemory())
	fails := func(_ string, err error) error { return err }
	_, taken := w.AddUser(terrascaletest.User{Email: w.Account.Email})
	for i, err := range []error{
		taken,
		w.Inject("POST /auth/refersh", 1, terrascaletest.Fault{}),
		w.Inject("", 0, terrascaletest.Fault{}),
		w.Inject("", 1, terrascaletest.Fault{Status: 42}),
		w.AddMember("org", w.Account.UserID, ""),
		w.AddTable("db", terrascaletest.Table{}),
		w.SetDatabaseStatus("db", terrascale.DatabaseStatusError),
		fails(w.AddOrganization("user", "Team")),
		fails(w.AddDatabase(w.Account.OrganizationID, "Upper")),
		fails(w.AddAPIKey(w.Account.OrganizationID, "database:admin")),
	} {
		require.ErrorContains(t, err, "terrascaletest: ", "case %d", i)
	}
}

// flawedStore is a correct store but for one flaw.
type flawedStore struct {
	terrascale.TokenStore
	flaw string
}

func (s flawedStore) Lock(ctx context.Context) (func(), error) {
	if s.flaw == "no lock" {
		return func() {}, nil
	}
	unlock, err := s.TokenStore.Lock(ctx)
	if s.flaw == "lock ends with its context" && err == nil {
		context.AfterFunc(ctx, unlock)
	}
	return unlock, err
}

func (s flawedStore) Save(ctx context.Context, session terrascale.Session) error {
	if s.flaw == "drops a field" {
		session.OrganizationID = ""
	}
	return s.TokenStore.Save(ctx, session)
}

func (s flawedStore) Clear(ctx context.Context) error {
	if s.flaw == "never clears" {
		return nil
	}
	return s.TokenStore.Clear(ctx)
}

func TestCheckTokenStoreFindsFlaws(t *testing.T) {
	for flaw, want := range map[string]string{
		"no lock": "second holder", "lock ends with its context": "second holder", "drops a field": "saving and loading", "never clears": "clearing",
	} {
		synctest.Test(t, func(t *testing.T) {
			path := t.TempDir() + "/token.json"
			err := terrascaletest.CheckTokenStore(t.Context(), func() terrascale.TokenStore { return flawedStore{terrascale.NewFileTokenStore(path), flaw} })
			require.ErrorContains(t, err, want, flaw)
		})
	}
}

// coarseStore keeps dates only to its precision.
type coarseStore struct {
	terrascale.TokenStore
	precision time.Duration
}

func (s coarseStore) Save(ctx context.Context, session terrascale.Session) error {
	session.IssuedAt = session.IssuedAt.Round(s.precision)
	session.LoggedInAt = session.LoggedInAt.Round(s.precision)
	return s.TokenStore.Save(ctx, session)
}

func TestCheckTokenStoreNeedsDatesToTheMillisecond(t *testing.T) {
	for _, precision := range []time.Duration{time.Microsecond, time.Millisecond, 10 * time.Millisecond, time.Second, time.Minute} {
		synctest.Test(t, func(t *testing.T) {
			path := t.TempDir() + "/token.json"
			err := terrascaletest.CheckTokenStore(t.Context(), func() terrascale.TokenStore { return coarseStore{terrascale.NewFileTokenStore(path), precision} })
			if precision <= time.Millisecond {
				require.NoError(t, err, precision)
			} else {
				require.ErrorContains(t, err, "to the millisecond", precision)
			}
		})
	}
}
