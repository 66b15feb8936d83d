package terrascale

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"time"
	"unicode"

	"github.com/terrascale-go/terrascale/internal/auth"
	"github.com/terrascale-go/terrascale/internal/autologin"
	"github.com/terrascale-go/terrascale/internal/encryption"
	"github.com/terrascale-go/terrascale/internal/jsonx"
	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/redact"
	"github.com/terrascale-go/terrascale/internal/sanitize"
	"github.com/terrascale-go/terrascale/internal/session"
	"github.com/terrascale-go/terrascale/internal/transport"
)

// login connects a session.Manager to the service and to the user's token store.
type login struct {
	*session.Manager
	source auth.Session
	// anyOrgSource is for requests that name an organization themselves.
	anyOrgSource auth.Source
	hasStore     bool

	// The rest is nil without a password. fallback is a second session, which is never stored.
	// It serves anyOrgSource once the user has lost access to the first one's organization.
	fallback  *session.Manager
	autoLogin *autologin.Login
	// remembered is also nil if the password comes from a function.
	remembered *rememberedPassword
}

func newLogin(p *pipeline, cfg *config) *login {
	l := &login{remembered: cfg.remembered, hasStore: cfg.store != nil}
	api := authAPI{p}
	base := session.Config{
		Endpoint:   p.base.String(),
		Email:      cfg.email,
		Refresh:    api.refresh,
		RetryAfter: retryAfter,
		Now:        p.transport.Now,
		Logger:     p.transport.Logger,
	}
	if cfg.email != "" {
		l.autoLogin = newUnattendedLogin(api, cfg)
		base.LogIn = l.autoLogin.LogIn
	}

	newSession := auth.NewSession
	if cfg.foreground {
		newSession = auth.NewForegroundSession
	}
	primary := withStore(base, cfg)
	primary.OrganizationID = cfg.organizationID
	primary.EmailFromEnv = cfg.emailFromEnv
	l.Manager, l.source = newSession(primary)
	l.anyOrgSource = l.source
	if cfg.email != "" {
		anyOrg := &auth.AnyOrgSource{Session: l.source}
		l.fallback, anyOrg.Fallback = newSession(base)
		l.anyOrgSource = anyOrg
	}
	return l
}

func newUnattendedLogin(api authAPI, cfg *config) *autologin.Login {
	return autologin.New(autologin.Config{
		Service:    api,
		Email:      cfg.email,
		Password:   cfg.password,
		TOTP:       cfg.totp,
		Code:       cfg.mfaCode,
		MaxRetries: api.transport.MaxRetries,
		Backoff:    api.transport.Backoff,
		Now:        api.transport.Now,
	})
}

// withStore returns base with the user's token store, if there is one.
func withStore(base session.Config, cfg *config) session.Config {
	if cfg.store == nil {
		return base
	}
	store := &storeAdapter{TokenStore: cfg.store, codec: encryption.Codec{Keys: cfg.tokenKeys}}
	base.Store = store
	base.OnSaveError = cfg.onSaveError
	if loader, ok := cfg.store.(UnlockedLoader); ok {
		base.LoadUnlocked = func(ctx context.Context) (session.Session, error) { return store.load(ctx, loader.LoadUnlocked) }
	}
	if file, ok := cfg.store.(interface{ checkWritable() error }); ok {
		base.CheckWritable = file.checkWritable
	}
	return base
}

func (l *login) close() error {
	if l.fallback != nil {
		defer l.fallback.Close() //nolint:errcheck // It has nothing to save.
	}
	return l.Close()
}

// rememberedPassword is the password of WithPasswordLogin, until the user logs in with another.
type rememberedPassword struct {
	email    string
	password atomic.Pointer[string]
}

func (r *rememberedPassword) get(context.Context) (string, error) { return *r.password.Load(), nil }

// update takes credentials that the server has accepted. r may be nil.
func (r *rememberedPassword) update(req PasswordLoginRequest) {
	if r != nil && strings.EqualFold(sanitize.Trim(req.Email), r.email) {
		r.password.Store(&req.Password)
	}
}

// storeAdapter makes a session.Store of a TokenStore. It encrypts and decrypts on the way.
type storeAdapter struct {
	TokenStore
	codec encryption.Codec
}

func (s *storeAdapter) Load(ctx context.Context) (session.Session, error) {
	return s.load(ctx, s.TokenStore.Load)
}

func (s *storeAdapter) load(ctx context.Context, load func(context.Context) (Session, error)) (session.Session, error) {
	return s.codec.Load(ctx, func(ctx context.Context) (session.Session, error) {
		stored, err := load(ctx)
		return stored.internal(), err
	})
}

func (s *storeAdapter) Save(ctx context.Context, next session.Session) error {
	sealed, err := s.codec.Seal(next)
	if err != nil {
		return err
	}
	return s.TokenStore.Save(ctx, publicSession(sealed))
}

// authAPI sends the requests that give tokens. It knows nothing of a session, so the
// session.Manager and the automatic login can be built on it. It keeps working after
// Close has begun, since Close may be waiting for a refresh.
type authAPI struct{ *pipeline }

var errNoTokens = errors.New("the server reported success but sent no access token")

func (a authAPI) logInWithPassword(ctx context.Context, req PasswordLoginRequest) (LoginResult, error) {
	req.Email = sanitize.Trim(req.Email)
	var result LoginResult
	read := func(body []byte) (err error) {
		result, err = readLogin(body, req.Password)
		return err
	}
	// The vendor doesn't say under which HTTP status a failed login comes.
	intercept := func(status int, body []byte) bool {
		if status != http.StatusOK && !isAuthFailure(status) {
			return false
		}
		return read(body) == nil
	}
	checkAndRead := func(resp transport.Response) error {
		if err := transport.CheckShape[LoginResult](resp.Body); err != nil {
			return err
		}
		return read(resp.Body)
	}
	err := a.send(ctx, auth.Fixed{}, Request{
		Operation: "Auth.LoginWithPassword", Method: http.MethodPost, Route: "/auth/password", Public: true,
		Body: req, Redact: []string{req.Password}, Intercept: intercept,
		invalid: cmp.Or(require("Email", req.Email), require("Password", req.Password)),
		// It is resent as freely as a read, since a second login only leaves an unused session behind.
		Effect: EffectRead,
	}, &transport.Reader{Result: checkAndRead})
	advice := sanitize.WithAdvice("", "password", req.Password)
	if advice != "" && errors.Is(err, ErrUnauthorized) {
		err = fmt.Errorf("%w; %s", err, advice)
	}
	return orZero(result, err)
}

func readLogin(body []byte, password string) (result LoginResult, err error) {
	if err := jsonx.Salvage(body, &result); err != nil {
		return result, err
	}
	status := result.Status
	switch {
	case status == LoginStatusSuccess:
		if result.AuthResponse == nil || result.AuthResponse.AccessToken == "" {
			return result, errNoTokens
		}
	case status == LoginStatusMFARequired, status == LoginStatusEmailVerificationRequired:
		result.PendingInfo = cmp.Or(result.PendingInfo, new(PendingInfo))
	// A number is the status of a problem-details body, and a word such as "ok" is another server's.
	case !strings.ContainsFunc(string(status), unicode.IsLetter), transport.IsServerStatus(string(status)):
		return result, errors.New("no login status")
	}
	result.Message = redact.Text(parseFailure(body).message(), password)
	if result.Status == LoginStatusInvalidCredentials {
		result.Message = sanitize.WithAdvice(result.Message, "password", password)
	}
	return result, nil
}

func isAuthFailure(status int) bool {
	return status == http.StatusBadRequest || status == http.StatusUnauthorized || status == http.StatusForbidden
}

// fetchTokens sends a request that is answered with tokens. It returns those that
// arrived even with an error.
func (a authAPI) fetchTokens(ctx context.Context, source auth.Source, req Request) (reply AuthResponse, err error) {
	decode := func(body []byte, out any) error {
		if err := jsonx.Salvage(body, out); err != nil {
			return err
		}
		if reply.AccessToken == "" {
			return errNoTokens
		}
		return nil
	}
	err = operr.Guard(func() error { return a.send(ctx, source, req, transport.Into(&reply, decode)) })
	return reply, err
}

// grant converts r for the session.Manager. organizationID is where the tokens act.
func (r AuthResponse) grant(organizationID string) session.Grant {
	return session.Grant{
		UserID: r.UserID, Email: r.Email, OrganizationID: organizationID,
		AccessToken: r.AccessToken, RefreshToken: r.RefreshToken, ExpiresIn: r.ExpiresIn,
	}
}

func (a authAPI) refresh(ctx context.Context, refreshToken string) (session.Grant, error) {
	ctx, cancel := context.WithTimeout(ctx, max(time.Minute, 2*a.transport.Timeout))
	defer cancel()
	reply, err := a.fetchTokens(ctx, auth.Fixed{}, Request{
		Operation: "Auth.RefreshToken", Method: http.MethodPost, Route: "/auth/refresh", Public: true,
		Body: RefreshTokenRequest{RefreshToken: refreshToken}, Redact: []string{refreshToken},
		// It is resent as freely as a read. If the first attempt spent the token, a second loses nothing more.
		Effect: EffectRead,
	})
	if apiErr, ok := errors.AsType[*APIError](err); ok && !apiErr.notFromService && isAuthFailure(apiErr.StatusCode) {
		err = fmt.Errorf("%w: %w", ErrSessionExpired, err)
	}
	return session.Grant{AccessToken: reply.AccessToken, RefreshToken: reply.RefreshToken, ExpiresIn: reply.ExpiresIn}, err
}

func (a authAPI) switchOrganization(ctx context.Context, from auth.Source, organizationID string) (session.Grant, error) {
	reply, err := a.fetchTokens(ctx, from, switchRequest(organizationID))
	return reply.grant(organizationID), err
}

func (a authAPI) createChallenge(ctx context.Context, source auth.Source, req CreateMFAChallengeRequest) (MFAChallenge, error) {
	var reply struct {
		ChallengeID string    `json:"challengeId"`
		ExpiresAt   time.Time `json:"expiresAt"`
	}
	err := a.send(ctx, source, Request{
		Operation: "Auth.CreateMFAChallenge", Method: http.MethodPost, Route: "/auth/mfa/challenge",
		Effect: EffectUnsafe, Body: req, invalid: require("FactorID", req.FactorID),
		Public: true, // It isn't paced. Unlike Do, send still uses the source's token.
	}, transport.Into(&reply, jsonx.UnmarshalAPI))
	if err != nil {
		return MFAChallenge{}, err
	}
	return MFAChallenge{ID: reply.ChallengeID, FactorID: req.FactorID, ExpiresAt: reply.ExpiresAt}, nil
}

func retryAfter(err error) time.Duration {
	if apiErr, ok := errors.AsType[*APIError](err); ok {
		return apiErr.RetryAfter
	}
	return 0
}

// The remaining methods implement autologin.Service.

func (a authAPI) Password(ctx context.Context, email, password string) (session.Grant, *autologin.Pending, error) {
	result, err := a.logInWithPassword(ctx, PasswordLoginRequest{Email: email, Password: password})
	switch result.Status { //nolint:exhaustive // An unattended login can get past no other status.
	case LoginStatusSuccess:
		return result.AuthResponse.grant(result.AuthResponse.PersonalOrgID), nil, nil
	case LoginStatusMFARequired:
		info := result.PendingInfo
		pending := &autologin.Pending{Token: info.PendingAuthenticationToken, ChallengeID: info.Challenge.ID, FactorID: info.Challenge.FactorID}
		for _, f := range info.AvailableFactors {
			pending.Factors = append(pending.Factors, autologin.Factor{ID: f.ID, Type: string(f.Type), CreatedAt: f.CreatedAt})
		}
		return session.Grant{}, pending, nil
	}
	if err == nil {
		err = result.Err()
	}
	return session.Grant{}, nil, err
}

func (a authAPI) Challenge(ctx context.Context, token *session.Token, factorID string) (string, error) {
	challenge, err := a.createChallenge(ctx, auth.Fixed{Value: token}, CreateMFAChallengeRequest{FactorID: factorID})
	return challenge.ID, err
}

func (a authAPI) Verify(ctx context.Context, pendingToken, challengeID, code string) (session.Grant, error) {
	reply, err := a.fetchTokens(ctx, auth.Fixed{}, verifyMFARequest(MFAVerifyRequest{pendingToken, challengeID, code}))
	return reply.grant(reply.PersonalOrgID), err
}

func (a authAPI) Switch(ctx context.Context, token *session.Token, organizationID string) (session.Grant, error) {
	return a.switchOrganization(ctx, auth.Fixed{Value: token}, organizationID)
}

func (authAPI) Classify(err error) autologin.Failure {
	f := autologin.Failure{Unanswered: errors.Is(err, ErrOutcomeUnknown)}
	_, f.Refused = errors.AsType[*LoginError](err)
	if apiErr, ok := errors.AsType[*APIError](err); ok {
		f.RetryAfter = apiErr.RetryAfter
		f.ServerTime = apiErr.serverTime
		f.Refused = f.Refused || apiErr.isRefusal()
	}
	return f
}

// isRefusal reports whether the service itself has said no, for a reason that waiting won't change.
func (e *APIError) isRefusal() bool {
	if e.notFromService || e.StatusCode >= http.StatusInternalServerError {
		return false
	}
	return e.StatusCode != http.StatusTooManyRequests && e.StatusCode != http.StatusRequestTimeout
}

func (authAPI) MFAError(reason string) error {
	return &LoginError{Status: LoginStatusMFARequired, Message: reason}
}
