package terrascale

import (
	"context"
	"encoding/json"
	"net/http"
	"time"
)

// PaymentService reads the current organization's billing, and makes links to
// the pages where a person changes it.
type PaymentService struct{ core *core }

// Cents is an amount of money in the smallest unit of its currency.
type Cents int64

// SubscriptionStatus is the state of a subscription.
type SubscriptionStatus string

// The documented subscription statuses.
const (
	SubscriptionStatusActive     SubscriptionStatus = "active"
	SubscriptionStatusTrialing   SubscriptionStatus = "trialing"
	SubscriptionStatusPastDue    SubscriptionStatus = "past_due"
	SubscriptionStatusCanceled   SubscriptionStatus = "canceled"
	SubscriptionStatusIncomplete SubscriptionStatus = "incomplete"
)

// PaymentInfo is a subscription in full.
type PaymentInfo struct {
	OrganizationID     string             `json:"organizationId"`
	SubscriptionID     string             `json:"subscriptionId"`
	Status             SubscriptionStatus `json:"status"`
	PlanName           string             `json:"planName"`
	Amount             Cents              `json:"amount"`
	Currency           string             `json:"currency"`
	CurrentPeriodStart time.Time          `json:"currentPeriodStart"`
	CurrentPeriodEnd   time.Time          `json:"currentPeriodEnd"`
	TrialStart         time.Time          `json:"trialStart"`
	TrialEnd           time.Time          `json:"trialEnd"`
	CancelAtPeriodEnd  bool               `json:"cancelAtPeriodEnd"`
	// Product and LatestOrder have an empty ID where there is none.
	Product     Product `json:"product"`
	LatestOrder Order   `json:"latestOrder"`
}

// Product is what a subscription buys.
type Product struct {
	ID                string    `json:"id"`
	Name              string    `json:"name"`
	Description       string    `json:"description"`
	RecurringInterval string    `json:"recurringInterval"`
	Prices            []Price   `json:"prices"`
	Benefits          []Benefit `json:"benefits"`
}

// Price is one way to pay for a product.
type Price struct {
	ID                string `json:"id"`
	Amount            Cents  `json:"amount"`
	Currency          string `json:"currency"`
	Type              string `json:"type"`
	RecurringInterval string `json:"recurringInterval"`
}

// Benefit is something that a product includes.
type Benefit struct {
	ID          string `json:"id"`
	Type        string `json:"type"`
	Description string `json:"description"`
}

// Order is one charge.
type Order struct {
	ID            string    `json:"id"`
	Status        string    `json:"status"`
	Paid          bool      `json:"paid"`
	Amount        Cents     `json:"amount"`
	Currency      string    `json:"currency"`
	InvoiceNumber string    `json:"invoiceNumber"`
	InvoicePDFURL string    `json:"invoicePdfUrl"`
	CreatedAt     time.Time `json:"createdAt"`
}

// GetPaymentInfo returns the subscription in full.
//
// GET /api/v1/payment
func (s *PaymentService) GetPaymentInfo(ctx context.Context) (PaymentInfo, error) {
	return get[PaymentInfo](ctx, s.core, "Payment.GetPaymentInfo", "/api/v1/payment")
}

// Subscription is a subscription in brief.
type Subscription struct {
	Status    SubscriptionStatus `json:"status"`
	IsActive  bool               `json:"isActive"`
	IsTrial   bool               `json:"isTrial"`
	PlanType  PlanType           `json:"planType"`
	ExpiresAt time.Time          `json:"expiresAt"`
}

// GetSubscriptionStatus returns the subscription in brief.
//
// GET /api/v1/payment/status
func (s *PaymentService) GetSubscriptionStatus(ctx context.Context) (Subscription, error) {
	return get[Subscription](ctx, s.core, "Payment.GetSubscriptionStatus", "/api/v1/payment/status")
}

// Usage is what an organization has used in a billing period.
type Usage struct {
	DatabaseCount  int     `json:"databaseCount"`
	TotalStorageGB float64 `json:"totalStorageGb"`
	TotalRequests  int64   `json:"totalRequests"`
	// TotalCost is an exact decimal in whole currency units, such as "29.0".
	TotalCost          json.Number `json:"totalCost"`
	BillingPeriodStart time.Time   `json:"billingPeriodStart"`
	BillingPeriodEnd   time.Time   `json:"billingPeriodEnd"`
	PeriodStart        time.Time   `json:"periodStart"`
	PeriodEnd          time.Time   `json:"periodEnd"`
	GeneratedAt        time.Time   `json:"generatedAt"`
}

// GetUsage returns the current period's usage.
//
// GET /api/v1/payment/usage
func (s *PaymentService) GetUsage(ctx context.Context) (Usage, error) {
	return get[Usage](ctx, s.core, "Payment.GetUsage", "/api/v1/payment/usage")
}

// CreateCheckoutRequest names the plan to buy: PlanTypePro or PlanTypeEnterprise.
type CreateCheckoutRequest struct {
	PlanType PlanType `json:"planType"`
}

// Checkout is a purchase that waits for a person to open CheckoutURL.
type Checkout struct {
	CheckoutID  string `json:"checkoutId"`
	CheckoutURL string `json:"checkoutUrl"`
	ProductID   string `json:"productId"`
	ProductName string `json:"productName"`
}

// CreateCheckout begins a purchase.
//
// POST /api/v1/payment/checkout
func (s *PaymentService) CreateCheckout(ctx context.Context, req CreateCheckoutRequest) (Checkout, error) {
	return fetch[Checkout](ctx, s.core, Request{
		Operation: "Payment.CreateCheckout", Method: http.MethodPost, Route: "/api/v1/payment/checkout",
		Body: req, Effect: EffectUnsafe, invalid: require("PlanType", string(req.PlanType)),
	})
}

// Portal is a link to the billing portal. It lets anyone in until it expires.
type Portal struct {
	PortalURL string    `json:"portalUrl" secret:"true"`
	ExpiresAt time.Time `json:"expiresAt"`
}

// GetPortalURL returns a link that is good for an hour.
//
// GET /api/v1/payment/portal
func (s *PaymentService) GetPortalURL(ctx context.Context) (Portal, error) {
	return get[Portal](ctx, s.core, "Payment.GetPortalURL", "/api/v1/payment/portal")
}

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
