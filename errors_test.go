package terrascale_test

import (
	"errors"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/jarcoal/httpmock"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

func TestEveryFailureShapeBecomesAnError(t *testing.T) {
	sentinels := []error{terrascale.ErrUnauthorized, terrascale.ErrForbidden, terrascale.ErrNotFound, terrascale.ErrConflict, terrascale.ErrRateLimited}
	for _, c := range []struct {
		status int
		body   string
		is     error
		want   string
	}{
		{404, `{"type":"t","title":"Not Found","status":404,"detail":"no plan"}`, terrascale.ErrNotFound, "HTTP 404 Not Found: no plan"},
		{429, `{"title":"Slow down","retryAfter":60}`, terrascale.ErrRateLimited, "HTTP 429 Too Many Requests: Slow down (retry after 1m0s)"},
		{409, `{"success":false,"error":"taken"}`, terrascale.ErrConflict, "HTTP 409 Conflict: taken"},
		{200, `{"error":"no", "success" : false}`, nil, "HTTP 200 OK: no"},
		{200, `{"success":false}`, nil, "HTTP 200 OK: the server reported a failure and gave no reason"},
		{400, `{"code":"SQL_SYNTAX_ERROR","message":"m","details":"d"}`, nil, "HTTP 400 Bad Request: SQL_SYNTAX_ERROR: m: d"},
		{400, `{"code":"ACCESS_DENIED"}`, terrascale.ErrForbidden, "HTTP 400 Bad Request: ACCESS_DENIED"},
		{400, `{"code":"TABLE_NOT_FOUND"}`, terrascale.ErrNotFound, "HTTP 400 Bad Request: TABLE_NOT_FOUND"},
		{400, `{"errors":[{"error":"a"},{"error":"b"}]}`, nil, "HTTP 400 Bad Request: a; b"},
		{400, `{"title":"Invalid","errors":{"name":["is short"]}}`, nil, "HTTP 400 Bad Request: Invalid: name: is short"},
		{400, `{"code":7,"message":"kept"}`, nil, "HTTP 400 Bad Request: kept"},
		{403, `"just a string"`, terrascale.ErrForbidden, "HTTP 403 Forbidden: just a string"},
		{502, `<html><body>Bad gateway</body></html>`, nil, "HTTP 502 Bad Gateway"},
		{503, "upstream\r\ndown\x1b", nil, "HTTP 503 Service Unavailable: upstream  down"},
		{401, ``, terrascale.ErrUnauthorized, "HTTP 401 Unauthorized"},
	} {
		err := kit.Second(kit.Mocked(t, httpmock.NewStringResponder(c.status, c.body)).Plans.Get(t.Context(), "pro"))
		require.EqualError(t, err, "terrascale: Plans.Get (GET /api/v1/plans/{planId}): "+c.want)
		assert.Equal(t, c.status, kit.ErrorAs[*terrascale.APIError](t, err).StatusCode)
		for _, sentinel := range sentinels {
			assert.Equal(t, errors.Is(sentinel, c.is), errors.Is(err, sentinel), "%s and %v", c.body, sentinel)
		}
	}
}

func TestA200ThatIsNoAnswerIsAnError(t *testing.T) {
	for _, body := range []string{"", "null", "<html>", "[]", `{"userId":1}`, `{} {}`} {
		require.ErrorContains(t, kit.Call(t.Context(), kit.Mocked(t, httpmock.NewStringResponder(200, body))), "unreadable response", body)
	}
	err := kit.Mocked(t, httpmock.NewStringResponder(200, "<html>")).Databases.Delete(t.Context(), "db")
	require.ErrorIs(t, err, terrascale.ErrOutcomeUnknown, "a captive portal deletes nothing")
}

func FuzzErrorBody(f *testing.F) {
	for _, seed := range []string{
		"", `"`, `""`, "<html>", "\xff\x00\n", `{"errors":{"a":["ts_live_secret"]}}`, `{"errors":[{"error":1}],"code":"\n"}`,
		`{"detail":"ts_live_\u0073ecret"}`, strings.Repeat("long ", 1000),
	} {
		f.Add(uint8(1), seed)
	}
	f.Fuzz(func(t *testing.T, offset uint8, body string) {
		status := 400 + int(offset)%200
		mc := kit.Mocked(t, httpmock.NewStringResponder(status, body))
		mc.SetAccessToken("ts_live_secret")
		err := kit.Call(t.Context(), mc)
		require.Equal(t, status, kit.ErrorAs[*terrascale.APIError](t, err).StatusCode)
		text := err.Error()
		require.NotContains(t, text, "ts_live_secret")
		require.True(t, utf8.ValidString(text) && !strings.ContainsFunc(text, unicode.IsControl), "%q", text)
		require.Less(t, len(text), 2000)
	})
}

func TestAnErrorsZeroValueHasText(t *testing.T) {
	for _, err := range []error{
		new(terrascale.APIError), new(terrascale.LoginError), terrascale.LoginResult{}.Err(),
		new(database.DecodeError), new(database.RollbackError),
	} {
		assert.NotEmpty(t, err.Error())
		assert.NotErrorIs(t, err, terrascale.ErrConflict)
	}
}
