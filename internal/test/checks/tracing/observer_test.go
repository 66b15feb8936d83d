package tracing

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func TestTheRecipesAreTheManualsAndShort(t *testing.T) {
	manual, manualErr := os.ReadFile("../../../../docs/observability.md")
	tested, testedErr := os.ReadFile("recipes_test.go")
	require.NoError(t, errors.Join(manualErr, testedErr))
	recipes := regexp.MustCompile("(?s)```go\n(func with.*?)```").FindAllStringSubmatch(string(manual), -1)
	require.Len(t, recipes, 2)
	for _, recipe := range recipes {
		assert.Contains(t, string(tested), recipe[1])
		assert.Less(t, strings.Count(recipe[1], "\n"), 40)
	}
}

type transportFunc func(*http.Request) (*http.Response, error)

func (f transportFunc) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func TestTheRecipesRecordEachAttemptAndNoItemKey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		recorder, registry, server := tracetest.NewSpanRecorder(), prometheus.NewRegistry(), terrascaletest.InMemory()
		provider, seed := trace.NewTracerProvider(trace.WithSpanProcessor(recorder)), server.Seed()
		var sent []string
		db, err := database.New(seed.APIKey, seed.DatabaseID, server.Options(
			withTracing(provider, propagation.TraceContext{}, "localhost", 443), withMetrics(registry),
			terrascale.WithHTTPClient(&http.Client{Transport: transportFunc(func(r *http.Request) (*http.Response, error) {
				if sent = append(sent, r.Header.Get("Traceparent")); len(sent) == 1 {
					return nil, fmt.Errorf("no way to %s", r.URL)
				}
				return server.HTTPClient().Transport.RoundTrip(r)
			})}))...)
		require.NoError(t, err)
		ctx, parent := provider.Tracer("job").Start(t.Context(), "work")
		_, err = database.Items[any](db).Get(ctx, database.Key{PK: "private#1", SK: "private"})
		require.ErrorIs(t, err, terrascale.ErrNotFound)

		spans := recorder.Ended()
		require.Len(t, spans, 2)
		for i, span := range spans {
			assert.Equal(t, "GET /api/v1/databases/{databaseId}/items/{pk}/{sk}", span.Name())
			assert.Equal(t, parent.SpanContext().SpanID(), span.Parent().SpanID())
			assert.Contains(t, sent[i], span.SpanContext().SpanID().String())
		}
		assert.Contains(t, spans[0].Status().Description, "no way to")
		assert.Subset(t, spans[1].Attributes(), []attribute.KeyValue{
			attribute.Int("http.response.status_code", 404), attribute.Int("http.request.resend_count", 1), attribute.String("error.type", "404"),
		})
		metrics, err := registry.Gather()
		require.NoError(t, err)
		assert.Len(t, metrics[0].GetMetric(), 2)

		exported, err := json.Marshal([]any{tracetest.SpanStubsFromReadOnlySpans(spans), metrics})
		require.NoError(t, err)
		assert.Equal(t, 4, strings.Count(string(exported), `"Items.Get"`))
		assert.NotRegexp(t, "private|"+seed.APIKey, string(exported))
	})
}

// The manual's table of which ways of logging are safe.
func TestWhichWaysOfLoggingShowASecret(t *testing.T) {
	key := terrascale.CreatedAPIKey{APIKey: "hunter2"}
	type exported struct{ Key terrascale.CreatedAPIKey }
	type unexported struct{ key terrascale.CreatedAPIKey }
	var out bytes.Buffer
	zapped := zap.New(zapcore.NewCore(zapcore.NewJSONEncoder(zap.NewProductionEncoderConfig()), zapcore.AddSync(&out), zap.InfoLevel))
	ways := []func(any){
		func(v any) { fmt.Fprintf(&out, "%+v", v) },
		func(v any) { slog.New(slog.NewTextHandler(&out, nil)).Info("", "v", v) },
		func(v any) { slog.New(slog.NewJSONHandler(&out, nil)).Info("", "v", v) },
		func(v any) { zapped.Info("", zap.Any("v", v)) },
		func(v any) { zapped.Info("", zap.Reflect("v", v)) },
	}
	for _, c := range []struct {
		value any
		shows string
	}{
		{key, "....x"}, {&key, "....x"}, {[]terrascale.CreatedAPIKey{key}, "..xxx"}, {map[string]any{"k": key}, "..xxx"},
		{exported{key}, "..xxx"}, {unexported{key}, "xx..."}, {key.APIKey, "xxxxx"},
	} {
		for i, log := range ways {
			out.Reset()
			log(c.value)
			assert.Equal(t, c.shows[i] == 'x', strings.Contains(out.String(), "hunter2"), "way %d with a %T", i, c.value)
		}
	}
}

func TestACancellationIsNoErrorInATraceButATimeoutIs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		recorder, server := tracetest.NewSpanRecorder(), terrascaletest.InMemory()
		mc, err := terrascale.NewManagementClient(server.Options(
			withTracing(trace.NewTracerProvider(trace.WithSpanProcessor(recorder)), propagation.TraceContext{}, "localhost", 443))...)
		require.NoError(t, err)
		require.NoError(t, server.Inject("", 2, terrascaletest.Fault{Delay: time.Hour}))
		ctx, cancel := context.WithCancelCause(t.Context())
		time.AfterFunc(31*time.Second, func() { cancel(errors.New("the user left")) })
		_, err = mc.Plans.List(ctx)
		require.ErrorIs(t, err, context.Canceled)

		spans := recorder.Ended()
		require.Len(t, spans, 2)
		assert.Equal(t, []codes.Code{codes.Error, codes.Unset}, []codes.Code{spans[0].Status().Code, spans[1].Status().Code})
		assert.NotContains(t, spans[1].Attributes(), attribute.String("error.type", "_OTHER"))
	})
}
