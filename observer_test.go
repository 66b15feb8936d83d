package terrascale_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/jarcoal/httpmock"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

func observing(see func(terrascale.Attempt, terrascale.AttemptResult)) terrascale.Option {
	return terrascale.WithObserver(func(ctx context.Context, a terrascale.Attempt) (context.Context, func(terrascale.AttemptResult)) {
		return ctx, func(r terrascale.AttemptResult) { see(a, r) }
	})
}

func TestAnObserverSeesEachAttemptLoginsAndRefreshesIncluded(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		var story []string
		mc := w.client(unattended(w.Account), observing(func(a terrascale.Attempt, r terrascale.AttemptResult) {
			story = append(story, fmt.Sprint(a.Operation, " ", a.Method, " ", a.Route, " #", a.Number, " ", r.StatusCode, " ", r.Duration, " ", r.Err != nil))
			if r.StatusCode == 429 {
				assert.Equal(t, "2", r.Header.Get("Retry-After"))
				require.ErrorIs(t, r.Err, terrascale.ErrRateLimited)
				assert.Equal(t, 2*time.Second, kit.ErrorAs[*terrascale.APIError](t, r.Err).RetryAfter)
			}
		}))
		for _, f := range []fault{{Status: 429, RetryAfter: 2 * time.Second}, {Drop: true, Delay: time.Second}, {Status: 401}} {
			w.inject(routeGetDB, 1, f)
		}
		require.NoError(t, second(mc.Databases.Get(t.Context(), w.DatabaseID)))
		const get = "Databases.Get " + routeGetDB
		assert.Equal(t, []string{
			"Auth.LoginWithPassword " + routeLogin + " #1 200 0s false", get + " #1 429 0s true", get + " #2 0 1s true", get + " #3 401 0s true",
			"Auth.RefreshToken " + routeRefresh + " #1 200 0s false", get + " #4 200 0s false",
		}, story)
	})
}

func TestAnObserverGivesTheAttemptAContextAndHeaders(t *testing.T) {
	type span struct{}
	parents := 0
	mc, last, _ := recorded(t, observing(func(terrascale.Attempt, terrascale.AttemptResult) { parents++ }))
	view, err := mc.With(terrascale.WithObserver(func(ctx context.Context, a terrascale.Attempt) (context.Context, func(terrascale.AttemptResult)) {
		a.Header.Set("Traceparent", "00-1")
		a.Header.Set("Authorization", "mine")
		return context.WithValue(ctx, span{}, "open"), nil
	}))
	require.NoError(t, err)
	require.NoError(t, call(t.Context(), view))
	assert.Equal(t, []any{"open", "00-1", "Bearer token"}, []any{last.Context().Value(span{}), last.Header.Get("Traceparent"), last.Header.Get("Authorization")})
	require.NoError(t, call(t.Context(), mc))
	assert.Empty(t, last.Header.Get("Traceparent"))
	assert.Equal(t, 2, parents)
}

func TestAnObserverSeesNoKeyURLOrSecret(t *testing.T) {
	for _, respond := range []httpmock.Responder{
		func(r *http.Request) (*http.Response, error) { return nil, errors.New("no way to " + r.URL.String()) },
		func(r *http.Request) (*http.Response, error) {
			resp := httpmock.NewStringResponse(409, `{"detail":"hunter2","errors":[{"pk":"hunter2","errorType":"ValidationError"}]}`)
			resp.Header = http.Header{"Location": {"/private"}, "Set-Cookie": {"private"}, "X-Path": {r.URL.Path}, "X-Sent": {r.Header.Get("Authorization")}}
			return resp, nil
		},
	} {
		seen := ""
		mc := mocked(t, respond, observing(func(a terrascale.Attempt, r terrascale.AttemptResult) {
			rollback, _ := errors.AsType[*database.RollbackError](r.Err)
			seen += fmt.Sprint(a, r, rollback == nil)
		}))
		mc.SetAccessToken("private.jwt")
		db, err := database.Open(mc, "private-db")
		require.NoError(t, err)
		key := database.Key{PK: "hunter2"}
		require.Error(t, second(database.Items[object](db).Get(t.Context(), key)))
		require.Error(t, db.TransactWrite(t.Context(), database.TransactWriteRequest{Items: []database.Write{database.Delete(key)}}))
		assert.Contains(t, seen, "/items/{pk}")
		assert.NotRegexp(t, "hunter2|private|"+mockURL+"|false", seen)
	}
}

func TestAnObserversPanicCostsNoTokens(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		var observer trap
		mc := w.loggedIn(observing(func(terrascale.Attempt, terrascale.AttemptResult) { observer.spring() }))
		time.Sleep(time.Hour)
		observer.armed.Store(true)
		require.ErrorContains(t, call(t.Context(), mc), "boom")
		require.NoError(t, call(t.Context(), mc))
	})
}

func TestStringMasksSecretsAndJSONKeepsThem(t *testing.T) {
	key := terrascale.CreatedAPIKey{Name: "ci", APIKey: "hunter2"}
	assert.Contains(t, key.String(), "APIKey:[redacted] Name:ci")
	data, err := json.Marshal(key)
	require.NoError(t, err)
	assert.Contains(t, string(data), "hunter2")
}
