package terrascale

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"strings"
	"time"
	"unicode"

	"github.com/terrascale-go/terrascale/internal/pasted"
)

const (
	defaultBaseURL   = "https://api.terrascale.io"
	defaultTimeout   = 30 * time.Second
	defaultRetries   = 3
	defaultBaseDelay = 500 * time.Millisecond
	defaultMaxDelay  = 10 * time.Second
)

// Option configures a client. An option with a bad value, or one that doesn't
// apply to the client, makes the constructor fail with [ErrInvalidArgument].
type Option func(*config) error

type config struct {
	baseURL      string
	insecureHTTP bool
	httpClient   *http.Client
	timeout      time.Duration
	retry        RetryPolicy
	now          func() time.Time
	logger       *slog.Logger
	userAgent    string
	limit        func(context.Context) error
	fromEnv      bool

	sessionConfig
}

func newConfig(opts []Option) (*config, error) {
	cfg := &config{
		timeout:   defaultTimeout,
		retry:     RetryPolicy{MaxRetries: defaultRetries, BaseDelay: defaultBaseDelay, MaxDelay: defaultMaxDelay},
		now:       time.Now,
		logger:    slog.New(slog.DiscardHandler),
		userAgent: "terrascale-go",
	}
	for _, opt := range opts {
		if opt == nil {
			return nil, invalid("an option is nil")
		}
		if err := opt(cfg); err != nil {
			return nil, err
		}
	}
	return cfg, nil
}

// env is a variable's value under FromEnv, and empty without it.
func (c *config) env(name string) string {
	if !c.fromEnv {
		return ""
	}
	return os.Getenv(name)
}

// endpoint checks the base URL and puts it in one spelling, by which stored
// sessions are matched. Errors don't quote it: it may hold a password.
func (c *config) endpoint() (*url.URL, error) {
	u, err := url.Parse(pasted.Trim(cmp.Or(c.baseURL, c.env("TERRASCALE_ENDPOINT"), defaultBaseURL)))
	switch {
	case err != nil, u.Scheme != "https" && u.Scheme != "http", u.Hostname() == "":
		return nil, invalid("the base URL must look like https://host or https://host/prefix")
	case u.User != nil, u.RawQuery != "", u.Fragment != "":
		return nil, invalid("the base URL can't have credentials, a query or a fragment")
	case u.Scheme == "http" && !c.insecureHTTP && !isLoopback(u.Hostname()):
		return nil, invalid("plain HTTP to %s would expose credentials; use https, or WithInsecureHTTP", u.Host)
	}
	defaultPort := ":443"
	if u.Scheme == "http" {
		defaultPort = ":80"
	}
	return url.Parse(u.Scheme + "://" + strings.TrimSuffix(strings.ToLower(u.Host), defaultPort) + strings.TrimRight(u.EscapedPath(), "/"))
}

func isLoopback(host string) bool {
	addr, err := netip.ParseAddr(host)
	return err == nil && addr.IsLoopback() || strings.EqualFold(host, "localhost")
}

// option applies set if ok, and otherwise refuses with the complaint.
func option(ok bool, complaint string, set func(*config)) Option {
	return func(c *config) error {
		if !ok {
			return invalid("%s", complaint)
		}
		set(c)
		return nil
	}
}

// WithBaseURL sets the service's address, which may have a path prefix. The
// default is https://api.terrascale.io.
func WithBaseURL(baseURL string) Option {
	return option(baseURL != "", "WithBaseURL: the URL is empty", func(c *config) { c.baseURL = baseURL })
}

// WithInsecureHTTP allows plain HTTP to hosts other than loopback, where anyone
// on the way can read the credentials.
func WithInsecureHTTP() Option {
	return option(true, "", func(c *config) { c.insecureHTTP = true })
}

// WithHTTPClient sends requests through client, for a proxy, tracing or a mock.
// The SDK never changes it or closes its connections, and follows no redirect
// whatever its CheckRedirect says.
func WithHTTPClient(client *http.Client) Option {
	return option(client != nil, "WithHTTPClient: the client is nil", func(c *config) { c.httpClient = client })
}

// WithTimeout limits each attempt at a request; the context limits the whole
// call. The default is 30 seconds.
func WithTimeout(timeout time.Duration) Option {
	return option(timeout > 0, "WithTimeout: the timeout must be positive", func(c *config) { c.timeout = timeout })
}

// RetryPolicy says how often and how soon a request is resent.
type RetryPolicy struct {
	// MaxRetries is the number of attempts after the first. 0 turns retries off.
	MaxRetries int
	// BaseDelay is the longest first wait, and doubles with each retry. Zero
	// means 500 ms.
	BaseDelay time.Duration
	// MaxDelay caps the waits, and is the longest Retry-After that a call waits
	// out. Zero means 10 s.
	MaxDelay time.Duration
}

// WithRetry replaces the default of 3 retries, 500 ms and 10 s.
func WithRetry(policy RetryPolicy) Option {
	policy.MaxDelay = cmp.Or(policy.MaxDelay, max(defaultMaxDelay, policy.BaseDelay))
	policy.BaseDelay = cmp.Or(policy.BaseDelay, min(defaultBaseDelay, policy.MaxDelay))
	return option(policy.MaxRetries >= 0 && policy.BaseDelay > 0 && policy.MaxDelay >= policy.BaseDelay,
		"WithRetry: no value may be negative, nor BaseDelay above MaxDelay", func(c *config) { c.retry = policy })
}

// WithClock sets the wall clock by which tokens expire and TOTP codes are made.
// Waits and timeouts use ordinary timers.
func WithClock(now func() time.Time) Option {
	return option(now != nil, "WithClock: the function is nil", func(c *config) { c.now = now })
}

// WithLogger reports retries, refreshes and logins at level Info, and failures
// to renew or save a session at Warn. By default nothing is logged.
func WithLogger(logger *slog.Logger) Option {
	return option(logger != nil, "WithLogger: the logger is nil", func(c *config) { c.logger = logger })
}

// WithUserAgent replaces the User-Agent header, "terrascale-go".
func WithUserAgent(userAgent string) Option {
	return option(userAgent != "" && !strings.ContainsFunc(userAgent, unicode.IsControl),
		"WithUserAgent: the value is empty or has a control character", func(c *config) { c.userAgent = userAgent })
}

// WithRateLimiter makes every attempt wait for limiter, such as a
// golang.org/x/time/rate.Limiter.
func WithRateLimiter(limiter interface{ Wait(context.Context) error }) Option {
	return option(limiter != nil, "WithRateLimiter: the limiter is nil", func(c *config) { c.limit = limiter.Wait })
}

// FromEnv takes from the environment what no option or argument gives:
//
//	TERRASCALE_ENDPOINT     the base URL
//	TERRASCALE_API_KEY      the API key, where the argument is empty
//	TERRASCALE_EMAIL        with TERRASCALE_PASSWORD, as WithPasswordLogin
//	TERRASCALE_TOTP_SECRET  as WithTOTP
//
// Each client reads only the variables that apply to it.
func FromEnv() Option {
	return option(true, "", func(c *config) { c.fromEnv = true })
}
