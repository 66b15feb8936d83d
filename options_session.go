package terrascale

import (
	"context"
	"fmt"
	"unicode/utf8"

	"github.com/terrascale-go/terrascale/internal/autologin"
	"github.com/terrascale-go/terrascale/internal/pasted"
	"github.com/terrascale-go/terrascale/internal/totp"
)

// sessionConfig holds the options that only a ManagementClient takes.
type sessionConfig struct {
	sessionOption   string // the name of one that was given, for a key client's error
	email, password string
	totp            *totp.Key
	mfaCode         func(context.Context, autologin.Factor) (string, error)
	organizationID  string
	store           TokenStore
	onSaveError     func(error)
}

func sessionOption(name string, ok bool, complaint string, set func(*config)) Option {
	return option(ok, name+": "+complaint, func(c *config) {
		c.sessionOption = name
		set(c)
	})
}

// WithPasswordLogin makes a [ManagementClient] log in when it first needs to,
// and again whenever the session ends. It then returns to the organization it
// was in. After a refusal it holds off for a minute, doubling up to an hour,
// and calls fail meanwhile with the same [*LoginError].
func WithPasswordLogin(email, password string) Option {
	email = pasted.Trim(email)
	return sessionOption("WithPasswordLogin", email != "" && password != "" && utf8.ValidString(email+" "+password),
		"the email or the password is empty or not UTF-8", func(c *config) { c.email, c.password = email, password })
}

// WithTOTP lets [WithPasswordLogin] answer an MFA challenge. The secret is
// base32, in any case and spacing, or an otpauth:// URL. No code is submitted
// twice, so a second login within 30 seconds waits for the next one.
func WithTOTP(secret string) Option {
	return func(c *config) error {
		key, err := totp.Parse(secret)
		return sessionOption("WithTOTP", err == nil, fmt.Sprint(err), func(c *config) { c.totp = key })(c)
	}
}

// WithMFACode lets [WithPasswordLogin] ask code for the answer to an MFA
// challenge. For an email factor the email has been sent by then. Where
// [WithTOTP] can answer, code isn't asked. It must return when ctx ends, and
// must not make calls that need the session.
func WithMFACode(code func(ctx context.Context, factor MFAFactor) (string, error)) Option {
	return sessionOption("WithMFACode", code != nil, "the function is nil", func(c *config) {
		c.mfaCode = func(ctx context.Context, f autologin.Factor) (string, error) {
			return code(ctx, MFAFactor{ID: f.ID, Type: MFAFactorType(f.Type), CreatedAt: f.CreatedAt})
		}
	})
}

// WithOrganization says where a job works: an automatic login switches to this
// organization, and a stored session of another is refused. Without it, a
// client starts wherever the stored session is. An explicit login or switch
// overrides it.
func WithOrganization(organizationID string) Option {
	return sessionOption("WithOrganization", organizationID != "", "the ID is empty",
		func(c *config) { c.organizationID = organizationID })
}

// WithTokenStore keeps a [ManagementClient]'s session in store, so that it
// outlives the process and can be shared with others.
func WithTokenStore(store TokenStore) Option {
	return sessionOption("WithTokenStore", store != nil && store != TokenStore(fileStore{}),
		"the store is nil or its path is empty", func(c *config) { c.store = store })
}

// WithSaveErrorHandler calls handle each time a session can't be saved. Calls
// go on with the unsaved tokens and saving is tried again, but a crash would
// lose them. handle must return promptly and must not call Close.
func WithSaveErrorHandler(handle func(error)) Option {
	return sessionOption("WithSaveErrorHandler", handle != nil, "the function is nil",
		func(c *config) { c.onSaveError = handle })
}

// completeSession adds the environment's credentials, and refuses options that
// would have no effect.
func (c *config) completeSession() error {
	if email, password := c.env("TERRASCALE_EMAIL"), c.env("TERRASCALE_PASSWORD"); c.email == "" && email+password != "" {
		if WithPasswordLogin(email, password)(c) != nil {
			return invalid("FromEnv: TERRASCALE_EMAIL and TERRASCALE_PASSWORD must both be set, in UTF-8")
		}
	}
	if secret := c.env("TERRASCALE_TOTP_SECRET"); c.email != "" && c.totp == nil && secret != "" {
		if err := WithTOTP(secret)(c); err != nil {
			return fmt.Errorf("FromEnv: TERRASCALE_TOTP_SECRET: %w", err)
		}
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
