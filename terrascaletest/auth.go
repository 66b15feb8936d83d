package terrascaletest

import (
	"crypto/rand"
	"net/http"
	"time"
)

const (
	refreshLifetime = 7 * 24 * time.Hour
	codeLifetime    = 10 * time.Minute
)

// grant is what a refresh token or a reset token stands for.
type grant struct {
	user    *user
	orgID   string
	expires time.Time
}

// pendingLogin is a login that waits for a code. If code is set, it waits for that
// emailed verification code, and otherwise for an MFA code.
type pendingLogin struct {
	user    *user
	code    string
	expires time.Time
}

type tokenPair struct {
	AccessToken  string `json:"accessToken"`
	RefreshToken string `json:"refreshToken"`
	ExpiresIn    int    `json:"expiresIn"`
}

type authResponse struct {
	tokenPair
	UserID        string   `json:"userId"`
	Email         string   `json:"email"`
	Name          string   `json:"name"`
	AvatarURL     *string  `json:"avatarUrl"`
	PersonalOrgID string   `json:"personalOrgId"`
	Permissions   []string `json:"permissions"`
	Roles         []role   `json:"roles"`
}

func (c *call) issueTokens(u *user, org *organization) authResponse {
	refreshToken := "rt_" + rand.Text()
	c.refreshTokens[refreshToken] = grant{user: u, orgID: org.OrganizationID, expires: c.now.Add(refreshLifetime)}
	r := org.member(u.UserID).Role
	permissions := []string{string(readItems)}
	if r.atLeast(roleMember) {
		permissions = append(permissions, string(writeItems))
	}
	return authResponse{
		tokenPair:     tokenPair{AccessToken: c.signJWT(u, org), RefreshToken: refreshToken, ExpiresIn: int(c.tokenLifetime.Seconds())},
		UserID:        u.UserID,
		Email:         u.Email,
		Name:          u.Name,
		AvatarURL:     u.AvatarURL,
		PersonalOrgID: u.personal.OrganizationID,
		Permissions:   permissions,
		Roles:         []role{r},
	}
}

func (c *call) logIn(u *user) authResponse {
	u.LastLoginAt = new(c.now)
	return c.issueTokens(u, u.personal)
}

type pendingInfo struct {
	Token     string            `json:"pendingAuthenticationToken"`
	Email     string            `json:"email,omitempty"`
	Factors   []offeredFactor   `json:"availableFactors,omitempty"`
	Challenge *offeredChallenge `json:"challenge,omitempty"`
}

type offeredFactor struct {
	ID   string `json:"id"`
	Type string `json:"type"`
}

type offeredChallenge struct {
	ID        string    `json:"id"`
	FactorID  string    `json:"factorId"`
	ExpiresAt time.Time `json:"expiresAt"`
}

type loginResult struct {
	Status       string        `json:"status"`
	AuthResponse *authResponse `json:"authResponse,omitempty"`
	PendingInfo  *pendingInfo  `json:"pendingInfo,omitempty"`
}

type loginBody struct {
	Email    string `json:"email"`
	Password string `json:"password"`
}

func login(c *call, body loginBody) reply {
	u := c.userByEmail(body.Email)
	switch {
	case u == nil || u.password != body.Password:
		return respond(http.StatusUnauthorized, loginResult{Status: "InvalidCredentials"})
	case u.Status == "pending":
		token := c.startEmailVerification(u)
		return ok(loginResult{Status: "EmailVerificationRequired", PendingInfo: &pendingInfo{Token: token, Email: u.Email}})
	case len(u.factors) == 0:
		response := c.logIn(u)
		return ok(loginResult{Status: "Success", AuthResponse: &response})
	}
	info := c.beginMFALogin(u)
	return ok(loginResult{Status: "MfaRequired", PendingInfo: info})
}

// beginMFALogin adds a pending login for u, and challenges the first of u's factors.
func (c *call) beginMFALogin(u *user) *pendingInfo {
	info := &pendingInfo{Token: "pat_" + rand.Text()}
	c.pending[info.Token] = &pendingLogin{user: u, expires: c.now.Add(codeLifetime)}
	for _, f := range u.factors {
		info.Factors = append(info.Factors, offeredFactor{f.ID, f.Type})
	}
	ch := c.openChallenge(u.factors[0])
	info.Challenge = &offeredChallenge{ch.ChallengeID, ch.factor.ID, ch.ExpiresAt}
	return info
}

type refreshBody struct {
	RefreshToken string `json:"refreshToken"`
}

func refresh(c *call, body refreshBody) reply {
	g, known := c.refreshTokens[body.RefreshToken]
	delete(c.refreshTokens, body.RefreshToken)
	org := c.organizations[g.orgID]
	isValid := known && c.now.Before(g.expires)
	if !isValid || org.member(g.user.UserID) == nil {
		return problem(http.StatusUnauthorized, "Invalid or expired refresh token")
	}
	return ok(c.issueTokens(g.user, org).tokenPair)
}

type switchOrganizationBody struct {
	OrganizationID string `json:"organizationId"`
}

func switchOrganization(c *call, body switchOrganizationBody) reply {
	org := c.organizations[body.OrganizationID]
	if org.member(c.user.UserID) == nil {
		return problem(http.StatusForbidden, "Not a member of this organization")
	}
	if org.Settings.RequireMFA && len(c.user.factors) == 0 {
		return problem(http.StatusForbidden, "This organization requires MFA")
	}
	return ok(c.issueTokens(c.user, org))
}
