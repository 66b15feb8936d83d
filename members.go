package terrascale

import (
	"context"
	"net/http"
	"time"

	"github.com/terrascale-go/terrascale/internal/sanitize"
)

const (
	membersRoute = organizationRoute + "/members"
	memberRoute  = membersRoute + "/{memberId}"
)

// Role is what a user may do in an organization.
type Role string

// The documented roles.
const (
	RoleOwner    Role = "owner"
	RoleAdmin    Role = "admin"
	RoleMember   Role = "member"
	RoleReadOnly Role = "readonly"
)

// MemberStatus says whether an invitation has been accepted.
type MemberStatus string

// The documented member statuses.
const (
	MemberStatusActive  MemberStatus = "active"
	MemberStatusPending MemberStatus = "pending"
)

// Member is a user in an organization, or an invitation. A pending one has no
// UserID, Name or JoinedAt.
type Member struct {
	UserID    string       `json:"userId"`
	Email     string       `json:"email"`
	Name      string       `json:"name"`
	Role      Role         `json:"role"`
	Status    MemberStatus `json:"status"`
	JoinedAt  time.Time    `json:"joinedAt"`
	InvitedAt time.Time    `json:"invitedAt"`
	InvitedBy string       `json:"invitedBy"`
}

// ListMembers returns every member and invitation.
//
// GET /api/v1/organizations/{organizationId}/members
func (s *OrganizationsService) ListMembers(ctx context.Context, organizationID string) ([]Member, error) {
	reply, err := get[struct {
		Members []Member `json:"members"`
	}](ctx, s.core, "Organizations.ListMembers", membersRoute, organizationID)
	return reply.Members, err
}

// AddMemberRequest describes an invitation.
type AddMemberRequest struct {
	Email string `json:"email"`
	// Role defaults to RoleMember.
	Role Role `json:"role,omitempty"`
}

// AddMember invites someone by email.
//
// POST /api/v1/organizations/{organizationId}/members
func (s *OrganizationsService) AddMember(ctx context.Context, organizationID string, req AddMemberRequest) (Member, error) {
	req.Email = sanitize.Trim(req.Email)
	return fetch[Member](ctx, s.core, Request{
		Operation: "Organizations.AddMember", Method: http.MethodPost, Route: membersRoute, Args: []string{organizationID},
		Body: req, Effect: EffectUnsafe, invalid: require("Email", req.Email),
	})
}

// UpdateMemberRequest holds a member's new role.
type UpdateMemberRequest struct {
	Role Role `json:"role"`
}

// UpdateMember changes a role. memberID is the [Member]'s UserID.
//
// PUT /api/v1/organizations/{organizationId}/members/{memberId}
func (s *OrganizationsService) UpdateMember(ctx context.Context, organizationID, memberID string, req UpdateMemberRequest) (Member, error) {
	return fetch[Member](ctx, s.core, Request{
		Operation: "Organizations.UpdateMember", Method: http.MethodPut, Route: memberRoute, Args: []string{organizationID, memberID},
		Body: req, Effect: EffectIdempotent, invalid: require("Role", string(req.Role)),
	})
}

// RemoveMember takes a user out of an organization. memberID is the [Member]'s
// UserID. Anyone may remove themselves, except the last owner.
//
// DELETE /api/v1/organizations/{organizationId}/members/{memberId}
func (s *OrganizationsService) RemoveMember(ctx context.Context, organizationID, memberID string) error {
	return s.core.remove(ctx, "Organizations.RemoveMember", memberRoute, organizationID, memberID)
}
