package contract

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
)

// A binding calls an operation's public method with the documented request, and
// returns the result in a form that encodes under the wire's field names.
type binding func(caller) (any, error)

type caller struct {
	t       *testing.T
	ctx     context.Context //nolint:containedctx // one call's arguments
	mc      *terrascale.ManagementClient
	db      *database.Client
	request json.RawMessage
}

// body is the documented request as R, which must have a place for every field.
func body[R any](c caller) R {
	var request R
	dec := json.NewDecoder(bytes.NewReader(c.request))
	dec.DisallowUnknownFields()
	require.NoError(c.t, dec.Decode(&request))
	return request
}

// Each path argument is its placeholder's name, so a swapped pair shows.
const (
	databaseID     = "databaseId"
	repositoryID   = "repositoryId"
	organizationID = "organizationId"
)

// exemplars names, for an operation with no documented success, one that answers alike.
func exemplars() map[string]string {
	const (
		databases    = "GET /api/v1/management/databases"
		repositories = databases + "/{databaseId}/repositories"
		items        = "/api/v1/databases/{databaseId}/items"
		entities     = "/api/v1/repositories/{repositoryId}"
	)
	return map[string]string{
		"PUT /api/v1/users/me":                       "GET /api/v1/users/me",
		"PUT /api/v1/users/me/preferences":           "GET /api/v1/users/me",
		"PUT /api/v1/organizations/{organizationId}": "GET /api/v1/organizations/{organizationId}",
		databases + "/{databaseId}":                  databases + " > databases",
		repositories + "/{repositoryId}":             repositories + " > repositories",
		"GET /api/v1/plans/{planId}":                 "GET /api/v1/plans > ",
		"GET " + items + "/{pk}/{sk}":                "GET " + items + "/{pk}",
		"POST " + items + "/scan":                    "POST " + items + "/query",
		"PUT " + entities + "/{entityId}":            "GET " + entities + "/{entityId}",
		"POST " + entities + "/query":                "GET " + entities,
	}
}

// responses is op's documented responses, and its exemplar's. After ">" comes
// the member that holds the resource; of a list, the first is taken.
func responses(t *testing.T, all []operation, op operation) []response {
	t.Helper()
	exemplar, ok := exemplars()[op.route()]
	if !ok {
		return op.Responses
	}
	route, member, nested := strings.Cut(exemplar, " > ")
	i := slices.IndexFunc(all, func(o operation) bool { return o.route() == route })
	require.GreaterOrEqual(t, i, 0, route)
	value := tree(t, all[i].Responses[0].Body)
	if object, ok := value.(map[string]any); ok && nested {
		value = object[member]
	}
	if list, ok := value.([]any); ok {
		value = list[0]
	}
	data, err := json.Marshal(value)
	require.NoError(t, err)
	return append([]response{{http.StatusOK, data}}, op.Responses...)
}

func TestEveryOperationHasAMethodThatKeepsToIt(t *testing.T) {
	all := documented(t)
	bindings := managementBindings()
	maps.Copy(bindings, dataBindings())
	assert.Len(t, bindings, len(all), "one binding for each documented operation")

	for _, op := range all {
		t.Run(op.route(), func(t *testing.T) {
			bind := bindings[op.route()]
			require.NotNil(t, bind, "the SDK has no method for this operation")
			examples := responses(t, all, op)
			require.NotEmpty(t, examples)
			for _, example := range examples {
				statuses := []int{example.Status}
				if example.Status == 0 {
					statuses = []int{http.StatusOK, http.StatusBadRequest, http.StatusConflict}
				}
				for _, status := range statuses {
					check(t, op, bind, response{status, example.Body})
				}
			}
		})
	}
}

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func check(t *testing.T, op operation, bind binding, answer response) {
	t.Helper()
	want, sent := tree(t, answer.Body), 0
	mc, err := terrascale.NewManagementClient(terrascale.WithBaseURL("https://api.invalid"), terrascale.WithHTTPClient(&http.Client{
		Transport: roundTripper(func(r *http.Request) (*http.Response, error) {
			sent++
			checkRequest(t, op, r)
			resp := &http.Response{StatusCode: answer.Status, Body: http.NoBody}
			if want != nil {
				resp.Body = io.NopCloser(bytes.NewReader(answer.Body))
			}
			return resp, nil
		}),
	}))
	require.NoError(t, err)
	defer mc.Close()
	mc.SetAccessToken("contract-test")
	db, err := database.Open(mc, databaseID)
	require.NoError(t, err)

	result, err := bind(caller{t, t.Context(), mc, db, op.Request})
	assert.Equal(t, 1, sent, "requests sent")
	object, _ := want.(map[string]any)
	if object["success"] == false || err != nil {
		checkFailure(t, answer.Status, object, err)
		return
	}
	delete(object, "success")                             // it is the nil error
	if op.route() == "PUT /api/v1/users/me/preferences" { // of the user, its method returns only these
		want = fields{"preferences": object["preferences"]}
	}
	got, err := json.Marshal(result)
	require.NoError(t, err)
	assert.Empty(t, lost("", want, tree(t, got)), "HTTP %d decoded as %s", answer.Status, got)
}

func checkRequest(t *testing.T, op operation, r *http.Request) {
	assert.Equal(t, op.Method, r.Method)
	assert.Equal(t, strings.NewReplacer("{", "", "}", "").Replace(op.Path), r.URL.RequestURI())
	var data []byte
	if r.Body != nil {
		data, _ = io.ReadAll(r.Body)
	}
	assert.Equal(t, withoutNulls(tree(t, op.Request)), tree(t, data), "the request's body")
}

// withoutNulls drops what the examples show as null, since the SDK leaves unset fields out.
func withoutNulls(value any) any {
	if object, ok := value.(map[string]any); ok {
		maps.DeleteFunc(object, func(_ string, member any) bool { return member == nil })
	}
	return value
}

func checkFailure(t *testing.T, status int, body map[string]any, err error) {
	t.Helper()
	require.True(t, status >= http.StatusBadRequest || body["success"] == false, "a documented success gave: %v", err)
	var apiErr *terrascale.APIError
	require.ErrorAs(t, err, &apiErr)
	text := func(name string) string { s, _ := body[name].(string); return s }
	assert.Equal(t, status, apiErr.StatusCode)
	assert.Equal(t, cmp.Or(text("error"), text("message"), text("detail")), apiErr.Message)
	assert.Equal(t, text("code"), string(apiErr.Code))
	assert.Equal(t, text("details"), apiErr.Details)
}

// lost lists the places where got doesn't hold what want does. Names match in
// any case. A null or false needs a field too, or another value would be lost.
func lost(path string, want, got any) (places []string) {
	switch want := want.(type) {
	case map[string]any:
		have, _ := got.(map[string]any)
		names := slices.Collect(maps.Keys(have))
		for name, member := range want {
			i := slices.IndexFunc(names, func(other string) bool { return strings.EqualFold(name, other) })
			if i < 0 {
				places = append(places, path+"."+name+" has no field")
				continue
			}
			places = append(places, lost(path+"."+name, member, have[names[i]])...)
		}
		return places
	case []any:
		if have, _ := got.([]any); len(have) == len(want) {
			for i := range want {
				places = append(places, lost(fmt.Sprintf("%s[%d]", path, i), want[i], have[i])...)
			}
			return places
		}
	default:
		if reflect.DeepEqual(want, got) || want == nil && isUnset(got) {
			return nil
		}
	}
	return []string{fmt.Sprintf("%s is %v, not %v", path, got, want)}
}

func isUnset(value any) bool {
	object, ok := value.(map[string]any)
	for _, member := range object {
		ok = ok && isUnset(member)
	}
	return ok || value == nil || value == "" || value == time.Time{}.Format(time.RFC3339)
}
