package scenarios_test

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
			"Get":            kit.Second(items.Get(ctx, key)),
			"Get in a body":  kit.Second(items.Get(ctx, database.Key{PK: "a/b"})),
			"GetAll":         kit.Second(items.GetAll(ctx, []database.Key{key})),
			"ScanPage":       kit.Second(items.ScanPage(ctx, database.Scan{})),
			"TransactGet":    kit.Second(db.TransactGet(ctx, database.TransactGetRequest{Items: []database.Read{{Key: key}}})),
			"Exists":         kit.Second(entities.Exists(ctx, "e")),
			"Entities.List":  kit.Second(entities.List(ctx, terrascale.ListOptions{})),
			"SELECT":         kit.Second(database.QuerySQLPage[object](ctx, db, database.SQLQuery{SQL: "SELECT 1"})),
			"ListTables":     kit.Second(db.ListTables(ctx)),
			"GetTableSchema": kit.Second(db.GetTableSchema(ctx, "t")),
			"GetCurrentUser": kit.Call(ctx, mc),
			"APIKeys.List":   kit.Second(mc.APIKeys.List(ctx, terrascale.ListOptions{})),
			"Plans.List":     kit.Second(mc.Plans.List(ctx)),
			"Login":          kit.Second(mc.Auth.LoginWithPassword(ctx, terrascale.PasswordLoginRequest{Email: "e", Password: "hunter2"})),
		}, map[string]error{
			"Put":              kit.Second(items.Put(ctx, key, object{})),
			"Delete":           items.Delete(ctx, key),
			"DeleteAll":        kit.Second(items.DeleteAll(ctx, slices.Values([]database.Key{key}))),
			"TransactWrite":    db.TransactWrite(ctx, database.TransactWriteRequest{Items: []database.Write{database.Delete(key)}}),
			"Entities.Create":  kit.Second(entities.Create(ctx, object{})),
			"Entities.Delete":  entities.Delete(ctx, "e"),
			"ExecuteSQL":       kit.Second(db.ExecuteSQL(ctx, "DROP TABLE t")),
			"Databases.Create": kit.Second(mc.Databases.Create(ctx, terrascale.CreateDatabaseRequest{Name: "abc", Region: "r"})),
			"Revoke":           mc.APIKeys.Revoke(ctx, "key"),
			"ResetPassword":    kit.Second(mc.Auth.ResetPassword(ctx, terrascale.ResetPasswordRequest{Token: "hunter2", NewPassword: "hunter2"})),
			"VerifyMFA":        kit.Second(mc.Auth.VerifyMFA(ctx, terrascale.MFAVerifyRequest{PendingAuthenticationToken: "pat", ChallengeID: "c", Code: "1"})),
		}
}

func TestASuccessAboutSomethingElseIsNoAnswer(t *testing.T) {
	for _, body := range []string{
		`{"message":"maintenance"}`, `{"status":"ok"}`, `{"code":503,"message":"down","data":null}`, `{"name":"Error","message":"down"}`,
		`{"errors":[{"message":"no"}]}`, `{"maintenance":true}`, `"maintenance"`, "maintenance", nginxPage,
	} {
		reads, writes := everyKindOfCall(t, kit.Mocked(t, httpmock.NewStringResponder(200, body)))
		for name, err := range reads {
			require.Error(t, err, "%s: %s", name, body)
			require.NotErrorIs(t, err, terrascale.ErrNotFound, "%s: %s", name, body)
		}
		for name, err := range writes {
			require.ErrorIs(t, err, terrascale.ErrOutcomeUnknown, "%s: %s", name, body)
		}
	}
	for _, body := range []string{`{"message":"maintenance"}`, nginxPage} {
		report, err := kit.Mocked(t, httpmock.NewStringResponder(200, body)).Health.Check(t.Context())
		require.ErrorContains(t, err, "other than the service")
		assert.False(t, report.OK)
	}
}

func TestAPageThatIsNotTheServicesSaysNothing(t *testing.T) {
	for status, sentinel := range map[int]error{
		401: terrascale.ErrUnauthorized, 403: terrascale.ErrForbidden, 404: terrascale.ErrNotFound, 409: terrascale.ErrConflict,
	} {
		for _, body := range []string{nginxPage, "404 page not found"} {
			reads, writes := everyKindOfCall(t, kit.Mocked(t, httpmock.NewStringResponder(status, body)))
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

func TestAnEmptySuccessIsAnAnswerOnlyWhereNoneIsNeeded(t *testing.T) {
	for _, body := range []string{"", "\n"} {
		reads, writes := everyKindOfCall(t, kit.Mocked(t, httpmock.NewStringResponder(200, body)))
		for _, name := range []string{"Delete", "Entities.Delete", "Revoke"} {
			require.NoError(t, writes[name], name)
			delete(writes, name)
		}
		for name, err := range writes {
			require.ErrorIs(t, err, terrascale.ErrOutcomeUnknown, name)
			require.ErrorContains(t, err, "check the base URL or proxy", name)
		}
		for name, err := range reads {
			require.ErrorContains(t, err, "check the base URL or proxy", name)
		}
	}
	recovering := httpmock.NewStringResponder(200, "").Then(httpmock.NewStringResponder(200, "{}"))
	require.NoError(t, kit.Call(t.Context(), kit.Mocked(t, recovering, kit.QuickRetries())), "the body may have been cut")
}

func TestDoLeavesOutAloneAfterAStatusThatHasNoContent(t *testing.T) {
	for _, status := range []int{204, 205} {
		mc := kit.Mocked(t, httpmock.NewStringResponder(status, "").Once(), kit.QuickRetries())
		out := object{"kept": 1}
		require.NoError(t, mc.Do(t.Context(), terrascale.Request{Method: "PUT", Route: "/x", Effect: terrascale.EffectIdempotent}, &out))
		assert.Equal(t, object{"kept": 1}, out)
	}
}

func TestMocksKeepTheirMeaning(t *testing.T) {
	for _, body := range []string{`{}`, `{"success":true}`, `{"name":"Ada"}`, `{"message":"done","success":true}`} {
		reads, writes := everyKindOfCall(t, kit.Mocked(t, httpmock.NewStringResponder(200, body)))
		for _, name := range []string{"GetAll", "ScanPage", "Exists", "SELECT", "GetCurrentUser", "APIKeys.List"} {
			require.NoError(t, reads[name], "%s: %s", name, body)
		}
		for _, name := range []string{"Put", "Delete", "ExecuteSQL", "Databases.Create", "Revoke", "ResetPassword"} {
			require.NoError(t, writes[name], "%s: %s", name, body)
		}
	}
	for _, body := range []string{"", `{}`, `{"message":"gone"}`} {
		reads, _ := everyKindOfCall(t, kit.Mocked(t, httpmock.NewStringResponder(404, body)))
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
		reads, _ := everyKindOfCall(t, kit.Mocked(t, httpmock.NewStringResponder(200, body)))
		for _, name := range names {
			require.Error(t, reads[name], "%s: %s", name, body)
		}
	}
}

func TestAProxys404DoesntFinishADeleteAndIts401CostsNoRefresh(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc := w.LoggedIn()
		key := kit.CreateKey(t, mc, kit.KeyRequest())
		w.Fail(kit.RouteRevokeKey, 1, kit.Fault{Status: 502, Body: nginxPage})
		w.Fail(kit.RouteRevokeKey, 1, kit.Fault{Status: 404, Body: nginxPage})
		require.ErrorIs(t, mc.APIKeys.Revoke(t.Context(), key.KeyID), terrascale.ErrOutcomeUnknown)

		w.Fail(kit.RouteMe, 1, kit.Fault{Status: 401, Body: nginxPage})
		require.Error(t, kit.Call(t.Context(), mc))
		require.NoError(t, kit.Call(t.Context(), mc))
		assert.Zero(t, w.Count(kit.RouteRefresh))
	})
}

func TestTimeoutsOfProxiesAndCDNsAreRetriedAsA503Is(t *testing.T) {
	kit.EachInBubble(t, map[string]int{"408": 408, "520": 520, "522": 522, "524": 524}, func(t *testing.T, w *kit.World, status int) {
		mc := w.LoggedIn()
		w.Fail(kit.RouteMe, 3, kit.Fault{Status: status, Body: nginxPage})
		require.NoError(t, kit.Call(t.Context(), mc))
		w.Fail(kit.RouteCreateKey, 1, kit.Fault{Status: status})
		require.ErrorIs(t, kit.Second(mc.APIKeys.Create(t.Context(), kit.KeyRequest())), terrascale.ErrOutcomeUnknown)
		assert.Equal(t, 1, w.Count(kit.RouteCreateKey))
	})
}

func TestNoSideFieldCostsASecret(t *testing.T) {
	kit.EachInBubble(t, map[string]string{
		"quoted": `"expiresIn":"600"`, "fraction": `"expiresIn":600.5`, "others": `"expiresIn":600,"roles":"admin","userId":7,"name":{}`,
	}, func(t *testing.T, w *kit.World, side string) {
		mc, tokens := w.Client(), `{`+side+`,"accessToken":"a","refreshToken":"r"}`
		w.Fail(kit.RouteLogin, 1, kit.Fault{Status: 200, Body: `{"status":"Success","pendingInfo":[],"authResponse":` + tokens + `}`})
		kit.LogIn(t, mc, w.Account)
		want := terrascale.Token{AccessToken: "a", RefreshToken: "r", ExpiresAt: w.Now().Add(10 * time.Minute)}
		assert.Equal(t, want, kit.TokenOf(t, mc))

		mc = w.LoggedIn()
		w.Fail(kit.RouteCreateKey, 1, kit.Fault{Status: 201, Body: `{"createdAt":"today","scopes":"*","keyId":"k","apiKey":"ts_test_1"}`})
		assert.Equal(t, terrascale.CreatedAPIKey{KeyID: "k", APIKey: "ts_test_1"}, kit.CreateKey(t, mc, kit.KeyRequest()))
		w.Fail(kit.RouteRefresh, 1, kit.Fault{Status: 200, Body: tokens})
		require.NoError(t, kit.Second(mc.Auth.RefreshToken(t.Context(), terrascale.RefreshTokenRequest{})))
		assert.Equal(t, want, kit.TokenOf(t, mc))
	})
}

func TestAnErrorCarriesTheRequestID(t *testing.T) {
	respond := httpmock.NewStringResponder(400, `{"traceId":"00-abc-01"}`)
	for want, respond := range map[string]httpmock.Responder{"00-abc-01": respond, "req-1": respond.HeaderSet(http.Header{"X-Request-Id": {"req-1"}})} {
		err := kit.Call(t.Context(), kit.Mocked(t, respond))
		assert.Equal(t, want, kit.ErrorAs[*terrascale.APIError](t, err).RequestID)
		require.ErrorContains(t, err, "(request ID "+want+")")
	}
}

func TestAContextsCauseReachesTheCallerInEveryPhase(t *testing.T) {
	type operation func(context.Context) error
	calls := func(mc *terrascale.ManagementClient) operation {
		return func(ctx context.Context) error { return kit.Call(ctx, mc) }
	}
	after := func(route string, f kit.Fault, wait time.Duration) func(*kit.World) operation {
		return func(w *kit.World) operation {
			mc := w.LoggedIn()
			time.Sleep(wait)
			w.Fail(route, 1, f)
			return calls(mc)
		}
	}
	kit.EachInBubble(t, map[string]func(*kit.World) operation{
		"the request": after(kit.RouteMe, kit.Fault{Delay: time.Second}, 0),
		"a retry":     after(kit.RouteMe, kit.Fault{Status: 503}, 0),
		"the refresh": after(kit.RouteRefresh, kit.Fault{Delay: time.Second}, time.Hour),
		"keeping":     func(w *kit.World) operation { return w.LoggedIn().KeepAlive },
		"the limiter": func(w *kit.World) operation {
			return calls(kit.Mocked(w.T, nil, terrascale.WithRateLimiter(limiterFunc(func(ctx context.Context) error { <-ctx.Done(); return ctx.Err() }))))
		},
		"the lock": func(w *kit.World) operation {
			store := kit.NewMemoryStore()
			require.NoError(w.T, kit.Second(store.Lock(w.T.Context())))
			return w.Client(store.Option()).Logout
		},
		"an entity": func(w *kit.World) operation {
			db, err := database.Open(w.LoggedIn(), w.DatabaseID)
			require.NoError(w.T, err)
			w.Fail("", 1, kit.Fault{Delay: time.Second})
			return func(ctx context.Context) error {
				return kit.Second(database.Entities[object](db, w.RepositoryID).Exists(ctx, "e"))
			}
		},
	}, func(t *testing.T, w *kit.World, prepare func(*kit.World) operation) {
		cause := errors.Join(errors.New("a sibling failed"), terrascale.ErrNotFound)
		run := prepare(w)
		ctx, cancel := context.WithCancelCause(t.Context())
		waiting := kit.Later(func() error { return run(ctx) })
		cancel(cause)
		for _, err := range []error{<-waiting, run(ctx)} {
			require.ErrorIs(t, err, cause)
			require.ErrorIs(t, err, context.Canceled)
		}
	})
}
