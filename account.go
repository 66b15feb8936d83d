package terrascale

import (
	"cmp"
	"context"
	"net/http"

	"github.com/terrascale-go/terrascale/internal/sanitize"
)

// Confirmation is the server's word that it did what was asked.
type Confirmation struct {
	// Message is meant for the user, and may be empty.
	Message string `json:"message"`
}

// SignupRequest describes a new account. The names are optional. The password
// needs 8 characters or more, with upper case, lower case and a digit.
type SignupRequest struct {
	Email     string `json:"email"`
	Password  string `json:"password" secret:"true"`
	FirstName string `json:"firstName,omitempty"`
	LastName  string `json:"lastName,omitempty"`
}

// SignupResult says how to go on: with [AuthService.VerifyEmail], or else with a login.
type SignupResult struct {
	RequiresEmailVerification  bool   `json:"requiresEmailVerification"`
	PendingAuthenticationToken string `json:"pendingAuthenticationToken" secret:"true"`
	Email                      string `json:"email"`
}

// Signup creates an account. An address already in use gives [ErrConflict], but
// someone whose verification has expired may sign up again.
//
// POST /auth/signup
func (s *AuthService) Signup(ctx context.Context, req SignupRequest) (SignupResult, error) {
	req.Email = sanitize.Trim(req.Email)
	return fetchSecret[SignupResult](ctx, s.core, Request{
		Operation: "Auth.Signup", Method: http.MethodPost, Route: "/auth/signup", Public: true, Effect: EffectUnsafe,
		Body: req, Redact: []string{req.Password},
		invalid: cmp.Or(require("Email", req.Email), require("Password", req.Password)),
	})
}

// VerifyEmailRequest answers a signup or a login with the emailed code. Spaces
// in the code are dropped.
type VerifyEmailRequest struct {
	PendingAuthenticationToken string `json:"pendingAuthenticationToken" secret:"true"`
	Code                       string `json:"code" secret:"true"`
}

// VerifyEmail confirms the address and logs in.
//
// POST /auth/verify-email
func (s *AuthService) VerifyEmail(ctx context.Context, req VerifyEmailRequest) (AuthResponse, error) {
	req.Code = sanitize.StripSeparators(req.Code)
	return s.finishLogin(ctx, Request{
		Operation: "Auth.VerifyEmail", Method: http.MethodPost, Route: "/auth/verify-email", Public: true, Effect: EffectUnsafe,
		Body: req, Redact: []string{req.PendingAuthenticationToken, req.Code},
		invalid: cmp.Or(require("PendingAuthenticationToken", req.PendingAuthenticationToken), require("Code", req.Code)),
	})
}

// ResendVerificationRequest names the signup or login that waits for a code.
type ResendVerificationRequest struct {
	PendingAuthenticationToken string `json:"pendingAuthenticationToken" secret:"true"`
}

// ResendVerification emails a new code, good for 10 minutes.
//
// POST /auth/resend-verification
func (s *AuthService) ResendVerification(ctx context.Context, req ResendVerificationRequest) (Confirmation, error) {
	return fetch[Confirmation](ctx, s.core, Request{
		Operation: "Auth.ResendVerification", Method: http.MethodPost, Route: "/auth/resend-verification",
		Public: true, Effect: EffectUnsafe, Body: req, Redact: []string{req.PendingAuthenticationToken},
		invalid: require("PendingAuthenticationToken", req.PendingAuthenticationToken),
	})
}

// ForgotPasswordRequest names the account.
type ForgotPasswordRequest struct {
	Email string `json:"email"`
}

// ForgotPassword emails a reset token, good once and for an hour. It succeeds
// whether or not the account exists.
//
// POST /auth/forgot-password
func (s *AuthService) ForgotPassword(ctx context.Context, req ForgotPasswordRequest) (Confirmation, error) {
	req.Email = sanitize.Trim(req.Email)
	return fetch[Confirmation](ctx, s.core, Request{
		Operation: "Auth.ForgotPassword", Method: http.MethodPost, Route: "/auth/forgot-password",
		Public: true, Effect: EffectUnsafe, Body: req, invalid: require("Email", req.Email),
	})
}

// ResetPasswordRequest holds the emailed token and the new password.
type ResetPasswordRequest struct {
	Token       string `json:"token" secret:"true"`
	NewPassword string `json:"newPassword" secret:"true"`
}

// ResetPassword sets a new password. It doesn't log in.
//
// POST /auth/reset-password
func (s *AuthService) ResetPassword(ctx context.Context, req ResetPasswordRequest) (Confirmation, error) {
	req.Token = sanitize.Trim(req.Token)
	return fetch[Confirmation](ctx, s.core, Request{
		Operation: "Auth.ResetPassword", Method: http.MethodPost, Route: "/auth/reset-password",
		Public: true, Effect: EffectUnsafe, Body: req, Redact: []string{req.Token, req.NewPassword},
		invalid: cmp.Or(require("Token", req.Token), require("NewPassword", req.NewPassword)),
	})
}
