package terrascale

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"unicode"

	"github.com/terrascale-go/terrascale/internal/answer"
	"github.com/terrascale-go/terrascale/internal/jsonx"
	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/pasted"
	"github.com/terrascale-go/terrascale/internal/redact"
	"github.com/terrascale-go/terrascale/internal/transport"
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
	const operation = "Auth.LoginWithPassword"
	if s.core.closed.Load() {
		return LoginResult{}, operr.Wrap(operation, ErrClosed)
	}
	ticket := s.core.session.tickets.Add(1)
	result, err := passwordLogin(ctx, s.core, req)
	if err != nil || result.Status != LoginStatusSuccess {
		return result, err
	}
	reply := *result.AuthResponse
	reply.Email = cmp.Or(reply.Email, pasted.Trim(req.Email))
	if err := s.core.session.enter(ctx, ticket, reply); err != nil {
		return LoginResult{}, operr.Wrap(operation, err)
	}
	return result, nil
}

func passwordLogin(ctx context.Context, c *core, req PasswordLoginRequest) (LoginResult, error) {
	req.Email = pasted.Trim(req.Email)
	var result LoginResult
	k := &call{core: c, out: answer.Into(&result, jsonx.UnmarshalAPI), req: Request{
		Operation: "Auth.LoginWithPassword", Method: http.MethodPost, Route: "/auth/password", Public: true,
		Body: req, Redact: []string{req.Password},
		invalid: cmp.Or(require("Email", req.Email), require("Password", req.Password)),
		Effect:  EffectRead, // a second login only leaves an unused session behind
		// The vendor doesn't say under which status a failed login comes.
		Intercept: func(status int, body []byte) bool {
			var r LoginResult
			switch status {
			case http.StatusOK, http.StatusBadRequest, http.StatusUnauthorized, http.StatusForbidden:
				if jsonx.Salvage(body, &r) == nil && isLoginStatus(r.Status) {
					r.Message = redact.Text(parseFailure(body).message(), req.Password)
					result = r
					return true
				}
			}
			return false
		},
	}}
	if err := k.finish(ctx); err != nil {
		return LoginResult{}, err
	}
	if !isLoginStatus(result.Status) {
		return LoginResult{}, k.describe(fmt.Errorf("%w: no login status", transport.ErrUnreadable))
	}
	switch result.Status { //nolint:exhaustive // the others bring nothing to check
	case LoginStatusSuccess:
		if result.AuthResponse == nil || result.AuthResponse.AccessToken == "" {
			return LoginResult{}, k.describe(errNoTokens)
		}
	case LoginStatusMFARequired, LoginStatusEmailVerificationRequired:
		result.PendingInfo = cmp.Or(result.PendingInfo, new(PendingInfo))
	}
	return result, nil
}

// isLoginStatus is false for the "status" of problem details, a number, and for
// that of other servers.
func isLoginStatus(status LoginStatus) bool {
	return strings.ContainsFunc(string(status), unicode.IsLetter) && (status == LoginStatusSuccess || !answer.IsServerStatus(string(status)))
}

var errNoTokens = errors.New("the server reported success but sent no access token")

// fetchTokens sends a request that is answered with tokens.
func fetchTokens(ctx context.Context, c *core, req Request) (AuthResponse, error) {
	var reply AuthResponse
	k := &call{core: c, req: req, out: answer.Into(&reply, jsonx.Salvage)}
	if err := k.finish(ctx); err != nil {
		return AuthResponse{}, err
	}
	if reply.AccessToken == "" {
		k.uncertain = k.uncertain || req.Effect == EffectUnsafe // the code may be spent
		return AuthResponse{}, k.describe(errNoTokens)
	}
	return reply, nil
}

// finishLogin sends the last step of a login and installs its tokens.
func (s *AuthService) finishLogin(ctx context.Context, req Request) (AuthResponse, error) {
	if s.core.closed.Load() {
		return AuthResponse{}, operr.Wrap(req.Operation, ErrClosed)
	}
	ticket := s.core.session.tickets.Add(1)
	reply, err := fetchTokens(ctx, s.core, req)
	if err != nil {
		return AuthResponse{}, err
	}
	if err := s.core.session.enter(ctx, ticket, reply); err != nil {
		return AuthResponse{}, operr.Wrap(req.Operation, err)
	}
	return reply, nil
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
	token, err := s.core.session.refreshByHand(ctx, pasted.Trim(req.RefreshToken))
	return token, operr.Wrap("Auth.RefreshToken", err)
}

// SwitchOrganizationRequest names one of the user's organizations.
type SwitchOrganizationRequest struct {
	OrganizationID string `json:"organizationId"`
}

// SwitchOrganization makes later calls act in another organization.
//
// POST /auth/switch-organization
func (s *AuthService) SwitchOrganization(ctx context.Context, req SwitchOrganizationRequest) (AuthResponse, error) {
	session, request := s.core.session, switchRequest(req.OrganizationID)
	if _, err := request.encode(); err != nil {
		return AuthResponse{}, operr.Wrap(request.Operation, err)
	}
	ticket := session.tickets.Add(1)
	ctx, from, err := session.pin(ctx)
	if err != nil {
		return AuthResponse{}, operr.Wrap(request.Operation, err)
	}
	reply, err := fetchTokens(ctx, s.core, request)
	if err != nil {
		return AuthResponse{}, err
	}
	if err := session.enterOrganization(ctx, ticket, from, req.OrganizationID, reply); err != nil {
		return AuthResponse{}, operr.Wrap(request.Operation, err)
	}
	return reply, nil
}

func switchRequest(organizationID string) Request {
	return Request{
		Operation: "Auth.SwitchOrganization", Method: http.MethodPost, Route: "/auth/switch-organization",
		Body: SwitchOrganizationRequest{organizationID}, invalid: require("OrganizationID", organizationID),
		Effect: EffectRead, // as with a login, only the reply changes anything for us
	}
}
