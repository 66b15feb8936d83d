package tracing

import (
	"context"
	"errors"
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	"github.com/terrascale-go/terrascale"
)

// These are the manual's, to the letter.

func withTracing(provider trace.TracerProvider, propagator propagation.TextMapPropagator, host string, port int) terrascale.Option {
	tracer := provider.Tracer("terrascale")
	return terrascale.WithObserver(func(ctx context.Context, a terrascale.Attempt) (context.Context, func(terrascale.AttemptResult)) {
		ctx, span := tracer.Start(ctx, a.Method+" "+a.Route, trace.WithSpanKind(trace.SpanKindClient), trace.WithAttributes(
			attribute.String("http.request.method", a.Method),
			attribute.String("url.template", a.Route), // in place of url.full, which would hold keys
			attribute.String("server.address", host),
			attribute.Int("server.port", port),
			attribute.String("terrascale.operation", a.Operation),
		))
		if a.Number > 1 {
			span.SetAttributes(attribute.Int("http.request.resend_count", a.Number-1))
		}
		propagator.Inject(ctx, propagation.HeaderCarrier(a.Header))
		return ctx, func(r terrascale.AttemptResult) {
			defer span.End()
			if r.StatusCode != 0 {
				span.SetAttributes(attribute.Int("http.response.status_code", r.StatusCode))
			}
			switch {
			case r.StatusCode >= 400:
				span.SetAttributes(attribute.String("error.type", strconv.Itoa(r.StatusCode)))
				span.SetStatus(codes.Error, "")
			case r.Err != nil && !errors.Is(r.Err, context.Canceled): // the caller's own cancellation is no error
				span.SetAttributes(attribute.String("error.type", "_OTHER"))
				span.SetStatus(codes.Error, r.Err.Error())
			}
		}
	})
}

func withMetrics(registry prometheus.Registerer) terrascale.Option {
	durations := promauto.With(registry).NewHistogramVec(prometheus.HistogramOpts{
		Name: "terrascale_request_duration_seconds",
		Help: "Attempts at requests to TerraScale. The status is 0 where there was no response.",
	}, []string{"operation", "status", "retry"})
	return terrascale.WithObserver(func(ctx context.Context, a terrascale.Attempt) (context.Context, func(terrascale.AttemptResult)) {
		return ctx, func(r terrascale.AttemptResult) {
			durations.WithLabelValues(a.Operation, strconv.Itoa(r.StatusCode), strconv.FormatBool(a.Number > 1)).Observe(r.Duration.Seconds())
		}
	})
}
