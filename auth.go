package terrascale

import (
	"cmp"
	"context"
	"net/http"

	"github.com/terrascale-go/terrascale/internal/auth"
	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/sanitize"
	"github.com/terrascale-go/terrascale/internal/session"
)

// AuthService logs in and looks after accounts and their MFA factors. Whatever
// returns tokens also makes them the client's session.
type AuthService struct{ core *core }

// LoginStatus is how a login ended. A value not listed here is not success.
type LoginStatus string

// The documented login statuses.
const (
	LoginStatusSuccess                   LoginStatus = "Success"
	LoginStatusMFARequired               LoginStatus = "MfaRequired"
	LoginStatusEmailVerificationRequired LoginStatus = "EmailVerificationRequired"
	LoginStatusInvalidCredentials        LoginStatus = "InvalidCredentials"
	LoginStatusError                     LoginStatus = "Error"
)

// PasswordLoginRequest holds a user's credentials. The password is sent exactly as given.
type PasswordLoginRequest struct {
	Email    string `json:"email"`
	Password string `json:"password" secret:"true"`
}

// LoginResult is the server's answer to a login.
type LoginResult struct {
	Status LoginStatus `json:"status"`
	// AuthResponse is set for LoginStatusSuccess.
	AuthResponse *AuthResponse `json:"authResponse"`
	// PendingInfo is set where MFA or email verification is required.
	PendingInfo *PendingInfo `json:"pendingInfo"`
	// Message is the server's reason for another status, if it gave one.
	Message string `json:"message"`
}

// Err is nil for success, and a [*LoginError] for every other status.
func (r LoginResult) Err() error {
	if r.Status == LoginStatusSuccess {
		return nil
	}
	return &LoginError{Status: r.Status, Message: r.Message}
}

// AuthResponse is a new session and its user.
type AuthResponse struct {
	AccessToken  string `json:"accessToken" secret:"true"`
	RefreshToken string `json:"refreshToken" secret:"true"`
	// ExpiresIn is the access token's life in seconds.
	ExpiresIn     int      `json:"expiresIn"`
	UserID        string   `json:"userId"`
	Email         string   `json:"email"`
	Name          string   `json:"name"`
	AvatarURL     string   `json:"avatarUrl"`
	PersonalOrgID string   `json:"personalOrgId"`
	Permissions   []string `json:"permissions"`
	Roles         []Role   `json:"roles"`
}

// PendingInfo is what it takes to finish a login with [AuthService.VerifyMFA]
// or [AuthService.VerifyEmail].
type PendingInfo struct {
	PendingAuthenticationToken string `json:"pendingAuthenticationToken" secret:"true"`
	// Email is where a verification code was sent.
	Email            string      `json:"email"`
	AvailableFactors []MFAFactor `json:"availableFactors"`
	// Challenge is one that the server has opened already. To use another
	// factor, or if its ID is empty, call [AuthService.CreateMFAChallenge].
	Challenge MFAChallenge `json:"challenge"`
}

// LoginWithPassword logs in. Every [LoginStatus] comes with a nil error, so
// check the status or [LoginResult.Err]. Only success changes the session.
//
// POST /auth/password
func (s *AuthService) LoginWithPassword(ctx context.Context, req PasswordLoginRequest) (LoginResult, error) {
	var result LoginResult
	err := s.replaceSession(ctx, "Auth.LoginWithPassword", func(api authAPI) (grant session.Grant, _ *session.Token, err error) {
		result, err = api.logInWithPassword(ctx, req)
		if result.Status == LoginStatusSuccess {
			grant = result.AuthResponse.grant(result.AuthResponse.PersonalOrgID)
			grant.Email = cmp.Or(grant.Email, sanitize.Trim(req.Email))
		}
		if result.Status == LoginStatusSuccess || result.Status == LoginStatusMFARequired {
			s.core.login.remembered.update(req)
		}
		return grant, nil, err
	})
	return orZero(result, err)
}

// finishLogin sends the last step of a login.
func (s *AuthService) finishLogin(ctx context.Context, req Request) (AuthResponse, error) {
	var reply AuthResponse
	err := s.replaceSession(ctx, req.Operation, func(api authAPI) (_ session.Grant, _ *session.Token, err error) {
		reply, err = api.fetchTokens(ctx, auth.Fixed{}, req)
		return reply.grant(reply.PersonalOrgID), nil, err
	})
	return orZero(reply, err)
}

// replaceSession makes the tokens that fetch gets, if any, the client's session.
func (s *AuthService) replaceSession(ctx context.Context, operation string, fetch func(authAPI) (session.Grant, *session.Token, error)) error {
	l, err := s.core.ownLogin()
	if err != nil {
		return operr.Wrap(operation, err)
	}
	err = l.Replace(ctx, func() (session.Grant, *session.Token, error) {
		grant, from, err := fetch(authAPI{s.core.pipeline})
		if grant.AccessToken != "" {
			l.autoLogin.Reset()
		}
		return grant, from, err
	})
	return operr.Wrap(operation, err)
}

func orZero[T any](value T, err error) (T, error) {
	if err != nil {
		var zero T
		return zero, err
	}
	return value, nil
}

// RefreshTokenRequest names the token to spend.
type RefreshTokenRequest struct {
	// RefreshToken may be empty, for the client's own.
	RefreshToken string `json:"refreshToken" secret:"true"`
}

// RefreshToken refreshes now. The client does that by itself, and the two never
// race: given a token that it has already spent, it returns the current pair.
// A token from elsewhere starts a new session, whose user is unknown to the client.
//
// POST /auth/refresh
func (s *AuthService) RefreshToken(ctx context.Context, req RefreshTokenRequest) (Token, error) {
	const operation = "Auth.RefreshToken"
	l, err := s.core.ownLogin()
	if err == nil {
		err = sanitize.RefuseNewerServiceKey("refresh token", req.RefreshToken)
	}
	if err != nil {
		return Token{}, operr.Wrap(operation, err)
	}
	t, err := l.source.Refresh(ctx, sanitize.Trim(req.RefreshToken))
	if err != nil {
		return Token{}, operr.Wrap(operation, err)
	}
	return publicSession(t.Session).Token, nil
}

// SwitchOrganizationRequest names one of the user's organizations.
type SwitchOrganizationRequest struct {
	OrganizationID string `json:"organizationId"`
}

// SwitchOrganization makes later calls act in another organization. To work in
// several at once, see [ManagementClient.With].
//
// POST /auth/switch-organization
func (s *AuthService) SwitchOrganization(ctx context.Context, req SwitchOrganizationRequest) (AuthResponse, error) {
	request := switchRequest(req.OrganizationID)
	if _, inView := s.core.source.(*auth.Organization); inView {
		request.invalid = operr.Invalid("this view stays in its organization; switch its parent, or make another view")
	}
	if _, err := request.encode(); err != nil {
		return AuthResponse{}, operr.Wrap(request.Operation, err)
	}
	var reply AuthResponse
	err := s.replaceSession(ctx, request.Operation, func(api authAPI) (_ session.Grant, _ *session.Token, err error) {
		var pin auth.Pin
		reply, err = api.fetchTokens(ctx, pin.Wrap(s.core.anyOrgSource), request)
		return reply.grant(req.OrganizationID), pin.First(), err
	})
	return orZero(reply, err)
}

func switchRequest(organizationID string) Request {
	return Request{
		Operation: "Auth.SwitchOrganization", Method: http.MethodPost, Route: "/auth/switch-organization",
		Body: SwitchOrganizationRequest{organizationID}, invalid: require("OrganizationID", organizationID),
		Effect: EffectRead, // As with a login, a repeat only leaves unused tokens behind.
	}
}
