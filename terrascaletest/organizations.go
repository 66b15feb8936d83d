package terrascaletest

import (
	"cmp"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"
	"unicode/utf8"
)

type role string

const (
	roleReadOnly role = "readonly"
	roleMember   role = "member"
	roleAdmin    role = "admin"
	roleOwner    role = "owner"
)

// rank is -1 for an unknown role.
func (r role) rank() int {
	return slices.Index([]role{roleReadOnly, roleMember, roleAdmin, roleOwner}, r)
}

func (r role) atLeast(least role) bool { return r.rank() >= least.rank() }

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

	members  []*member
	requests int64
	second   int64 // the rate limit's window
	inSecond int
}

type settings struct {
	MaxDatabases   int      `json:"maxDatabases"`
	MaxAPIKeys     int      `json:"maxApiKeys"`
	MaxMembers     int      `json:"maxMembers"`
	AllowedRegions []string `json:"allowedRegions"`
	RequireMFA     bool     `json:"requireMfa"`
	SSOEnabled     bool     `json:"ssoEnabled"`
}

type member struct {
	UserID    *string    `json:"userId"`
	Email     string     `json:"email"`
	Name      *string    `json:"name"`
	Role      role       `json:"role"`
	Status    string     `json:"status"`
	JoinedAt  *time.Time `json:"joinedAt"`
	InvitedAt *time.Time `json:"invitedAt"`
	InvitedBy *string    `json:"invitedBy"`
}

// member is nil for a user who isn't in o, and for an organization that is nil.
func (o *organization) member(userID string) *member {
	if o != nil {
		for _, m := range o.members {
			if m.UserID != nil && *m.UserID == userID {
				return m
			}
		}
	}
	return nil
}

func (o *organization) memberByEmail(email string) *member {
	for _, m := range o.members {
		if strings.EqualFold(m.Email, email) {
			return m
		}
	}
	return nil
}

// join makes u an active member, which accepts an invitation if there is one.
func (o *organization) join(u *user, r role, now time.Time) {
	m := o.memberByEmail(u.Email)
	if m == nil {
		m = &member{Email: u.Email}
		o.members = append(o.members, m)
	}
	m.UserID, m.Name, m.Status, m.JoinedAt, m.Role = &u.UserID, &u.Name, "active", &now, cmp.Or(r, m.Role, roleMember)
}

func (s *Server) newOrganization(owner *user, name string) *organization {
	id, now := s.newID("org"), s.Now()
	o := &organization{
		OrganizationID: id, Name: name, Slug: strings.ReplaceAll(id, "_", "-"), OwnerUserID: owner.UserID,
		Plan: "free", Status: "active", BillingEmail: owner.Email, CreatedAt: now, UpdatedAt: now,
		Settings: settings{MaxDatabases: 3, MaxAPIKeys: 10, MaxMembers: 5},
	}
	o.join(owner, roleOwner, now)
	s.organizations[id] = o
	return o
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
	for _, o := range c.organizations {
		if o.Slug == body.Slug {
			return problem(http.StatusConflict, "The slug is in use")
		}
	}
	o := c.newOrganization(c.user, body.Name)
	o.Slug, o.BillingEmail = cmp.Or(body.Slug, o.Slug), cmp.Or(body.BillingEmail, o.BillingEmail)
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
	set(&o.Name, body.Name)
	set(&o.BillingEmail, body.BillingEmail)
	set(&o.Settings.MaxDatabases, body.Settings.MaxDatabases)
	set(&o.Settings.MaxAPIKeys, body.Settings.MaxAPIKeys)
	set(&o.Settings.MaxMembers, body.Settings.MaxMembers)
	set(&o.Settings.AllowedRegions, body.Settings.AllowedRegions)
	set(&o.Settings.RequireMFA, body.Settings.RequireMFA)
	set(&o.Settings.SSOEnabled, body.Settings.SSOEnabled)
	o.UpdatedAt = c.now
	return ok(o)
}

func deleteOrganization(c *call) reply {
	if c.org == c.user.personal {
		return badRequest("A personal organization can't be deleted")
	}
	delete(c.organizations, c.org.OrganizationID)
	maps.DeleteFunc(c.keys, func(_ string, k *apiKey) bool { return k.org == c.org })
	for _, db := range c.databases {
		if db.org == c.org {
			c.dropDatabase(db)
		}
	}
	return noContent()
}

func listMembers(c *call) reply { return ok(map[string][]*member{"members": c.org.members}) }

type roleBody struct {
	Role role `json:"role"`
}

func checkRole(r role) reply {
	if r.rank() < 0 || r == roleOwner {
		return badRequest("The role must be admin, member or readonly")
	}
	return reply{}
}

type inviteBody struct {
	Email string `json:"email"`
	roleBody
}

func invite(c *call, body inviteBody) reply {
	body.Role = cmp.Or(body.Role, roleMember)
	switch refusal := checkRole(body.Role); {
	case refusal.refused():
		return refusal
	case !validEmail(body.Email):
		return badRequest("The email address is malformed")
	case c.org.memberByEmail(body.Email) != nil:
		return problem(http.StatusConflict, "Already a member or invited")
	}
	m := &member{Email: body.Email, Role: body.Role, Status: "pending", InvitedAt: new(c.now), InvitedBy: &c.user.UserID}
	c.org.members = append(c.org.members, m)
	c.inbox = append(c.inbox, Email{To: body.Email, Kind: EmailKindInvitation})
	return created(m)
}

// changeableMember is the member that the path names.
func (c *call) changeableMember() (*member, reply) {
	switch m := c.org.member(c.args["memberId"]); {
	case m == nil:
		return nil, notFound("Member")
	case m.Role == roleOwner:
		return nil, problem(http.StatusForbidden, "The owner can't be changed or removed")
	default:
		return m, reply{}
	}
}

func updateMember(c *call, body roleBody) reply {
	m, refusal := c.changeableMember()
	if !refusal.refused() {
		refusal = checkRole(body.Role)
	}
	if refusal.refused() {
		return refusal
	}
	m.Role = body.Role
	return ok(m)
}

func removeMember(c *call) reply {
	m, refusal := c.changeableMember()
	if refusal.refused() {
		return refusal
	}
	c.org.members = slices.DeleteFunc(c.org.members, func(other *member) bool { return other == m })
	return noContent()
}
