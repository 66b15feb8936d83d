package terrascale

import (
	"cmp"
	"context"
	"net/http"
	"time"

	"github.com/terrascale-go/terrascale/internal/auth"
	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/sanitize"
)

// MFAFactorType is where a factor's codes come from.
type MFAFactorType string

// The documented factor types.
const (
	MFAFactorTypeTOTP  MFAFactorType = "totp"
	MFAFactorTypeEmail MFAFactorType = "email"
)

// MFAFactor is a way for a user to get codes.
type MFAFactor struct {
	ID   string        `json:"id"`
	Type MFAFactorType `json:"type"`
	// CreatedAt is zero during a login.
	CreatedAt time.Time `json:"createdAt"`
}

// MFAChallenge is a request for one code from one factor.
type MFAChallenge struct {
	ID        string    `json:"id"`
	FactorID  string    `json:"factorId"`
	ExpiresAt time.Time `json:"expiresAt"`
}

// MFAVerifyRequest answers a challenge. Spaces in the code are dropped.
type MFAVerifyRequest struct {
	PendingAuthenticationToken string `json:"pendingAuthenticationToken" secret:"true"`
	ChallengeID                string `json:"challengeId"`
	Code                       string `json:"code" secret:"true"`
}

// VerifyMFA finishes a login that ended in [LoginStatusMFARequired].
//
// A refused code is an [*APIError] with a 4xx status other than 408 or 429. It doesn't tell a
// wrong code from an expired challenge or pending token, so after a few refusals log in again.
//
// POST /auth/mfa/verify
func (s *AuthService) VerifyMFA(ctx context.Context, req MFAVerifyRequest) (AuthResponse, error) {
	return s.finishLogin(ctx, verifyMFARequest(req))
}

func verifyMFARequest(req MFAVerifyRequest) Request {
	req.Code = sanitize.StripSeparators(req.Code)
	return Request{
		Operation: "Auth.VerifyMFA", Method: http.MethodPost, Route: "/auth/mfa/verify", Public: true, Effect: EffectUnsafe,
		Body: req, Redact: []string{req.PendingAuthenticationToken, req.Code},
		invalid: cmp.Or(require("PendingAuthenticationToken", req.PendingAuthenticationToken),
			require("ChallengeID", req.ChallengeID), require("Code", req.Code)),
	}
}

// CreateMFAChallengeRequest names the factor to challenge.
type CreateMFAChallengeRequest struct {
	FactorID string `json:"factorId"`
}

// CreateMFAChallenge opens a challenge, and for an email factor sends the
// email. It works in the middle of a login, and never starts one.
//
// POST /auth/mfa/challenge
func (s *AuthService) CreateMFAChallenge(ctx context.Context, req CreateMFAChallengeRequest) (MFAChallenge, error) {
	if err := s.core.lifetime.Err(); err != nil {
		return MFAChallenge{}, operr.Wrap("Auth.CreateMFAChallenge", err)
	}
	return authAPI{s.core.pipeline}.createChallenge(ctx, s.tokenIfHeld(ctx), req)
}

// tokenIfHeld is for routes that may need no token. It never starts a login.
func (s *AuthService) tokenIfHeld(ctx context.Context) auth.Fixed {
	if s.core.login != nil {
		return auth.Fixed{Value: s.core.login.Usable()}
	}
	t, _ := s.core.source.Token(ctx) // If the source fails, the request goes with no token.
	return auth.Fixed{Value: t}
}

// EnrollMFARequest names the kind of factor to add.
type EnrollMFARequest struct {
	Type MFAFactorType `json:"type"`
}

// MFAEnrollment is a factor that waits for [AuthService.VerifyMFAEnrollment].
type MFAEnrollment struct {
	FactorID string        `json:"factorId"`
	Type     MFAFactorType `json:"type"`
	// Secret is a TOTP factor's key, and QRCode the same as a data: URL of an image.
	Secret      string `json:"secret" secret:"true"`
	QRCode      string `json:"qrCode" secret:"true"`
	ChallengeID string `json:"challengeId"`
}

// EnrollMFA begins adding a factor.
//
// POST /auth/mfa/enroll
func (s *AuthService) EnrollMFA(ctx context.Context, req EnrollMFARequest) (MFAEnrollment, error) {
	return fetchSecret[MFAEnrollment](ctx, s.core, Request{
		Operation: "Auth.EnrollMFA", Method: http.MethodPost, Route: "/auth/mfa/enroll", Effect: EffectUnsafe,
		Body: req, invalid: require("Type", string(req.Type)),
	})
}

// VerifyMFAEnrollmentRequest holds a new factor's first code. Spaces in it are dropped.
type VerifyMFAEnrollmentRequest struct {
	ChallengeID string `json:"challengeId"`
	Code        string `json:"code" secret:"true"`
}

// VerifyMFAEnrollment turns a new factor on.
//
// POST /auth/mfa/verify-enrollment
func (s *AuthService) VerifyMFAEnrollment(ctx context.Context, req VerifyMFAEnrollmentRequest) (Confirmation, error) {
	// A 401 may mean a wrong code, so the request isn't sent again. The token is renewed beforehand instead.
	if l := s.core.login; l != nil && (l.Current() != nil || l.hasStore) {
		_, _ = s.core.source.Token(ctx) // If this fails, the route may work with no token.
	}
	req.Code = sanitize.StripSeparators(req.Code)
	return fetch[Confirmation](ctx, s.core.withSource(s.tokenIfHeld(ctx)), Request{
		Operation: "Auth.VerifyMFAEnrollment", Method: http.MethodPost, Route: "/auth/mfa/verify-enrollment",
		Effect: EffectUnsafe, Body: req, Redact: []string{req.Code},
		invalid: cmp.Or(require("ChallengeID", req.ChallengeID), require("Code", req.Code)),
	})
}

// ListMFAFactors returns the user's factors.
//
// GET /auth/mfa/factors
func (s *AuthService) ListMFAFactors(ctx context.Context) ([]MFAFactor, error) {
	reply, err := get[struct {
		Factors []MFAFactor `json:"factors"`
	}](ctx, s.core, "Auth.ListMFAFactors", "/auth/mfa/factors")
	return reply.Factors, err
}

// DeleteMFAFactor removes a factor.
//
// DELETE /auth/mfa/factors/{factorId}
func (s *AuthService) DeleteMFAFactor(ctx context.Context, factorID string) error {
	return s.core.remove(ctx, "Auth.DeleteMFAFactor", "/auth/mfa/factors/{factorId}", factorID)
}
