package terrascale

import (
	"context"
	"encoding/json"
	"net/http"
	"slices"
	"strings"

	"github.com/terrascale-go/terrascale/internal/transport"
)

// HealthService asks how the service is doing. It needs no session. A 503 is
// an answer here: it comes back as a report with a nil error, and isn't retried.
type HealthService struct{ core *core }

// HealthStatus is the service's word for its state.
type HealthStatus string

// The documented health statuses, a pair for each probe.
const (
	HealthStatusHealthy   HealthStatus = "Healthy"
	HealthStatusUnhealthy HealthStatus = "Unhealthy"
	HealthStatusReady     HealthStatus = "Ready"
	HealthStatusNotReady  HealthStatus = "NotReady"
	HealthStatusAlive     HealthStatus = "Alive"
	HealthStatusDead      HealthStatus = "Dead"
)

// HealthReport is the answer to a probe.
type HealthReport struct {
	// OK is true for a 200 and false for a 503.
	OK bool `json:"ok"`
	// Status and Details are empty if the answer had no JSON body.
	Status  HealthStatus `json:"status"`
	Details string       `json:"details"`
}

// Check asks whether the service is healthy.
//
// GET /health
func (s *HealthService) Check(ctx context.Context) (HealthReport, error) {
	return s.probe(ctx, "Health.Check", "/health")
}

// Ready asks whether the service takes requests.
//
// GET /health/ready
func (s *HealthService) Ready(ctx context.Context) (HealthReport, error) {
	return s.probe(ctx, "Health.Ready", "/health/ready")
}

// Live asks whether the service is running.
//
// GET /health/live
func (s *HealthService) Live(ctx context.Context) (HealthReport, error) {
	return s.probe(ctx, "Health.Live", "/health/live")
}

func (s *HealthService) probe(ctx context.Context, operation, route string) (HealthReport, error) {
	var report HealthReport
	readReport := func(status int, body []byte) bool {
		report = HealthReport{}
		_ = json.Unmarshal(body, &report) // The contract makes the body optional.
		report.OK = status == http.StatusOK && (report.Status != "" || isGoodHealth(body))
		return report.OK || status == http.StatusServiceUnavailable
	}
	checkAnswer := func(resp transport.Response) error { return transport.CheckShape[HealthReport](resp.Body) }
	err := s.core.do(ctx, Request{
		Operation: operation, Method: http.MethodGet, Route: route, Public: true, Effect: EffectRead, Intercept: readReport,
	}, &transport.Reader{Result: checkAnswer})
	return report, err
}

// isGoodHealth reports whether body is a healthy probe's, and not a captive portal's page.
// ASP.NET Core can answer with the bare word.
func isGoodHealth(body []byte) bool {
	text := strings.ToLower(strings.TrimSpace(string(body)))
	return slices.Contains([]string{"", "null", "healthy", "ready", "alive", "ok"}, text) || transport.CheckShape[HealthReport](body) == nil
}
