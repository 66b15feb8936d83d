package terrascaletest

import (
	"cmp"
	"net/http"
	"slices"
	"strings"
	"time"
)

type role string

const (
	roleReadOnly role = "readonly"
	roleMember   role = "member"
	roleAdmin    role = "admin"
	roleOwner    role = "owner"
)

// rank orders the roles from the least powerful up. It is -1 for an unknown role.
func (r role) rank() int {
	return slices.Index([]role{roleReadOnly, roleMember, roleAdmin, roleOwner}, r)
}

func (r role) atLeast(least role) bool { return r.rank() >= least.rank() }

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

// member returns the user's membership of o. It is nil if there is none, or if o is nil.
func (o *organization) member(userID string) *member {
	if o == nil {
		return nil
	}
	for _, m := range o.members {
		if m.UserID != nil && *m.UserID == userID {
			return m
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
	m.UserID = &u.UserID
	m.Name = &u.Name
	m.Status = "active"
	m.JoinedAt = &now
	m.Role = cmp.Or(r, m.Role, roleMember)
}

func listMembers(c *call) reply { return ok(map[string][]*member{"members": c.org.members}) }

type roleBody struct {
	Role role `json:"role"`
}

// checkRole refuses a role that is unknown, or higher than the caller's own.
func (c *call) checkRole(r role) reply {
	if r.rank() < 0 {
		return badRequest("The role must be owner, admin, member or readonly")
	}
	return c.requireRole(r)
}

type inviteBody struct {
	Email string `json:"email"`
	roleBody
}

func invite(c *call, body inviteBody) reply {
	body.Role = cmp.Or(body.Role, roleMember)
	refusal := c.checkRole(body.Role)
	switch {
	case refusal.refused():
		return refusal
	case !isValidEmail(body.Email):
		return badRequest("The email address is malformed")
	case c.org.memberByEmail(body.Email) != nil:
		return problem(http.StatusConflict, "Already a member or invited")
	}
	m := &member{Email: body.Email, Role: body.Role, Status: "pending", InvitedAt: new(c.now), InvitedBy: &c.user.UserID}
	c.org.members = append(c.org.members, m)
	c.inbox = append(c.inbox, Email{To: body.Email, Kind: EmailKindInvitation})
	return created(m)
}

// changeMember gives the role next to the member that the path names, or removes the member
// if next is empty.
func (c *call) changeMember(next role) (*member, reply) {
	m := c.org.member(c.args["memberId"])
	if m == nil {
		return nil, notFound("Member")
	}
	if refusal := c.requireRole(m.Role); refusal.refused() {
		return nil, refusal
	}
	if next == "" && c.users[*m.UserID].personal == c.org {
		return nil, badRequest("Nobody can be removed from their personal organization")
	}
	if m.Role == roleOwner && next != roleOwner {
		successor := c.org.ownerOtherThan(m)
		if successor == nil {
			return nil, badRequest("An organization must always have an owner")
		}
		if c.org.OwnerUserID == *m.UserID {
			c.org.OwnerUserID = *successor.UserID
		}
	}
	m.Role = next
	if next == "" {
		c.org.members = slices.DeleteFunc(c.org.members, func(other *member) bool { return other == m })
	}
	return m, reply{}
}

// ownerOtherThan returns another owner than m, or nil. An owner who is only invited doesn't count.
func (o *organization) ownerOtherThan(m *member) *member {
	for _, other := range o.members {
		isActiveOwner := other.Role == roleOwner && other.UserID != nil
		if isActiveOwner && other != m {
			return other
		}
	}
	return nil
}

func updateMember(c *call, body roleBody) reply {
	if refusal := c.checkRole(body.Role); refusal.refused() {
		return refusal
	}
	m, refusal := c.changeMember(body.Role)
	if refusal.refused() {
		return refusal
	}
	return ok(m)
}

func removeMember(c *call) reply {
	isLeaving := c.args["memberId"] == c.user.UserID
	refusal := c.requireRole(roleAdmin)
	if refusal.refused() && !isLeaving {
		return refusal
	}
	if _, refusal := c.changeMember(""); refusal.refused() {
		return refusal
	}
	return noContent()
}
