package terrascale

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/terrascale-go/terrascale/internal/autologin"
	"github.com/terrascale-go/terrascale/internal/encryption"
	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/safefile"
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
	tokenKeys      func(context.Context) (encryption.Keys, error)
	onSaveError    func(error)
	emailFromEnv   bool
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
// user. After a 401 its method Invalidate(Token) is called, if it has one. It is
// then asked once more, and the call is sent again if it gives another token. The
// client has no session of its own to log in to or out of.
func WithTokenSource(source TokenSource) Option {
	valid := source != nil
	if mc, ok := source.(*ManagementClient); ok {
		valid = mc != nil && mc.core != nil
	}
	return option("WithTokenSource", forSources|forKeys, valid, "the source is nil", func(c *config) { c.source = source })
}

// WithPasswordLogin makes a [ManagementClient] log in when it first needs to,
// and again whenever the session ends. It then returns to the organization it
// was in. After a refusal it holds off for a minute, doubling up to an hour,
// and calls fail meanwhile with the same [*LoginError]. An explicit login as the
// same user replaces the password.
func WithPasswordLogin(email, password string) Option {
	email = sanitize.Trim(email)
	valid := isText(email) && isText(password)
	return option("WithPasswordLogin", forSessions, valid, "the email or the password is empty or not UTF-8", func(c *config) {
		c.email = email
		c.remembered = &rememberedPassword{email: email}
		c.remembered.password.Store(&password)
		c.password = c.remembered.get
	})
}

// isText reports whether s is UTF-8 and not empty.
func isText(s string) bool { return s != "" && utf8.ValidString(s) }

// WithPasswordFrom is [WithPasswordLogin] with a password that may change. It
// asks at each automatic login. After a refusal it asks again at most every 10
// seconds, and logs in as soon as the password has changed. See [SecretFile].
func WithPasswordFrom(email string, password SecretFunc) Option {
	email = sanitize.Trim(email)
	valid := isText(email) && password != nil
	return option("WithPasswordFrom", forSessions, valid, "the email is empty or not UTF-8, or the function is nil", func(c *config) {
		c.email = email
		c.password = password
		c.remembered = nil
	})
}

// WithTOTP lets [WithPasswordLogin] answer an MFA challenge. The secret is
// base32, in any case and spacing, or an otpauth:// URL with SHA1, SHA256 or SHA512
// and 6 to 8 digits. A code works once, so a second login within 30 seconds waits
// for the next. After a refusal the client tries up to two more codes, by the
// server's clock.
//
// If the account has several TOTP factors, the client tries up to three codes on each.
// It remembers the factor that worked until it is closed.
//
// Under GODEBUG=fips140=only, a secret for SHA1, which is the default, or of fewer
// than 112 bits is an error.
func WithTOTP(secret string) Option {
	return func(c *config) error {
		key, err := autologin.ParseTOTP(secret)
		withKey := option("WithTOTP", forSessions, err == nil, fmt.Sprint(err), func(c *config) {
			c.totp = func(context.Context) (*autologin.TOTPKey, error) { return key, nil }
		})
		return withKey(c)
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
// client starts wherever the stored session is. After an explicit login or
// switch, the client stays where that put it.
//
// Given to [ManagementClient.With], it makes a view that stays in the organization.
func WithOrganization(organizationID string) Option {
	return option("WithOrganization", forSessions|forViews, organizationID != "", "the ID is empty",
		func(c *config) { c.organizationID = organizationID })
}

// WithTokenStore keeps a [ManagementClient]'s session in store, so that it
// outlives the process and can be shared with others.
func WithTokenStore(store TokenStore) Option {
	// A store's constructor can't return an error, so it returns a store that is also that error.
	if err, ok := store.(error); ok && errors.Is(err, ErrInvalidArgument) {
		return func(*config) error { return fmt.Errorf("WithTokenStore: %w", err) }
	}
	valid := store != nil && store != TokenStore(fileStore{})
	return option("WithTokenStore", forSessions, valid, "the store is nil or its path is empty", func(c *config) { c.store = store })
}

// WithSaveErrorHandler calls handle each time a session can't be saved. Calls
// go on with the unsaved tokens and saving is tried again, after a second and
// doubling up to a minute, but a crash would lose them. handle must return
// promptly and must not call Close.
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

// resolveSessionOptions adds the environment's credentials, and refuses options that
// would have no effect.
func (c *config) resolveSessionOptions() error {
	if c.source != nil {
		if name := c.inapplicableOption(forSources); name != "" {
			return operr.Invalid("%s doesn't go with WithTokenSource", name)
		}
		return nil
	}
	if name := c.inapplicableOption(forSessions); name != "" {
		return operr.Invalid("%s applies to a client with an API key, not to a ManagementClient", name)
	}
	if err := c.sessionFromEnv(); err != nil {
		return err
	}
	switch {
	case c.email == "" && (c.totp != nil || c.mfaCode != nil):
		return operr.Invalid("WithTOTP and WithMFACode need WithPasswordLogin")
	case c.email == "" && c.store == nil && c.organizationID != "":
		return operr.Invalid("WithOrganization needs WithPasswordLogin or WithTokenStore")
	case c.store == nil && c.onSaveError != nil:
		return operr.Invalid("WithSaveErrorHandler needs WithTokenStore")
	case c.store == nil && c.tokenKeys != nil:
		return operr.Invalid("WithTokenEncryption needs WithTokenStore")
	}
	return nil
}

const maxSecretFile = 64 << 10

// SecretFunc returns the present value of a secret that may change while the
// program runs. It must return when ctx ends, and must not call the client that
// asks it.
type SecretFunc func(context.Context) (string, error)

// SecretFile reads the file at path each time it is asked, through any links, as
// Kubernetes and Docker mount secrets. It reads UTF-8 or UTF-16, drops a
// byte-order mark and one line end, and alters nothing else. A file that is
// missing, empty or over 64 KiB is an error that names the path. So is a named
// pipe that gives nothing for 5 seconds.
func SecretFile(path string) SecretFunc {
	located := safefile.Locate(path)
	return func(ctx context.Context) (string, error) {
		data, err := located.ReadText(ctx, maxSecretFile)
		secret := strings.TrimSuffix(string(data), "\n")
		secret = strings.TrimSuffix(secret, "\r")
		if err == nil && secret == "" {
			err = errors.New("it is empty")
		}
		if err != nil {
			return "", fmt.Errorf("secret file %s: %w", path, err)
		}
		return secret, nil
	}
}

// FromEnv takes a program's own settings and credentials from the environment. Don't give it
// to a client that acts for one of your users, such as a web visitor: if TERRASCALE_EMAIL is
// set, a visitor who isn't logged in would act as that account. Give such a client
// [WithBaseURL] and [WithTokenEncryption] instead.
//
// It takes only what no option or argument gives:
//
//	TERRASCALE_ENDPOINT       the base URL
//	TERRASCALE_INSECURE_HTTP  true or 1, as WithInsecureHTTP
//	TERRASCALE_API_KEY        the API key, where the argument is empty
//	TERRASCALE_EMAIL          with TERRASCALE_PASSWORD, as WithPasswordLogin
//	TERRASCALE_TOTP_SECRET    as WithTOTP
//	TERRASCALE_TOKEN_FILE     the path for NewFileTokenStore
//	TERRASCALE_TOKEN_KEYS     base64 keys for WithTokenEncryption, newest first
//	TERRASCALE_ORGANIZATION   as WithOrganization
//
// TERRASCALE_API_KEY_FILE, TERRASCALE_PASSWORD_FILE, TERRASCALE_TOTP_SECRET_FILE
// and TERRASCALE_TOKEN_KEYS_FILE name a [SecretFile], and count where the variable
// without _FILE is unset. Each client reads only the variables that apply to it.
// An empty variable counts as unset. So with an empty TERRASCALE_TOKEN_KEYS a session
// is stored unencrypted, and the constructor logs a warning to [WithLogger].
func FromEnv() Option {
	return option("FromEnv", forClients, true, "", func(c *config) { c.fromEnv = true })
}

// env is a variable's value under FromEnv, and empty without it.
func (c *config) env(name string) string {
	if !c.fromEnv {
		return ""
	}
	return os.Getenv("TERRASCALE_" + name)
}

// allowsHTTP reports whether plain HTTP may go to any host. To be safe, a value of the
// variable that isn't plainly a yes counts as a no.
func (c *config) allowsHTTP() bool {
	value := strings.ToLower(sanitize.Trim(c.env("INSECURE_HTTP")))
	return c.insecureHTTP || slices.Contains([]string{"1", "t", "true", "yes", "on"}, value)
}

// sessionFromEnv fills in the session's options. It ignores a variable that would have no
// effect, since one environment often serves several programs.
func (c *config) sessionFromEnv() error {
	if c.email == "" {
		if err := c.passwordFromEnv(); err != nil {
			return err
		}
	}
	if c.email != "" && c.totp == nil {
		if err := c.totpFromEnv(); err != nil {
			return err
		}
	}
	if path := c.env("TOKEN_FILE"); c.store == nil && path != "" {
		c.store = NewFileTokenStore(path)
	}
	if c.email != "" || c.store != nil {
		c.organizationID = cmp.Or(c.organizationID, sanitize.Trim(c.env("ORGANIZATION")))
	}
	return c.tokenKeysFromEnv()
}

func (c *config) passwordFromEnv() error {
	email := c.env("EMAIL")
	password := c.env("PASSWORD")
	path := c.env("PASSWORD_FILE")
	if email == "" && password == "" {
		return nil
	}
	login := WithPasswordLogin(email, password)
	if password == "" && path != "" {
		login = WithPasswordFrom(email, SecretFile(path))
	}
	if err := login(c); err != nil {
		return operr.Invalid("FromEnv: TERRASCALE_EMAIL and TERRASCALE_PASSWORD or TERRASCALE_PASSWORD_FILE must both be set, in UTF-8")
	}
	c.emailFromEnv = true
	return nil
}

func (c *config) totpFromEnv() error {
	secret := c.env("TOTP_SECRET")
	path := c.env("TOTP_SECRET_FILE")
	switch {
	case secret != "":
		if err := WithTOTP(secret)(c); err != nil {
			return fmt.Errorf("FromEnv: TERRASCALE_TOTP_SECRET: %w", err)
		}
	case path != "" && c.mfaCode == nil:
		c.totp = totpFile(path)
	}
	return nil
}

func totpFile(path string) func(context.Context) (*autologin.TOTPKey, error) {
	read := SecretFile(path)
	return func(ctx context.Context) (*autologin.TOTPKey, error) {
		secret, err := read(ctx)
		if err != nil {
			return nil, err
		}
		key, err := autologin.ParseTOTP(secret)
		if err != nil {
			return nil, fmt.Errorf("secret file %s: %w", path, err)
		}
		return key, nil
	}
}
