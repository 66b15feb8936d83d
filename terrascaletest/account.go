package terrascaletest

import (
	"crypto/rand"
	"fmt"
	"maps"
	mathrand "math/rand/v2"
	"net/http"
	"net/mail"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// EmailKind is why an email was sent.
type EmailKind string

// The emails that the server sends.
const (
	EmailKindVerification  EmailKind = "verification"
	EmailKindMFA           EmailKind = "mfa"
	EmailKindPasswordReset EmailKind = "password-reset"
	EmailKindInvitation    EmailKind = "invitation"
)

// Email is a message that the server would have sent.
type Email struct {
	To   string
	Kind EmailKind
	// Code is the code or reset token in it. An invitation has none.
	Code string `secret:"true"`
}

// Inbox returns the emails to address, oldest first.
func (s *Server) Inbox(address string) []Email {
	s.mu.Lock()
	defer s.mu.Unlock()
	var emails []Email
	for _, e := range s.inbox {
		if strings.EqualFold(e.To, address) {
			emails = append(emails, e)
		}
	}
	return emails
}

func (c *call) emailCode(u *user, kind EmailKind) string {
	code := fmt.Sprintf("%06d", mathrand.IntN(1_000_000)) //nolint:gosec // the code protects no real account
	c.inbox = append(c.inbox, Email{u.Email, kind, code})
	if kind == EmailKindVerification {
		u.verifyBy = c.now.Add(codeLifetime)
	}
	return code
}

// startEmailVerification sends a verification code and returns the token that goes with it.
func (c *call) startEmailVerification(u *user) string {
	token := "pat_" + rand.Text()
	code := c.emailCode(u, EmailKindVerification)
	c.pending[token] = &pendingLogin{u, code, c.now.Add(codeLifetime)}
	return token
}

func isValidEmail(address string) bool {
	parsed, err := mail.ParseAddress(address)
	return err == nil && parsed.Address == address
}

func isStrongPassword(p string) bool {
	const minLength = 8
	hasBothCases := strings.ContainsFunc(p, unicode.IsUpper) && strings.ContainsFunc(p, unicode.IsLower)
	hasDigit := strings.ContainsFunc(p, unicode.IsDigit)
	return utf8.RuneCountInString(p) >= minLength && hasBothCases && hasDigit
}

type signupBody struct {
	Email     string `json:"email"`
	Password  string `json:"password"`
	FirstName string `json:"firstName"`
	LastName  string `json:"lastName"`
}

func signup(c *call, body signupBody) reply {
	u := c.userByEmail(body.Email)
	switch {
	case !isValidEmail(body.Email):
		return denied(http.StatusBadRequest, "The email address is malformed")
	case !isStrongPassword(body.Password):
		return denied(http.StatusBadRequest, "The password is too weak")
	case u != nil && !u.isAbandonedSignup(c.now):
		return denied(http.StatusConflict, "The email address is in use")
	}
	if u == nil {
		u = c.newUser(body.Email, "", "")
	} else {
		// An earlier sign-up's token mustn't verify this one.
		maps.DeleteFunc(c.pending, func(_ string, p *pendingLogin) bool { return p.user == u })
	}
	u.password = body.Password
	u.Name = strings.TrimSpace(body.FirstName + " " + body.LastName)
	u.Status = "pending"
	token := c.startEmailVerification(u)
	return ok(struct {
		Success  bool `json:"success"`
		Requires bool `json:"requiresEmailVerification"`
		pendingInfo
	}{true, true, pendingInfo{Token: token, Email: u.Email}})
}

// isAbandonedSignup reports whether u never verified their address, and no longer can.
func (u *user) isAbandonedSignup(now time.Time) bool {
	return u.Status == "pending" && !now.Before(u.verifyBy)
}

type verifyEmailBody struct {
	Token string `json:"pendingAuthenticationToken"`
	Code  string `json:"code"`
}

func verifyEmail(c *call, body verifyEmailBody) reply {
	p := c.pending[body.Token]
	isAwaitingCode := p != nil && p.code != ""
	if !isAwaitingCode || p.code != body.Code || !c.now.Before(p.expires) {
		return denied(http.StatusBadRequest, "The code is wrong or has expired")
	}
	delete(c.pending, body.Token)
	p.user.Status = "active"
	return ok(c.logIn(p.user))
}

type resendVerificationBody struct {
	Token string `json:"pendingAuthenticationToken"`
}

func resendVerification(c *call, body resendVerificationBody) reply {
	p := c.pending[body.Token]
	if p == nil || p.code == "" {
		return denied(http.StatusBadRequest, "No verification is pending")
	}
	p.code = c.emailCode(p.user, EmailKindVerification)
	p.expires = c.now.Add(codeLifetime)
	return done("A new code was sent")
}

type forgotPasswordBody struct {
	Email string `json:"email"`
}

func forgotPassword(c *call, body forgotPasswordBody) reply {
	if u := c.userByEmail(body.Email); u != nil {
		token := "rst_" + rand.Text()
		c.resets[token] = grant{user: u, expires: c.now.Add(time.Hour)}
		c.inbox = append(c.inbox, Email{u.Email, EmailKindPasswordReset, token})
	}
	return done("A reset token was sent, if the account exists")
}

type resetPasswordBody struct {
	Token       string `json:"token"`
	NewPassword string `json:"newPassword"`
}

func resetPassword(c *call, body resetPasswordBody) reply {
	g, known := c.resets[body.Token]
	switch {
	case !known || !c.now.Before(g.expires):
		// This failure might come with a 200 or with an error status, and a 200 is harder on a client.
		return denied(http.StatusOK, "The reset token is wrong or has expired")
	case !isStrongPassword(body.NewPassword):
		return denied(http.StatusBadRequest, "The password is too weak")
	}
	delete(c.resets, body.Token)
	g.user.password = body.NewPassword
	maps.DeleteFunc(c.refreshTokens, func(_ string, session grant) bool { return session.user == g.user })
	return done("")
}
