package terrascale

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/terrascale-go/terrascale/internal/autologin"
	"github.com/terrascale-go/terrascale/internal/sanitize"
)

// FromEnv takes from the environment what no option or argument gives:
//
//	TERRASCALE_ENDPOINT       the base URL
//	TERRASCALE_INSECURE_HTTP  true or 1, as WithInsecureHTTP
//	TERRASCALE_API_KEY        the API key, where the argument is empty
//	TERRASCALE_EMAIL          with TERRASCALE_PASSWORD, as WithPasswordLogin
//	TERRASCALE_TOTP_SECRET    as WithTOTP
//	TERRASCALE_TOKEN_FILE     the path for NewFileTokenStore
//	TERRASCALE_ORGANIZATION   as WithOrganization
//
// TERRASCALE_API_KEY_FILE, TERRASCALE_PASSWORD_FILE and
// TERRASCALE_TOTP_SECRET_FILE name a [SecretFile], and count where their plain
// twin is unset. Each client reads only the variables that apply to it.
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

// allowsHTTP takes any value but a plain yes for a no, which is the safe side.
func (c *config) allowsHTTP() bool {
	return c.insecureHTTP || slices.Contains([]string{"1", "t", "true", "yes", "on"}, strings.ToLower(sanitize.Trim(c.env("INSECURE_HTTP"))))
}

// sessionFromEnv passes over a variable that would have no effect, since one
// environment often serves several programs.
func (c *config) sessionFromEnv() error {
	if c.email == "" {
		if err := c.passwordFromEnv(); err != nil {
			return err
		}
	}
	switch secret, path := c.env("TOTP_SECRET"), c.env("TOTP_SECRET_FILE"); {
	case c.email == "" || c.totp != nil:
	case secret != "":
		if err := WithTOTP(secret)(c); err != nil {
			return fmt.Errorf("FromEnv: TERRASCALE_TOTP_SECRET: %w", err)
		}
	case path != "" && c.mfaCode == nil:
		c.totp = totpFile(path)
	}
	if path := c.env("TOKEN_FILE"); c.store == nil && path != "" {
		c.store = NewFileTokenStore(path)
	}
	if c.email != "" || c.store != nil {
		c.organizationID = cmp.Or(c.organizationID, sanitize.Trim(c.env("ORGANIZATION")))
	}
	return nil
}

func (c *config) passwordFromEnv() error {
	email, password, path := c.env("EMAIL"), c.env("PASSWORD"), c.env("PASSWORD_FILE")
	login := WithPasswordLogin(email, password)
	if password == "" && path != "" {
		login = WithPasswordFrom(email, SecretFile(path))
	}
	if email+password != "" && login(c) != nil {
		return invalid("FromEnv: TERRASCALE_EMAIL and TERRASCALE_PASSWORD or TERRASCALE_PASSWORD_FILE must both be set, in UTF-8")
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
