package terrascaletest

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

type organization struct {
	OrganizationID string    `json:"organizationId"`
	Name           string    `json:"name"`
	Slug           string    `json:"slug"`
	OwnerUserID    string    `json:"ownerUserId"`
	Plan           string    `json:"plan"`
	Status         string    `json:"status"`
	BillingEmail   string    `json:"billingEmail"`
	CreatedAt      time.Time `json:"createdAt"`
	UpdatedAt      time.Time `json:"updatedAt"`
	Settings       settings  `json:"settings"`

	members        []*member
	requests       int64
	windowSecond   int64 // the Unix second that windowRequests counts, for the rate limit
	windowRequests int
}

type settings struct {
	MaxDatabases   int      `json:"maxDatabases"`
	MaxAPIKeys     int      `json:"maxApiKeys"`
	MaxMembers     int      `json:"maxMembers"`
	AllowedRegions []string `json:"allowedRegions"`
	RequireMFA     bool     `json:"requireMfa"`
	SSOEnabled     bool     `json:"ssoEnabled"`
}

func (s *Server) newOrganization(owner *user, name string) *organization {
	id := s.newID("org")
	now := s.Now()
	o := &organization{
		OrganizationID: id, Name: name, Slug: s.newSlug(name), OwnerUserID: owner.UserID,
		Plan: "free", Status: "active", BillingEmail: owner.Email, CreatedAt: now, UpdatedAt: now,
		Settings: settings{MaxDatabases: 3, MaxAPIKeys: 10, MaxMembers: 5},
	}
	o.join(owner, roleOwner, now)
	s.organizations[id] = o
	s.slugs[o.Slug] = true
	return o
}

// newSlug makes a slug of name, and adds a number if that slug is taken.
func (s *state) newSlug(name string) string {
	words := strings.FieldsFunc(strings.ToLower(name), func(r rune) bool {
		isLetter := r >= 'a' && r <= 'z'
		isDigit := r >= '0' && r <= '9'
		return !isLetter && !isDigit
	})
	slug := cmp.Or(strings.Join(words, "-"), "organization")
	for s.slugs[slug] {
		slug += "-" + strconv.Itoa(s.serial)
	}
	return slug
}

func checkOrganizationName(name string) reply {
	if n := utf8.RuneCountInString(name); n < 2 || n > 100 {
		return badRequest("The name must have 2 to 100 characters")
	}
	return reply{}
}

type createOrganizationBody struct {
	Name         string `json:"name"`
	Slug         string `json:"slug"`
	BillingEmail string `json:"billingEmail"`
}

func createOrganization(c *call, body createOrganizationBody) reply {
	if refusal := checkOrganizationName(body.Name); refusal.refused() {
		return refusal
	}
	if c.slugs[body.Slug] {
		return problem(http.StatusConflict, "The slug is in use")
	}
	o := c.newOrganization(c.user, body.Name)
	delete(c.slugs, o.Slug)
	o.Slug = cmp.Or(body.Slug, o.Slug)
	o.BillingEmail = cmp.Or(body.BillingEmail, o.BillingEmail)
	c.slugs[o.Slug] = true
	return created(o)
}

func listOrganizations(c *call) reply {
	type membership struct {
		ID       string     `json:"organizationId"`
		Name     string     `json:"organizationName"`
		Role     role       `json:"role"`
		JoinedAt *time.Time `json:"joinedAt"`
	}
	var list []membership
	for _, id := range slices.Sorted(maps.Keys(c.organizations)) {
		if m := c.organizations[id].member(c.user.UserID); m != nil {
			list = append(list, membership{id, c.organizations[id].Name, m.Role, m.JoinedAt})
		}
	}
	return ok(map[string][]membership{"organizations": list})
}

func getOrganization(c *call) reply { return ok(c.org) }

type updateOrganizationBody struct {
	Name         *string `json:"name"`
	BillingEmail *string `json:"billingEmail"`
	Settings     struct {
		MaxDatabases   *int      `json:"maxDatabases"`
		MaxAPIKeys     *int      `json:"maxApiKeys"`
		MaxMembers     *int      `json:"maxMembers"`
		AllowedRegions *[]string `json:"allowedRegions"`
		RequireMFA     *bool     `json:"requireMfa"`
		SSOEnabled     *bool     `json:"ssoEnabled"`
	} `json:"settings"`
}

func updateOrganization(c *call, body updateOrganizationBody) reply {
	o := c.org
	if refusal := checkOrganizationName(*cmp.Or(body.Name, &o.Name)); refusal.refused() {
		return refusal
	}
	setIfGiven(&o.Name, body.Name)
	setIfGiven(&o.BillingEmail, body.BillingEmail)
	setIfGiven(&o.Settings.RequireMFA, body.Settings.RequireMFA) // the others aren't documented as writable
	o.UpdatedAt = c.now
	return ok(o)
}

func deleteOrganization(c *call) reply {
	if c.org == c.user.personal {
		return badRequest("A personal organization can't be deleted")
	}
	delete(c.organizations, c.org.OrganizationID)
	delete(c.slugs, c.org.Slug)
	maps.DeleteFunc(c.keys, func(_ string, k *apiKey) bool { return k.org == c.org })
	for _, db := range c.databases {
		if db.org == c.org {
			c.dropDatabase(db)
		}
	}
	return noContent()
}
