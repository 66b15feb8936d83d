package terrascale

import (
	"cmp"
	"context"
	"net/http"
	"time"

	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/sanitize"
	"github.com/terrascale-go/terrascale/internal/transport"
)

const (
	organizationsRoute = "/api/v1/organizations"
	organizationRoute  = organizationsRoute + "/{organizationId}"
)

// OrganizationsService manages organizations and their members. To work in
// one, call [AuthService.SwitchOrganization].
type OrganizationsService struct{ core *core }

// OrganizationStatus is the state of an organization.
type OrganizationStatus string

// The documented organization statuses.
const (
	OrganizationStatusActive    OrganizationStatus = "active"
	OrganizationStatusSuspended OrganizationStatus = "suspended"
	OrganizationStatusDeleted   OrganizationStatus = "deleted"
)

// Organization owns databases and API keys.
type Organization struct {
	OrganizationID string               `json:"organizationId"`
	Name           string               `json:"name"`
	Slug           string               `json:"slug"`
	OwnerUserID    string               `json:"ownerUserId"`
	Plan           PlanType             `json:"plan"`
	Status         OrganizationStatus   `json:"status"`
	BillingEmail   string               `json:"billingEmail"`
	Settings       OrganizationSettings `json:"settings"`
	CreatedAt      time.Time            `json:"createdAt"`
	UpdatedAt      time.Time            `json:"updatedAt"`
}

// OrganizationSettings are an organization's quotas and policies.
type OrganizationSettings struct {
	MaxDatabases int `json:"maxDatabases"`
	MaxAPIKeys   int `json:"maxApiKeys"`
	MaxMembers   int `json:"maxMembers"`
	// AllowedRegions is nil where the server names no restriction.
	AllowedRegions []string `json:"allowedRegions"`
	RequireMFA     bool     `json:"requireMfa"`
	SSOEnabled     bool     `json:"ssoEnabled"`
}

// Membership is the logged-in user's place in one organization.
type Membership struct {
	OrganizationID   string    `json:"organizationId"`
	OrganizationName string    `json:"organizationName"`
	Role             Role      `json:"role"`
	JoinedAt         time.Time `json:"joinedAt"`
}

// CreateOrganizationRequest describes a new organization. Only Name, of 2 to
// 100 characters, is required.
type CreateOrganizationRequest struct {
	Name         string `json:"name"`
	Slug         string `json:"slug,omitempty"`
	BillingEmail string `json:"billingEmail,omitempty"`
}

// Create makes an organization that the user owns.
//
// POST /api/v1/organizations
func (s *OrganizationsService) Create(ctx context.Context, req CreateOrganizationRequest) (Organization, error) {
	return fetch[Organization](ctx, s.core, Request{
		Operation: "Organizations.Create", Method: http.MethodPost, Route: organizationsRoute,
		Body: req, Effect: EffectUnsafe, invalid: require("Name", req.Name),
	})
}

// List returns every organization that the user belongs to.
//
// GET /api/v1/organizations
func (s *OrganizationsService) List(ctx context.Context) ([]Membership, error) {
	reply, err := get[struct {
		Organizations []Membership `json:"organizations"`
	}](ctx, s.core, "Organizations.List", organizationsRoute)
	return reply.Organizations, err
}

// Get returns one organization.
//
// GET /api/v1/organizations/{organizationId}
func (s *OrganizationsService) Get(ctx context.Context, organizationID string) (Organization, error) {
	return get[Organization](ctx, s.core, "Organizations.Get", organizationRoute, organizationID)
}

// UpdateOrganizationRequest changes the fields that are set.
type UpdateOrganizationRequest struct {
	Name         *string                    `json:"name,omitzero"`
	BillingEmail *string                    `json:"billingEmail,omitzero"`
	Settings     OrganizationSettingsUpdate `json:"settings,omitzero"`
}

// OrganizationSettingsUpdate changes the settings that are set. The vendor
// documents only RequireMFA as writable; the service may ignore or refuse the rest.
type OrganizationSettingsUpdate struct {
	// MaxDatabases, MaxAPIKeys and MaxMembers are not documented as writable.
	MaxDatabases *int `json:"maxDatabases,omitzero"`
	MaxAPIKeys   *int `json:"maxApiKeys,omitzero"`
	MaxMembers   *int `json:"maxMembers,omitzero"`
	// AllowedRegions is not documented as writable. It is sent unless it is nil.
	AllowedRegions []string `json:"allowedRegions,omitzero"`
	// RequireMFA binds all members.
	RequireMFA *bool `json:"requireMfa,omitzero"`
	// SSOEnabled is not documented as writable.
	SSOEnabled *bool `json:"ssoEnabled,omitzero"`
}

// Update changes an organization.
//
// PUT /api/v1/organizations/{organizationId}
func (s *OrganizationsService) Update(ctx context.Context, organizationID string, req UpdateOrganizationRequest) (Organization, error) {
	return fetch[Organization](ctx, s.core, Request{
		Operation: "Organizations.Update", Method: http.MethodPut, Route: organizationRoute, Args: []string{organizationID},
		Body: req, Effect: EffectIdempotent,
	})
}

// Delete marks an organization as deleted. Only an owner may.
//
// DELETE /api/v1/organizations/{organizationId}
func (s *OrganizationsService) Delete(ctx context.Context, organizationID string) error {
	return s.core.remove(ctx, "Organizations.Delete", organizationRoute, organizationID)
}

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
		Body: req, Effect: EffectIdempotent, invalid: cmp.Or(requireMemberID(memberID), require("Role", string(req.Role))),
	})
}

// RemoveMember takes a user out of an organization. memberID is the [Member]'s
// UserID. Anyone may remove themselves, except the last owner. The API documents
// no way to withdraw an invitation.
//
// DELETE /api/v1/organizations/{organizationId}/members/{memberId}
func (s *OrganizationsService) RemoveMember(ctx context.Context, organizationID, memberID string) error {
	return s.core.do(ctx, Request{
		Operation: "Organizations.RemoveMember", Method: http.MethodDelete, Route: memberRoute, Args: []string{organizationID, memberID},
		Effect: EffectDelete, invalid: requireMemberID(memberID),
	}, transport.Empty())
}

func requireMemberID(id string) error {
	if id == "" {
		return operr.Invalid("the member's ID is empty; an invitation has no ID yet, and gets one when it is accepted")
	}
	return nil
}
