package contract

import (
	"bytes"
	"io"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers/gorillamux"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTrafficIsValidUnderOpenAPI(t *testing.T) {
	spec, err := openapi3.NewLoader().LoadFromFile(contractFile(t, "openapi.yaml"))
	require.NoError(t, err)
	spec.Servers = nil // any host
	for _, schema := range spec.Components.Schemas {
		// Stricter than the vendor: a misspelt optional field would pass otherwise.
		schema.Value.WithoutAdditionalProperties()
	}
	router, err := gorillamux.NewRouter(spec)
	require.NoError(t, err)
	traffic := tour(t)

	require.NotZero(t, spec.Paths.Len())
	for path, item := range spec.Paths.Map() {
		for method := range item.Operations() {
			t.Run(method+" "+path, func(t *testing.T) {
				successes := 0
				for _, x := range traffic {
					if x.route != method+" "+path {
						continue
					}
					request := x.request.Clone(t.Context())
					request.Body = io.NopCloser(strings.NewReader(x.requestBody))
					route, params, err := router.FindRoute(request)
					require.NoError(t, err)
					require.Equal(t, path, route.Path)
					input := &openapi3filter.RequestValidationInput{
						Request: request, PathParams: params, Route: route,
						Options: &openapi3filter.Options{AuthenticationFunc: openapi3filter.NoopAuthenticationFunc},
					}
					require.NoError(t, openapi3filter.ValidateRequest(t.Context(), input))
					assert.Equal(t, len(*route.Operation.Security) > 0, strings.HasPrefix(request.Header.Get("Authorization"), "Bearer "))

					success := x.status/100 == 2
					require.NoError(t, openapi3filter.ValidateResponse(t.Context(), &openapi3filter.ResponseValidationInput{
						RequestValidationInput: input, Status: x.status, Header: x.header, Body: io.NopCloser(bytes.NewReader(x.body)),
						Options: &openapi3filter.Options{IncludeResponseStatus: success}, // few failures are listed
					}))
					if success {
						successes++
					}
				}
				assert.Positive(t, successes)
			})
		}
	}
}
