package terrascaletest

import (
	"crypto/rand"
	"encoding/json"
	"time"
)

func health(status string) func(*call) reply {
	return func(*call) reply { return ok(map[string]string{"status": status}) }
}

type plan struct {
	PlanID      string      `json:"planId"`
	Name        string      `json:"name"`
	PlanType    string      `json:"planType"`
	Description string      `json:"description"`
	Monthly     int         `json:"monthlyPriceCents"`
	Yearly      int         `json:"yearlyPriceCents"`
	Currency    string      `json:"currency"`
	TrialDays   int         `json:"trialDays"`
	IsActive    bool        `json:"isActive"`
	SortOrder   int         `json:"sortOrder"`
	Features    []feature   `json:"features"`
	Limits      *planLimits `json:"limits"`
}

type feature struct {
	Name     string `json:"name"`
	Included bool   `json:"included"`
}

type planLimits struct {
	MaxDatabases        int     `json:"maxDatabases"`
	MaxStorageGB        float64 `json:"maxStorageGb"`
	MaxRequestsPerMonth int     `json:"maxRequestsPerMonth"`
	MaxTeamMembers      int     `json:"maxTeamMembers"`
}

// plans returns made-up plans, since a test mustn't rely on the vendor's prices.
func plans() []plan {
	support := func(included bool) []feature { return []feature{{"Support", included}} }
	return []plan{
		{"plan_free", "Free", "free", "Test plan", 0, 0, "USD", 0, true, 1, support(false), &planLimits{3, 0.5, 20_000, 1}},
		{"plan_pro", "Pro", "pro", "Test plan", 1999, 19990, "USD", 7, true, 2, support(true), &planLimits{20, 50, 2_000_000, 20}},
		{"plan_enterprise", "Enterprise", "enterprise", "Test plan", 0, 0, "USD", 0, true, 3, support(true), nil},
	}
}

func planOfType(planType string) plan {
	for _, p := range plans() {
		if p.PlanType == planType {
			return p
		}
	}
	return plan{}
}

func listPlans(*call) reply { return ok(plans()) }

func getPlan(c *call) reply {
	for _, p := range plans() {
		if p.PlanID == c.args["planId"] {
			return ok(p)
		}
	}
	return notFound("Plan")
}

// period returns the billing period, which is the calendar month.
func (c *call) period() (start, end time.Time) {
	start = time.Date(c.now.Year(), c.now.Month(), 1, 0, 0, 0, 0, time.UTC)
	return start, start.AddDate(0, 1, 0)
}

type money struct {
	Amount   int    `json:"amount"`
	Currency string `json:"currency"`
}

type price struct {
	ID string `json:"id"`
	money
	Type     string `json:"type"`
	Interval string `json:"recurringInterval"`
}

type benefit struct {
	ID          string `json:"id"`
	Type        string `json:"type"`
	Description string `json:"description"`
}

type product struct {
	ID          string    `json:"id"`
	Name        string    `json:"name"`
	Description string    `json:"description"`
	Interval    string    `json:"recurringInterval"`
	Prices      []price   `json:"prices"`
	Benefits    []benefit `json:"benefits"`
}

type order struct {
	ID     string `json:"id"`
	Status string `json:"status"`
	Paid   bool   `json:"paid"`
	money
	InvoiceNumber string    `json:"invoiceNumber"`
	InvoicePDFURL string    `json:"invoicePdfUrl"`
	CreatedAt     time.Time `json:"createdAt"`
}

const billingSite = "https://billing.invalid/"

func getPayment(c *call) reply {
	p := planOfType(c.org.Plan)
	id := c.org.OrganizationID
	start, end := c.period()
	due := money{p.Monthly, p.Currency}
	return ok(struct {
		OrganizationID string `json:"organizationId"`
		SubscriptionID string `json:"subscriptionId"`
		Status         string `json:"status"`
		PlanName       string `json:"planName"`
		money
		Start       time.Time  `json:"currentPeriodStart"`
		End         time.Time  `json:"currentPeriodEnd"`
		TrialStart  *time.Time `json:"trialStart"`
		TrialEnd    *time.Time `json:"trialEnd"`
		Cancel      bool       `json:"cancelAtPeriodEnd"`
		Product     product    `json:"product"`
		LatestOrder order      `json:"latestOrder"`
	}{
		OrganizationID: id, SubscriptionID: "sub_" + id, Status: "active", PlanName: p.Name, money: due, Start: start, End: end,
		Product: product{
			"prod_" + p.PlanType, p.Name, p.Description, "month",
			[]price{{"price_" + p.PlanType, due, "recurring", "month"}}, []benefit{{"ben_storage", "feature", "Storage"}},
		},
		LatestOrder: order{"ord_" + id, "completed", true, due, start.Format("2006-01"), billingSite + "invoice.pdf", start},
	})
}

func getSubscription(c *call) reply {
	_, end := c.period()
	return ok(struct {
		Status    string    `json:"status"`
		IsActive  bool      `json:"isActive"`
		IsTrial   bool      `json:"isTrial"`
		PlanType  string    `json:"planType"`
		ExpiresAt time.Time `json:"expiresAt"`
	}{"active", true, false, c.org.Plan, end})
}

func getUsage(c *call) reply {
	start, end := c.period()
	databases := valuesWhere(c.databases, func(db *database) bool { return db.org == c.org })
	bytes := 0
	for _, db := range databases {
		bytes += db.Usage.StorageBytes
	}
	return ok(struct {
		Databases    int         `json:"databaseCount"`
		StorageGB    float64     `json:"totalStorageGb"`
		Requests     int64       `json:"totalRequests"`
		Cost         json.Number `json:"totalCost"`
		BillingStart time.Time   `json:"billingPeriodStart"`
		BillingEnd   time.Time   `json:"billingPeriodEnd"`
		Start        time.Time   `json:"periodStart"`
		End          time.Time   `json:"periodEnd"`
		GeneratedAt  time.Time   `json:"generatedAt"`
	}{len(databases), float64(bytes) / (1 << 30), c.org.requests, "0.00", start, end, start, end, c.now})
}

type checkoutBody struct {
	PlanType string `json:"planType"`
}

func checkout(c *call, body checkoutBody) reply {
	if body.PlanType != "pro" && body.PlanType != "enterprise" {
		return badRequest("The plan type must be pro or enterprise")
	}
	id := c.newID("chk")
	return ok(map[string]string{
		"checkoutId": id, "checkoutUrl": billingSite + id,
		"productId": "prod_" + body.PlanType, "productName": planOfType(body.PlanType).Name,
	})
}

func getPortal(c *call) reply {
	return ok(struct {
		URL       string    `json:"portalUrl"`
		ExpiresAt time.Time `json:"expiresAt"`
	}{billingSite + rand.Text(), c.now.Add(time.Hour)})
}
