package terrascale_test

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/jarcoal/httpmock"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func TestMain(m *testing.M) { kit.Main(m) }

// recorded returns a client that gets {} for an answer, and what it last sent.
func recorded(t *testing.T, opts ...terrascale.Option) (*terrascale.ManagementClient, *http.Request, *string) {
	t.Helper()
	var last http.Request
	var body string
	return kit.Mocked(t, func(r *http.Request) (*http.Response, error) {
		if last, body = *r, ""; r.Body != nil {
			data, _ := io.ReadAll(r.Body)
			body = string(data)
		}
		return httpmock.NewStringResponse(200, "{}"), nil
	}, opts...), &last, &body
}

// closeCounter counts the requests to close its connections.
type closeCounter struct {
	http.RoundTripper
	closes int
}

func (c *closeCounter) CloseIdleConnections() { c.closes++ }

func TestTheCallersClientIsLeftAloneAndNoRedirectIsFollowed(t *testing.T) {
	var requests atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		w.Header().Set("Location", map[string]string{"/health": "/elsewhere", "/health/live": "http://bad host/"}[r.URL.Path])
		w.WriteHeader(http.StatusTemporaryRedirect)
	}))
	defer server.Close()
	transport := &closeCounter{RoundTripper: server.Client().Transport}
	theirs := &http.Client{Transport: transport}

	for _, mc := range []*terrascale.ManagementClient{
		kit.NewClient(t, terrascale.WithBaseURL(server.URL)),
		kit.NewClient(t, terrascale.WithBaseURL(server.URL), terrascale.WithHTTPClient(theirs)),
	} {
		for _, err := range []error{kit.Second(mc.Health.Check(t.Context())), kit.Second(mc.Health.Live(t.Context()))} {
			require.ErrorContains(t, err, "redirects are not followed")
			assert.Equal(t, 307, kit.ErrorAs[*terrascale.APIError](t, err).StatusCode)
		}
		require.NoError(t, mc.Close())
	}
	assert.EqualValues(t, 4, requests.Load())
	assert.Equal(t, &http.Client{Transport: transport}, theirs)
	assert.Zero(t, transport.closes)
}

func TestPathArgumentsAreEscapedOnce(t *testing.T) {
	mc, last, _ := recorded(t, terrascale.WithBaseURL("https://API.invalid:443/a%20prefix/"))
	for id, want := range map[string]string{
		"db": "db", "a/b": "a%2Fb", "../x": "..%2Fx", "%2F": "%252F", "a b?c#d": "a%20b%3Fc%23d", "{databaseId}": "%7BdatabaseId%7D", "é": "%C3%A9", "...": "...",
	} {
		require.NoError(t, kit.Second(mc.Repositories.Get(t.Context(), id, "r")))
		assert.Equal(t, "https://api.invalid/a%20prefix/api/v1/management/databases/"+want+"/repositories/r", last.URL.String())
	}
}

func TestBadInputIsRefusedUnsent(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		ctx, mc := t.Context(), w.Client(kit.Unattended(w.Account))
		do := func(req terrascale.Request) error { return mc.Do(ctx, req, nil) }
		errs := []error{
			kit.Second(mc.Auth.LoginWithPassword(ctx, terrascale.PasswordLoginRequest{Email: "e"})),
			kit.Second(mc.Auth.SwitchOrganization(ctx, terrascale.SwitchOrganizationRequest{})),
			kit.Second(mc.APIKeys.Create(ctx, terrascale.CreateAPIKeyRequest{Name: "n"})),
			kit.Second(mc.APIKeys.List(ctx, terrascale.ListOptions{PageSize: -1})),
			kit.Second(mc.Databases.Create(ctx, terrascale.CreateDatabaseRequest{Name: "n", Region: "r", Settings: make(chan int)})),
			mc.Do(ctx, terrascale.Request{Method: "GET", Route: "/x"}, struct{}{}),
			do(terrascale.Request{Route: "/x"}),
			do(terrascale.Request{Method: "GET", Route: "https://elsewhere.invalid/"}),
			do(terrascale.Request{Method: "GET", Route: "/x?y"}),
			do(terrascale.Request{Method: "GET", Route: "/{x}"}),
			do(terrascale.Request{Method: "GET", Route: "/x", Args: []string{"y"}}),
			do(terrascale.Request{Method: "GET", Route: "/a b/{x}", Args: []string{"y/z"}}),
			do(terrascale.Request{Method: "GET", Route: "/x", Effect: 9}),
		}
		for _, id := range []string{"", ".", "..", "\xff"} {
			errs = append(errs, mc.Databases.Delete(ctx, id), mc.APIKeys.Revoke(ctx, id), mc.Organizations.RemoveMember(ctx, "org", id))
		}
		for i, err := range errs {
			require.ErrorIs(t, err, terrascale.ErrInvalidArgument, "case %d", i)
		}
		assert.Empty(t, w.Requests())
	})
}

func TestDoReachesARouteWithNoMethod(t *testing.T) {
	mock := httpmock.NewMockTransport()
	mock.RegisterResponder("POST", kit.MockURL+"/v2/things/a%2Fb?q=1%262", func(r *http.Request) (*http.Response, error) {
		assert.Equal(t, http.Header{
			"Accept": {"application/json"}, "Content-Type": {"application/json"},
			"Authorization": {"Bearer ts_test_1"}, "User-Agent": {"app/1"},
		}, r.Header)
		return &http.Response{StatusCode: 200, Body: r.Body}, nil
	})
	client, err := terrascale.NewClient("ts_test_1",
		terrascale.WithBaseURL(kit.MockURL), terrascale.WithHTTPClient(&http.Client{Transport: mock}), terrascale.WithUserAgent("app/1"))
	require.NoError(t, err)
	req := terrascale.Request{
		Method: "POST", Route: "/v2/things/{id}", Args: []string{"a/b"}, Query: url.Values{"q": {"1&2"}}, Body: map[string]int{"n": 1},
	}
	var echo map[string]any
	require.NoError(t, client.Do(t.Context(), req, &echo))
	assert.Equal(t, map[string]any{"n": json.Number("1")}, echo)

	require.NoError(t, client.Close())
	require.ErrorIs(t, client.Do(t.Context(), req, nil), terrascale.ErrClosed)
}

func TestTheLogTellsOfARetryAndARefresh(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		var logs kit.LogBuffer
		mc := w.LoggedIn(logs.Option())
		w.Fail(kit.RouteGetDB, 1, kit.Fault{Status: 503})
		w.RevokeAccessTokens()
		require.NoError(t, kit.Second(mc.Databases.Get(t.Context(), w.DatabaseID)))

		type line struct {
			Level, Msg, Operation, Route, Cause string
			Attempt                             int
		}
		var lines []line
		for text := range strings.Lines(logs.String()) {
			var l line
			require.NoError(t, json.Unmarshal([]byte(text), &l))
			lines = append(lines, l)
		}
		assert.Equal(t, []line{
			{"INFO", "terrascale: retrying", "Databases.Get", kit.RouteGetDB, "HTTP 503 Service Unavailable: injected fault", 1},
			{Level: "INFO", Msg: "terrascale: token refreshed"},
		}, lines)
	})
}

func TestTheCallersCookieJarIsUsedOnceForEachAttempt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		jar, err := cookiejar.New(nil)
		require.NoError(t, err)
		var cookies []string
		mock := httpmock.NewMockTransport()
		mock.RegisterNoResponder(func(r *http.Request) (*http.Response, error) {
			cookies = append(cookies, r.Header.Get("Cookie"))
			return &http.Response{StatusCode: http.StatusBadGateway, Header: http.Header{"Set-Cookie": {"node=a"}}}, nil
		})
		mc := kit.NewClient(t, terrascale.WithBaseURL("https://api.invalid"), terrascale.WithHTTPClient(&http.Client{Transport: mock, Jar: jar}))

		_, err = mc.Plans.List(t.Context())
		require.Error(t, err)
		assert.Equal(t, []string{"", "node=a", "node=a", "node=a"}, cookies)
	})
}

func TestARoundTripperSeesWhatNewRequestMakes(t *testing.T) {
	mc, last, body := recorded(t)
	for _, c := range []struct {
		req  terrascale.Request
		body io.Reader
	}{
		{terrascale.Request{Method: "GET"}, nil},
		{terrascale.Request{Method: "DELETE", Effect: terrascale.EffectDelete}, nil},
		{terrascale.Request{Method: "PUT", Effect: terrascale.EffectIdempotent, Body: 12}, strings.NewReader("12")},
	} {
		c.req.Route = "/x"
		require.NoError(t, mc.Do(t.Context(), c.req, nil))
		want, err := http.NewRequestWithContext(t.Context(), c.req.Method, kit.MockURL+"/x", c.body)
		require.NoError(t, err)
		describe := func(r *http.Request) []any {
			return []any{r.Method, r.URL.String(), r.Host, r.Proto, r.ProtoMajor, r.ProtoMinor, r.ContentLength, r.Body == nil, r.GetBody == nil}
		}
		assert.Equal(t, describe(want), describe(last))
	}
	assert.Equal(t, "12", *body)
}

func TestAFailedAttemptLeavesTheCallersValueAsItWas(t *testing.T) {
	type inner struct{ N, Kept int }
	type value struct {
		*inner
		Text, Default string
		List          []inner
		Map           map[string]int
		Any           any
		Last          int
	}
	filled := func() *value {
		return &value{inner: &inner{1, 2}, Default: "mine", List: []inner{{1, 2}}, Map: map[string]int{"mine": 1}, Any: &inner{1, 2}}
	}
	const stale = `{"Text":"stale","N":9,"List":[{"N":9},{}],"Map":{"stale":9,"mine":9},"Any":{"N":9},`
	get := terrascale.Request{Method: "GET", Route: "/x", Effect: terrascale.EffectRead}
	for _, failure := range []string{stale, stale + `"Last":"text"}`, stale + `"Last":1} and more`} {
		mc := kit.Mocked(t, httpmock.NewStringResponder(200, failure))
		out, empty := filled(), new(struct {
			Text string
			Last int
		})
		require.Error(t, mc.Do(t.Context(), get, out))
		require.Error(t, mc.Do(t.Context(), get, empty))
		assert.Equal(t, filled(), out)
		assert.Zero(t, *empty)
	}

	out, want := filled(), filled()
	want.Last = 3
	mc := kit.Mocked(t, httpmock.NewStringResponder(200, stale).Then(httpmock.NewStringResponder(200, `{"Last":3}`)), kit.QuickRetries())
	require.NoError(t, mc.Do(t.Context(), get, out))
	assert.Equal(t, want, out)
}

func TestAViewHasSettingsOfItsOwnAndClosesAlone(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		ctx, mc := t.Context(), w.LoggedIn(kit.NoRetries())
		opened, err := database.Open(mc, w.DatabaseID)
		require.NoError(t, err)
		for _, db := range []*database.Client{opened, w.Database(w.APIKey, kit.NoRetries())} {
			var logs kit.LogBuffer
			slow, err := db.With(terrascale.WithTimeout(2*time.Minute), kit.QuickRetries(), logs.Option())
			require.NoError(t, err)
			w.Fail("", 1, kit.Fault{Status: 503})
			w.Fail("", 2, kit.Fault{Delay: 45 * time.Second})
			require.NoError(t, kit.Read(ctx, slow))
			require.ErrorContains(t, kit.Read(ctx, db), "timeout")
			assert.Contains(t, logs.String(), "retrying")

			require.NoError(t, slow.Close())
			require.ErrorIs(t, kit.Read(ctx, slow), terrascale.ErrClosed)
			require.NoError(t, kit.Read(ctx, db))
			for _, opt := range []terrascale.Option{nil, terrascale.WithBaseURL(kit.MockURL), kit.Unattended(w.Account), terrascale.FromEnv()} {
				require.ErrorIs(t, kit.Second(db.With(opt)), terrascale.ErrInvalidArgument)
			}
		}
		require.ErrorIs(t, kit.Second(w.Database(w.APIKey).With(terrascale.WithOrganization("org"))), terrascale.ErrInvalidArgument)

		view, err := mc.With()
		require.NoError(t, err)
		keeping := kit.Later(func() error { return view.KeepAlive(ctx) })
		require.NoError(t, mc.Close())
		require.ErrorIs(t, <-keeping, terrascale.ErrClosed)
		require.ErrorIs(t, kit.Call(ctx, view), terrascale.ErrClosed)
	})
}

func TestViewsWorkInSeveralOrganizationsOnOneLogin(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store, teams := kit.NewMemoryStore(), []string{w.NewOrganization(), w.NewOrganization()}
		mc := w.Client(kit.Unattended(w.Account), store.Option())
		for hour := range 3 {
			require.NoError(t, kit.Together(20, func(i int) error {
				assert.Equal(t, teams[i%2], kit.OrganizationOf(t, kit.ViewIn(t, mc, teams[i%2])))
				return nil
			}))
			assert.Equal(t, 2*(hour+1), w.Count(kit.RouteSwitch))
			time.Sleep(time.Hour)
		}
		assert.Equal(t, 1, w.Count(kit.RouteLogin))
		assert.Equal(t, w.Account.OrganizationID, store.Stored().OrganizationID)

		view := kit.ViewIn(t, mc, teams[0])
		w.Fail(kit.RouteSwitch, 1, kit.Fault{Status: 401, Delay: time.Second})
		slow := kit.Later(func() error { return kit.Call(t.Context(), view) })
		kit.SwitchTo(t, mc, teams[1])
		require.NoError(t, <-slow)
		w.RevokeAccessTokens()
		assert.Equal(t, teams[0], kit.OrganizationOf(t, view))
		assert.Equal(t, teams[1], kit.OrganizationOf(t, mc))
		assert.Empty(t, kit.TokenOf(t, view).RefreshToken)
		_, err := view.Auth.SwitchOrganization(t.Context(), terrascale.SwitchOrganizationRequest{OrganizationID: teams[1]})
		require.ErrorIs(t, err, terrascale.ErrInvalidArgument)
	})
}

func TestAViewNeverOutlivesItsUsersLogin(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc := w.LoggedIn()
		view := kit.ViewIn(t, mc, w.NewOrganization())
		require.NoError(t, kit.Call(t.Context(), view))
		require.NoError(t, mc.Logout(t.Context()))
		require.ErrorIs(t, kit.Call(t.Context(), view), terrascale.ErrNotLoggedIn)
		kit.LogIn(t, mc, w.NewUser(terrascaletest.User{}))
		require.ErrorIs(t, kit.Call(t.Context(), view), terrascale.ErrForbidden)
	})
}

func TestAViewGoesOnWithAStaleTokenIfTheSwitchFails(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		view := kit.ViewIn(t, w.LoggedIn(kit.NoRetries()), w.NewOrganization())
		require.NoError(t, kit.Call(t.Context(), view))
		w.Fail(kit.RouteSwitch, kit.Always, kit.Fault{Status: 404})
		time.Sleep(56 * time.Minute)
		for range 10 {
			require.NoError(t, kit.Call(t.Context(), view))
		}
		synctest.Wait() // The early switch runs in the background.
		assert.Equal(t, 2, w.Count(kit.RouteSwitch))
		time.Sleep(4 * time.Minute)
		err := kit.Call(t.Context(), view)
		require.ErrorContains(t, err, "entering the organization")
		require.NotErrorIs(t, err, terrascale.ErrNotFound)
	})
}

func TestSessionTellsWhoAndWhereWithNoRequest(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		require.ErrorIs(t, kit.Second(w.Client().Session(t.Context())), terrascale.ErrNotLoggedIn)
		mc, team := w.LoggedIn(), w.NewOrganization()
		for organizationID, mc := range map[string]*terrascale.ManagementClient{w.Account.OrganizationID: mc, team: kit.ViewIn(t, mc, team)} {
			token, before := kit.TokenOf(t, mc), w.Count()
			session, err := mc.Session(t.Context())
			require.NoError(t, err)
			assert.Equal(t, terrascale.Session{
				Endpoint: w.URL, UserID: w.Account.UserID, Email: w.Account.Email, OrganizationID: organizationID,
				Token: token, IssuedAt: w.Now(), LoggedInAt: w.Now(),
			}, session)
			assert.Equal(t, before, w.Count())
		}
	})
}
