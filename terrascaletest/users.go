package terrascaletest

import (
	"slices"
	"strings"
	"time"
)

type user struct {
	UserID      string      `json:"userId"`
	Email       string      `json:"email"`
	Name        string      `json:"name"`
	AvatarURL   *string     `json:"avatarUrl"`
	Status      string      `json:"status"`
	Preferences preferences `json:"preferences"`
	LastLoginAt *time.Time  `json:"lastLoginAt"`
	CreatedAt   time.Time   `json:"createdAt"`
	UpdatedAt   time.Time   `json:"updatedAt"`

	password string
	personal *organization
	factors  []*factor
	verifyBy time.Time // when the last verification code expires
}

type preferences struct {
	Theme                string `json:"theme"`
	Timezone             string `json:"timezone"`
	NotificationsEnabled bool   `json:"notificationsEnabled"`
	DefaultRegion        string `json:"defaultRegion"`
}

func (s *Server) newUser(email, password, name string) *user {
	now := s.Now()
	u := &user{
		UserID: s.newID("usr"), Email: email, Name: name, Status: "active", CreatedAt: now, UpdatedAt: now,
		Preferences: preferences{"system", "UTC", true, "us-east-1"}, password: password,
	}
	s.users[u.UserID] = u
	u.personal = s.newOrganization(u, "Personal")
	return u
}

func (s *state) userByEmail(email string) *user {
	for _, u := range s.users {
		if strings.EqualFold(u.Email, email) {
			return u
		}
	}
	return nil
}

func getUser(c *call) reply {
	return ok(struct {
		*user
		Role role `json:"role"`
	}{c.user, c.org.member(c.user.UserID).Role})
}

type updateUserBody struct {
	Name      *string `json:"name"`
	AvatarURL *string `json:"avatarUrl"`
}

func updateUser(c *call, body updateUserBody) reply {
	setIfGiven(&c.user.Name, body.Name)
	if body.AvatarURL != nil {
		c.user.AvatarURL = orNull(*body.AvatarURL)
	}
	c.user.UpdatedAt = c.now
	return getUser(c)
}

type updatePreferencesBody struct {
	Theme                *string `json:"theme"`
	Timezone             *string `json:"timezone"`
	NotificationsEnabled *bool   `json:"notificationsEnabled"`
	DefaultRegion        *string `json:"defaultRegion"`
}

func updatePreferences(c *call, body updatePreferencesBody) reply {
	if body.Theme != nil && !slices.Contains([]string{"light", "dark", "system"}, *body.Theme) {
		return badRequest("The theme must be light, dark or system")
	}
	p := &c.user.Preferences
	setIfGiven(&p.Theme, body.Theme)
	setIfGiven(&p.Timezone, body.Timezone)
	setIfGiven(&p.NotificationsEnabled, body.NotificationsEnabled)
	setIfGiven(&p.DefaultRegion, body.DefaultRegion)
	c.user.UpdatedAt = c.now
	return getUser(c)
}
