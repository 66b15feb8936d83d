package terrascale

import (
	"context"
	"net/http"
)

// PlansService reads the price list. It needs no session.
type PlansService struct{ core *core }

// PlanType is a tier of service.
type PlanType string

// The documented plan types.
const (
	PlanTypeFree       PlanType = "free"
	PlanTypePro        PlanType = "pro"
	PlanTypeEnterprise PlanType = "enterprise"
)

// Plan is an entry of the price list.
type Plan struct {
	PlanID            string        `json:"planId"`
	Name              string        `json:"name"`
	PlanType          PlanType      `json:"planType"`
	Description       string        `json:"description"`
	MonthlyPriceCents Cents         `json:"monthlyPriceCents"`
	YearlyPriceCents  Cents         `json:"yearlyPriceCents"`
	Currency          string        `json:"currency"`
	TrialDays         int           `json:"trialDays"`
	IsActive          bool          `json:"isActive"`
	SortOrder         int           `json:"sortOrder"`
	Features          []PlanFeature `json:"features"`
	Limits            PlanLimits    `json:"limits"`
}

// PlanFeature is a line in a plan's description.
type PlanFeature struct {
	Name     string `json:"name"`
	Included bool   `json:"included"`
}

// PlanLimits are a plan's quotas. A nil field is unlimited.
type PlanLimits struct {
	MaxDatabases        *int     `json:"maxDatabases"`
	MaxStorageGB        *float64 `json:"maxStorageGb"`
	MaxRequestsPerMonth *int64   `json:"maxRequestsPerMonth"`
	MaxTeamMembers      *int     `json:"maxTeamMembers"`
}

// List returns every plan.
//
// GET /api/v1/plans
func (s *PlansService) List(ctx context.Context) ([]Plan, error) {
	return fetch[[]Plan](ctx, s.core, Request{
		Operation: "Plans.List", Method: http.MethodGet, Route: "/api/v1/plans", Public: true, Effect: EffectRead,
	})
}

// Get returns one plan.
//
// GET /api/v1/plans/{planId}
func (s *PlansService) Get(ctx context.Context, planID string) (Plan, error) {
	return fetch[Plan](ctx, s.core, Request{
		Operation: "Plans.Get", Method: http.MethodGet, Route: "/api/v1/plans/{planId}", Args: []string{planID},
		Public: true, Effect: EffectRead,
	})
}
