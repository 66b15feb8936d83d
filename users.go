package terrascale

import (
	"context"
	"net/http"
	"time"
)

// UsersService reads and updates the logged-in user.
type UsersService struct{ core *core }

// UserStatus is the state of an account.
type UserStatus string

// The documented user statuses.
const (
	UserStatusActive    UserStatus = "active"
	UserStatusPending   UserStatus = "pending"
	UserStatusSuspended UserStatus = "suspended"
	UserStatusDeleted   UserStatus = "deleted"
)

// Theme is the dashboard's colour scheme.
type Theme string

// The documented themes.
const (
	ThemeLight  Theme = "light"
	ThemeDark   Theme = "dark"
	ThemeSystem Theme = "system"
)

// User is an account.
type User struct {
	UserID      string      `json:"userId"`
	Email       string      `json:"email"`
	Name        string      `json:"name"`
	AvatarURL   string      `json:"avatarUrl"`
	Role        Role        `json:"role"`
	Status      UserStatus  `json:"status"`
	Preferences Preferences `json:"preferences"`
	LastLoginAt time.Time   `json:"lastLoginAt"`
	CreatedAt   time.Time   `json:"createdAt"`
	UpdatedAt   time.Time   `json:"updatedAt"`
}

// Preferences are a user's settings.
type Preferences struct {
	Theme                Theme  `json:"theme"`
	Timezone             string `json:"timezone"`
	NotificationsEnabled bool   `json:"notificationsEnabled"`
	DefaultRegion        string `json:"defaultRegion"`
}

// GetCurrentUser returns the logged-in user.
//
// GET /api/v1/users/me
func (s *UsersService) GetCurrentUser(ctx context.Context) (User, error) {
	return get[User](ctx, s.core, "Users.GetCurrentUser", "/api/v1/users/me")
}

// UpdateUserRequest changes the fields that are set, as in Name: new("Ada").
type UpdateUserRequest struct {
	Name      *string `json:"name,omitzero"`
	AvatarURL *string `json:"avatarUrl,omitzero"`
}

// UpdateCurrentUser changes the logged-in user's profile.
//
// PUT /api/v1/users/me
func (s *UsersService) UpdateCurrentUser(ctx context.Context, req UpdateUserRequest) (User, error) {
	return fetch[User](ctx, s.core, Request{
		Operation: "Users.UpdateCurrentUser", Method: http.MethodPut, Route: "/api/v1/users/me",
		Body: req, Effect: EffectIdempotent,
	})
}

// UpdatePreferencesRequest changes the fields that are set.
type UpdatePreferencesRequest struct {
	Theme                *Theme  `json:"theme,omitzero"`
	Timezone             *string `json:"timezone,omitzero"`
	NotificationsEnabled *bool   `json:"notificationsEnabled,omitzero"`
	DefaultRegion        *string `json:"defaultRegion,omitzero"`
}

// UpdatePreferences changes the logged-in user's preferences and returns them all.
//
// PUT /api/v1/users/me/preferences
func (s *UsersService) UpdatePreferences(ctx context.Context, req UpdatePreferencesRequest) (Preferences, error) {
	// The service returns the user, and a mock may return the preferences alone.
	reply, err := fetch[struct {
		Preferences
		OfUser *Preferences `json:"preferences"`
	}](ctx, s.core, Request{
		Operation: "Users.UpdatePreferences", Method: http.MethodPut, Route: "/api/v1/users/me/preferences",
		Body: req, Effect: EffectIdempotent,
	})
	if reply.OfUser != nil {
		return *reply.OfUser, err
	}
	return reply.Preferences, err
}
