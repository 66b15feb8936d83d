package terrascale_test

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/jarcoal/httpmock"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

const nginxPage = "<html><body><center><h1>Not Found</h1></center><hr><center>nginx</center></body></html>"

type object = map[string]int

// everyKindOfCall runs one call for each way in which a reply is read.
func everyKindOfCall(t *testing.T, mc *terrascale.ManagementClient) (reads, writes map[string]error) {
	t.Helper()
	db, err := database.Open(mc, "db")
	require.NoError(t, err)
	ctx, key, items, entities := t.Context(), database.Key{PK: "p"}, database.Items[object](db), database.Entities[object](db, "repo")
	return map[string]error{
			"Get":            second(items.Get(ctx, key)),
			"Get in a body":  second(items.Get(ctx, database.Key{PK: "a/b"})),
			"GetAll":         second(items.GetAll(ctx, []database.Key{key})),
			"ScanPage":       second(items.ScanPage(ctx, database.Scan{})),
			"TransactGet":    second(db.TransactGet(ctx, database.TransactGetRequest{Items: []database.Read{{Key: key}}})),
			"Exists":         second(entities.Exists(ctx, "e")),
			"Entities.List":  second(entities.List(ctx, terrascale.ListOptions{})),
			"SELECT":         second(database.QuerySQLPage[object](ctx, db, database.SQLQuery{SQL: "SELECT 1"})),
			"ListTables":     second(db.ListTables(ctx)),
			"GetTableSchema": second(db.GetTableSchema(ctx, "t")),
			"GetCurrentUser": call(ctx, mc),
			"APIKeys.List":   second(mc.APIKeys.List(ctx, terrascale.ListOptions{})),
			"Plans.List":     second(mc.Plans.List(ctx)),
			"Login":          second(mc.Auth.LoginWithPassword(ctx, terrascale.PasswordLoginRequest{Email: "e", Password: "hunter2"})),
		}, map[string]error{
			"Put":              second(items.Put(ctx, key, object{})),
			"Delete":           items.Delete(ctx, key),
			"DeleteAll":        second(items.DeleteAll(ctx, slices.Values([]database.Key{key}))),
			"TransactWrite":    db.TransactWrite(ctx, database.TransactWriteRequest{Items: []database.Write{database.Delete(key)}}),
			"Entities.Create":  second(entities.Create(ctx, object{})),
			"Entities.Delete":  entities.Delete(ctx, "e"),
			"ExecuteSQL":       second(db.ExecuteSQL(ctx, "DROP TABLE t")),
			"Databases.Create": second(mc.Databases.Create(ctx, terrascale.CreateDatabaseRequest{Name: "abc", Region: "r"})),
			"Revoke":           mc.APIKeys.Revoke(ctx, "key"),
			"ResetPassword":    second(mc.Auth.ResetPassword(ctx, terrascale.ResetPasswordRequest{Token: "hunter2", NewPassword: "hunter2"})),
			"VerifyMFA":        second(mc.Auth.VerifyMFA(ctx, terrascale.MFAVerifyRequest{PendingAuthenticationToken: "pat", ChallengeID: "c", Code: "1"})),
		}
}

func TestASuccessAboutSomethingElseIsNoAnswer(t *testing.T) {
	for _, body := range []string{
		`{"message":"maintenance"}`, `{"status":"ok"}`, `{"code":503,"message":"down","data":null}`, `{"name":"Error","message":"down"}`,
		`{"errors":[{"message":"no"}]}`, `{"maintenance":true}`, `"maintenance"`, "maintenance", nginxPage,
	} {
		reads, writes := everyKindOfCall(t, mocked(t, httpmock.NewStringResponder(200, body)))
		for name, err := range reads {
			require.Error(t, err, "%s: %s", name, body)
			require.NotErrorIs(t, err, terrascale.ErrNotFound, "%s: %s", name, body)
		}
		for name, err := range writes {
			require.ErrorIs(t, err, terrascale.ErrOutcomeUnknown, "%s: %s", name, body)
		}
	}
	for _, body := range []string{`{"message":"maintenance"}`, nginxPage} {
		report, err := mocked(t, httpmock.NewStringResponder(200, body)).Health.Check(t.Context())
		require.ErrorContains(t, err, "other than the service")
		assert.False(t, report.OK)
	}
}

func TestAPageThatIsNotTheServicesSaysNothing(t *testing.T) {
	for status, sentinel := range map[int]error{
		401: terrascale.ErrUnauthorized, 403: terrascale.ErrForbidden, 404: terrascale.ErrNotFound, 409: terrascale.ErrConflict,
	} {
		for _, body := range []string{nginxPage, "404 page not found"} {
			reads, writes := everyKindOfCall(t, mocked(t, httpmock.NewStringResponder(status, body)))
			for _, errs := range []map[string]error{reads, writes} {
				for name, err := range errs {
					require.ErrorContains(t, err, "something other than the service answered; check the base URL or proxy", name)
					require.NotErrorIs(t, err, sentinel, name)
					assert.Equal(t, status, kit.ErrorAs[*terrascale.APIError](t, err).StatusCode, name)
				}
			}
		}
		require.ErrorIs(t, &terrascale.APIError{StatusCode: status}, sentinel, "an error that a user's fake makes")
	}
}

func TestMocksKeepTheirMeaning(t *testing.T) {
	for _, body := range []string{`{}`, `{"success":true}`, `{"name":"Ada"}`, `{"message":"done","success":true}`} {
		reads, writes := everyKindOfCall(t, mocked(t, httpmock.NewStringResponder(200, body)))
		for _, name := range []string{"GetAll", "ScanPage", "Exists", "SELECT", "GetCurrentUser", "APIKeys.List"} {
			require.NoError(t, reads[name], "%s: %s", name, body)
		}
		for _, name := range []string{"Put", "Delete", "ExecuteSQL", "Databases.Create", "Revoke", "ResetPassword"} {
			require.NoError(t, writes[name], "%s: %s", name, body)
		}
	}
	for _, body := range []string{"", `{}`, `{"message":"gone"}`} {
		reads, _ := everyKindOfCall(t, mocked(t, httpmock.NewStringResponder(404, body)))
		require.ErrorIs(t, reads["Get"], terrascale.ErrNotFound)
		require.NoError(t, reads["Exists"])
	}
}

func TestAThingNamedWithoutItsContentIsNoAnswer(t *testing.T) {
	for body, names := range map[string][]string{
		`{"pk":"p"}`:                               {"Get"},
		`{"pk":"p","data":null}`:                   {"Get"},
		`{"items":[{"pk":"p"}]}`:                   {"GetAll", "ScanPage", "TransactGet"},
		`{"items":[{"pk":"p","itemExists":true}]}`: {"TransactGet"},
		`{"count":3}`:                              {"ScanPage"},
		`{"entities":[{"id":"e","data":null}]}`:    {"Entities.List"},
	} {
		reads, _ := everyKindOfCall(t, mocked(t, httpmock.NewStringResponder(200, body)))
		for _, name := range names {
			require.Error(t, reads[name], "%s: %s", name, body)
		}
	}
}

func TestAProxys404DoesntFinishADeleteAndIts401CostsNoRefresh(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		mc := w.loggedIn()
		key := createKey(t, mc, keyRequest())
		w.inject(routeRevokeKey, 1, fault{Status: 502, Body: nginxPage})
		w.inject(routeRevokeKey, 1, fault{Status: 404, Body: nginxPage})
		require.ErrorIs(t, mc.APIKeys.Revoke(t.Context(), key.KeyID), terrascale.ErrOutcomeUnknown)

		w.inject(routeMe, 1, fault{Status: 401, Body: nginxPage})
		require.Error(t, call(t.Context(), mc))
		require.NoError(t, call(t.Context(), mc))
		assert.Zero(t, w.count(routeRefresh))
	})
}

func TestTimeoutsOfProxiesAndCDNsAreRetriedAsA503Is(t *testing.T) {
	eachInBubble(t, map[string]int{"408": 408, "520": 520, "522": 522, "524": 524}, func(t *testing.T, w *world, status int) {
		mc := w.loggedIn()
		w.inject(routeMe, 3, fault{Status: status, Body: nginxPage})
		require.NoError(t, call(t.Context(), mc))
		w.inject(routeCreateKey, 1, fault{Status: status})
		require.ErrorIs(t, second(mc.APIKeys.Create(t.Context(), keyRequest())), terrascale.ErrOutcomeUnknown)
		assert.Equal(t, 1, w.count(routeCreateKey))
	})
}

func TestNoSideFieldCostsASecret(t *testing.T) {
	eachInBubble(t, map[string]string{
		"quoted": `"expiresIn":"600"`, "fraction": `"expiresIn":600.5`, "others": `"expiresIn":600,"roles":"admin","userId":7,"name":{}`,
	}, func(t *testing.T, w *world, side string) {
		mc, tokens := w.client(), `{`+side+`,"accessToken":"a","refreshToken":"r"}`
		w.inject(routeLogin, 1, fault{Status: 200, Body: `{"status":"Success","pendingInfo":[],"authResponse":` + tokens + `}`})
		logIn(t, mc, w.Account)
		want := terrascale.Token{AccessToken: "a", RefreshToken: "r", ExpiresAt: w.Now().Add(10 * time.Minute)}
		assert.Equal(t, want, tokenOf(t, mc))

		mc = w.loggedIn()
		w.inject(routeCreateKey, 1, fault{Status: 201, Body: `{"createdAt":"today","scopes":"*","keyId":"k","apiKey":"ts_test_1"}`})
		assert.Equal(t, terrascale.CreatedAPIKey{KeyID: "k", APIKey: "ts_test_1"}, createKey(t, mc, keyRequest()))
		w.inject(routeRefresh, 1, fault{Status: 200, Body: tokens})
		require.NoError(t, second(mc.Auth.RefreshToken(t.Context(), terrascale.RefreshTokenRequest{})))
		assert.Equal(t, want, tokenOf(t, mc))
	})
}

func TestAnErrorCarriesTheRequestID(t *testing.T) {
	respond := httpmock.NewStringResponder(400, `{"traceId":"00-abc-01"}`)
	for want, respond := range map[string]httpmock.Responder{"00-abc-01": respond, "req-1": respond.HeaderSet(http.Header{"X-Request-Id": {"req-1"}})} {
		err := call(t.Context(), mocked(t, respond))
		assert.Equal(t, want, kit.ErrorAs[*terrascale.APIError](t, err).RequestID)
		require.ErrorContains(t, err, "(request ID "+want+")")
	}
}

func TestAContextsCauseReachesTheCallerInEveryPhase(t *testing.T) {
	type operation func(context.Context) error
	calls := func(mc *terrascale.ManagementClient) operation {
		return func(ctx context.Context) error { return call(ctx, mc) }
	}
	after := func(route string, f fault, wait time.Duration) func(*world) operation {
		return func(w *world) operation {
			mc := w.loggedIn()
			time.Sleep(wait)
			w.inject(route, 1, f)
			return calls(mc)
		}
	}
	eachInBubble(t, map[string]func(*world) operation{
		"the request": after(routeMe, fault{Delay: time.Second}, 0),
		"a retry":     after(routeMe, fault{Status: 503}, 0),
		"the refresh": after(routeRefresh, fault{Delay: time.Second}, time.Hour),
		"keeping":     func(w *world) operation { return w.loggedIn().KeepAlive },
		"the limiter": func(w *world) operation {
			return calls(mocked(w.t, nil, terrascale.WithRateLimiter(limiterFunc(func(ctx context.Context) error { <-ctx.Done(); return ctx.Err() }))))
		},
		"the lock": func(w *world) operation {
			store := newMemoryStore()
			store.lock <- struct{}{}
			return w.client(store.option()).Logout
		},
		"an entity": func(w *world) operation {
			db, err := database.Open(w.loggedIn(), w.DatabaseID)
			require.NoError(w.t, err)
			w.inject("", 1, fault{Delay: time.Second})
			return func(ctx context.Context) error {
				return second(database.Entities[object](db, w.RepositoryID).Exists(ctx, "e"))
			}
		},
	}, func(t *testing.T, w *world, prepare func(*world) operation) {
		cause := errors.Join(errors.New("a sibling failed"), terrascale.ErrNotFound)
		run := prepare(w)
		ctx, cancel := context.WithCancelCause(t.Context())
		waiting := later(func() error { return run(ctx) })
		cancel(cause)
		for _, err := range []error{<-waiting, run(ctx)} {
			require.ErrorIs(t, err, cause)
			require.ErrorIs(t, err, context.Canceled)
		}
	})
}
