// Package tracing checks the manual's recipes for traces, metrics and logs with the real libraries.
package tracing

import (
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/contrib/instrumentation/net/http/otelhttp"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func TestEachAttemptAndRefreshIsASpanUnderTheCaller(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		recorder := tracetest.NewSpanRecorder()
		provider := trace.NewTracerProvider(trace.WithSpanProcessor(recorder))
		server := terrascaletest.InMemory()
		account := server.Seed().Account
		traced := &http.Client{Transport: otelhttp.NewTransport(server.HTTPClient().Transport, otelhttp.WithTracerProvider(provider))}
		mc, err := terrascale.NewManagementClient(server.Options(
			terrascale.WithHTTPClient(traced), terrascale.WithPasswordLogin(account.Email, account.Password))...)
		require.NoError(t, err)
		defer mc.Close()
		_, err = mc.Token(t.Context())
		require.NoError(t, err)
		recorder.Reset()

		server.Advance(2 * time.Hour)
		require.NoError(t, server.Inject("GET /api/v1/users/me", 1, terrascaletest.Fault{Status: http.StatusServiceUnavailable}))
		ctx, parent := provider.Tracer("job").Start(t.Context(), "work")
		_, err = mc.Users.GetCurrentUser(ctx)
		require.NoError(t, err)

		var story []string
		for _, span := range recorder.Ended() {
			assert.Equal(t, parent.SpanContext().SpanID(), span.Parent().SpanID())
			attributes := attribute.NewSet(span.Attributes()...)
			url, _ := attributes.Value("url.full")
			status, _ := attributes.Value("http.response.status_code")
			story = append(story, url.String()+" "+status.String())
		}
		assert.Equal(t, []string{
			server.URL + "/auth/refresh 200", server.URL + "/api/v1/users/me 503", server.URL + "/api/v1/users/me 200",
		}, story)
	})
}
