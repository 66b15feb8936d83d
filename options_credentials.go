package terrascale

import (
	"context"
	"errors"
	"fmt"
	"unicode/utf8"

	"github.com/terrascale-go/terrascale/internal/autologin"
	"github.com/terrascale-go/terrascale/internal/sanitize"
)

// credentialConfig holds the options that say whom a client acts as.
type credentialConfig struct {
	apiKey SecretFunc
	source TokenSource

	email          string
	password       SecretFunc
	remembered     *rememberedPassword
	totp           func(context.Context) (*autologin.TOTPKey, error)
	mfaCode        func(context.Context, autologin.Factor) (string, error)
	organizationID string
	store          TokenStore
	onSaveError    func(error)
	foreground     bool
}

// WithAPIKeyFrom makes a client whose key is given as "" ask apiKey for it: on
// first need and after a 401, once for all goroutines. If the key has changed, the
// refused call is sent again, so a rotation costs no call. See [SecretFile].
func WithAPIKeyFrom(apiKey SecretFunc) Option {
	return option("WithAPIKeyFrom", forKeys, apiKey != nil, "the function is nil", func(c *config) { c.apiKey = apiKey })
}

// WithTokenSource makes a client ask source for each request's token, in place
// of a login or an API key. The source does the caching, and must act for one
// user. After a 401 it is asked once more, and the call is sent again if it gives
// another token. The client has no session of its own to log in to or out of.
func WithTokenSource(source TokenSource) Option {
	mc, isClient := source.(*ManagementClient)
	return option("WithTokenSource", forSources|forKeys, source != nil && (!isClient || mc != nil && mc.core != nil),
		"the source is nil", func(c *config) { c.source = source })
}

// WithPasswordLogin makes a [ManagementClient] log in when it first needs to,
// and again whenever the session ends. It then returns to the organization it
// was in. After a refusal it holds off for a minute, doubling up to an hour,
// and calls fail meanwhile with the same [*LoginError]. An explicit login as the
// same user replaces the password.
func WithPasswordLogin(email, password string) Option {
	email = sanitize.Trim(email)
	return option("WithPasswordLogin", forSessions, email != "" && password != "" && utf8.ValidString(email+" "+password),
		"the email or the password is empty or not UTF-8", func(c *config) {
			c.email, c.remembered = email, &rememberedPassword{email: email}
			c.remembered.password.Store(&password)
			c.password = c.remembered.get
		})
}

// WithPasswordFrom is [WithPasswordLogin] with a password that may change. It
// asks at each automatic login. While it holds off after a refusal it asks at most
// every 10 seconds, and tries a different password at once. See [SecretFile].
func WithPasswordFrom(email string, password SecretFunc) Option {
	email = sanitize.Trim(email)
	return option("WithPasswordFrom", forSessions, email != "" && utf8.ValidString(email) && password != nil,
		"the email is empty or not UTF-8, or the function is nil", func(c *config) { c.email, c.password, c.remembered = email, password, nil })
}

// WithTOTP lets [WithPasswordLogin] answer an MFA challenge. The secret is
// base32, in any case and spacing, or an otpauth:// URL. A code works once, so
// a second login within 30 seconds waits for the next. After a refusal the client
// tries up to two more codes, by the server's clock.
func WithTOTP(secret string) Option {
	return func(c *config) error {
		key, err := autologin.ParseTOTP(secret)
		return option("WithTOTP", forSessions, err == nil, fmt.Sprint(err), func(c *config) {
			c.totp = func(context.Context) (*autologin.TOTPKey, error) { return key, nil }
		})(c)
	}
}

// WithMFACode lets [WithPasswordLogin] ask code for the answer to an MFA
// challenge. For an email factor the email has been sent by then. Where
// [WithTOTP] can answer, code isn't asked. It must return when ctx ends, and
// must not make calls that need the session.
func WithMFACode(code func(ctx context.Context, factor MFAFactor) (string, error)) Option {
	return option("WithMFACode", forSessions, code != nil, "the function is nil", func(c *config) {
		c.mfaCode = func(ctx context.Context, f autologin.Factor) (string, error) {
			return code(ctx, MFAFactor{ID: f.ID, Type: MFAFactorType(f.Type), CreatedAt: f.CreatedAt})
		}
	})
}

// WithOrganization says where a job works: an automatic login switches to this
// organization, and a stored session of another is refused. Without it, a
// client starts wherever the stored session is. An explicit login or switch
// overrides it.
//
// Given to [ManagementClient.With], it makes a view that stays in the organization.
func WithOrganization(organizationID string) Option {
	return option("WithOrganization", forSessions|forViews, organizationID != "", "the ID is empty",
		func(c *config) { c.organizationID = organizationID })
}

// WithTokenStore keeps a [ManagementClient]'s session in store, so that it
// outlives the process and can be shared with others.
func WithTokenStore(store TokenStore) Option {
	// A store's constructor has no error to return, so a misconfigured store is one.
	if err, ok := store.(error); ok && errors.Is(err, ErrInvalidArgument) {
		return func(*config) error { return fmt.Errorf("WithTokenStore: %w", err) }
	}
	return option("WithTokenStore", forSessions, store != nil && store != TokenStore(fileStore{}),
		"the store is nil or its path is empty", func(c *config) { c.store = store })
}

// WithSaveErrorHandler calls handle each time a session can't be saved. Calls
// go on with the unsaved tokens and saving is tried again, but a crash would
// lose them. handle must return promptly and must not call Close.
func WithSaveErrorHandler(handle func(error)) Option {
	return option("WithSaveErrorHandler", forSessions, handle != nil, "the function is nil",
		func(c *config) { c.onSaveError = handle })
}

// WithForegroundRefresh is for a process that may be frozen between calls, as on a
// serverless platform. A call waits for a refresh that is due, and nothing runs
// once it has returned, unless its caller gave up.
func WithForegroundRefresh() Option {
	return option("WithForegroundRefresh", forSessions, true, "", func(c *config) { c.foreground = true })
}

// completeSession adds the environment's credentials, and refuses options that
// would have no effect.
func (c *config) completeSession() error {
	if c.apiKey != nil {
		return invalid("WithAPIKeyFrom applies to a client with an API key, not to a ManagementClient")
	}
	if c.source != nil {
		if name := c.firstNotFor(forSources); name != "" {
			return invalid("%s doesn't go with WithTokenSource", name)
		}
		return nil
	}
	if err := c.sessionFromEnv(); err != nil {
		return err
	}
	switch {
	case c.email == "" && (c.totp != nil || c.mfaCode != nil):
		return invalid("WithTOTP and WithMFACode need WithPasswordLogin")
	case c.email == "" && c.store == nil && c.organizationID != "":
		return invalid("WithOrganization needs WithPasswordLogin or WithTokenStore")
	case c.store == nil && c.onSaveError != nil:
		return invalid("WithSaveErrorHandler needs WithTokenStore")
	}
	return nil
}
