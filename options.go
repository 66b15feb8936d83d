package terrascale

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/terrascale-go/terrascale/internal/backoff"
	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/sanitize"
	"github.com/terrascale-go/terrascale/internal/transport"
	"github.com/terrascale-go/terrascale/internal/version"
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
	client       transport.Client
	baseURL      string
	insecureHTTP bool
	userAgent    string
	fromEnv      bool
	credentialConfig

	given []givenOption
}

// audience is the set of clients that an option may be given to.
type audience int

const (
	forSessions audience = 1 << iota // A ManagementClient with a login of its own.
	forSources                       // A ManagementClient with a token source.
	forKeys                          // A Client.
	forViews                         // A view, which With makes. See viewOption.

	forClients = forSessions | forSources | forKeys
)

type givenOption struct {
	name string
	audience
}

func newConfig(opts []Option) (*config, error) {
	cfg := &config{
		userAgent: version.UserAgent(),
		client: transport.Client{
			Timeout:    defaultTimeout,
			MaxRetries: defaultRetries,
			Backoff:    backoff.Policy{Base: defaultBaseDelay, Max: defaultMaxDelay},
			Now:        time.Now,
			Logger:     slog.New(slog.DiscardHandler),
			Shared:     new(transport.Shared),
		},
	}
	if err := cfg.apply(opts); err != nil {
		return nil, err
	}
	return cfg, nil
}

func (c *config) apply(opts []Option) error {
	for _, opt := range opts {
		if opt == nil {
			return operr.Invalid("an option is nil")
		}
		if err := opt(c); err != nil {
			return err
		}
	}
	return nil
}

// inapplicableOption names an option that was given but doesn't apply, if there is one.
func (c *config) inapplicableOption(a audience) string {
	for _, given := range c.given {
		if given.audience&a == 0 {
			return given.name
		}
	}
	return ""
}

func errNeedsManagement(option string) error {
	return operr.Invalid("%s applies to a ManagementClient, not to a client with an API key", option)
}

// endpoint checks the base URL and puts it in one spelling, by which stored
// sessions are matched. Errors don't quote it: it may hold a password.
func (c *config) endpoint() (*url.URL, error) {
	given := cmp.Or(c.baseURL, c.env("ENDPOINT"), defaultBaseURL)
	u, err := url.Parse(sanitize.Trim(given))
	switch {
	case err != nil, u.Scheme != "https" && u.Scheme != "http", u.Hostname() == "":
		return nil, operr.Invalid("the base URL must look like https://host or https://host/prefix")
	case u.User != nil, u.RawQuery != "", u.Fragment != "":
		return nil, operr.Invalid("the base URL can't have credentials, a query or a fragment")
	case u.Scheme == "http" && !c.allowsHTTP() && !isLoopback(u.Hostname()):
		return nil, operr.Invalid("plain HTTP to %s would expose credentials; use https, WithInsecureHTTP or TERRASCALE_INSECURE_HTTP=true", u.Host)
	}
	defaultPort := ":443"
	if u.Scheme == "http" {
		defaultPort = ":80"
	}
	host := strings.TrimSuffix(strings.ToLower(u.Host), defaultPort)
	prefix := strings.TrimRight(u.EscapedPath(), "/")
	return url.Parse(u.Scheme + "://" + host + prefix)
}

// repeatedPrefixAdvice is for a base URL that ends as the routes begin, and is otherwise empty.
// That is most likely a mistake, but it may be a gateway's prefix.
func repeatedPrefixAdvice(base *url.URL) string {
	for _, prefix := range []string{"/api", "/api/v1", "/api/v1/databases", "/api/v1/management"} {
		if strings.HasSuffix(strings.ToLower(base.Path), prefix) {
			return "the base URL ends in " + prefix + ", a prefix that the SDK adds itself"
		}
	}
	return ""
}

func isLoopback(host string) bool {
	if strings.EqualFold(host, "localhost") {
		return true
	}
	addr, err := netip.ParseAddr(host)
	return err == nil && addr.IsLoopback()
}

// option returns an Option that calls set if ok, and otherwise fails with the reason.
func option(name string, a audience, ok bool, reason string, set func(*config)) Option {
	return func(c *config) error {
		if !ok {
			return operr.Invalid("%s: %s", name, reason)
		}
		c.given = append(c.given, givenOption{name, a})
		set(c)
		return nil
	}
}

// viewOption is option for all clients and their views. set can reach only the settings that a
// view has of its own, so that With can't accept the option and then ignore it.
func viewOption(name string, ok bool, reason string, set func(*transport.Client)) Option {
	return option(name, forClients|forViews, ok, reason, func(c *config) { set(&c.client) })
}

// WithBaseURL sets the service's address, which may have a gateway's path prefix.
// Leave out /api/v1, which the SDK adds. The default is https://api.terrascale.io.
func WithBaseURL(baseURL string) Option {
	return option("WithBaseURL", forClients, baseURL != "", "the URL is empty", func(c *config) { c.baseURL = baseURL })
}

// WithInsecureHTTP allows plain HTTP to hosts other than loopback, where anyone
// on the way can read the credentials.
func WithInsecureHTTP() Option {
	return option("WithInsecureHTTP", forClients, true, "", func(c *config) { c.insecureHTTP = true })
}

// WithHTTPClient sends requests through client, for a proxy, tracing or a mock.
// The SDK never changes it or closes its connections, and follows no redirect
// whatever its CheckRedirect says. Start from [NewHTTPClient].
func WithHTTPClient(client *http.Client) Option {
	return option("WithHTTPClient", forClients, client != nil, "the client is nil", func(c *config) { c.client.HTTP = client })
}

// WithTimeout limits each attempt at a request; the context limits the whole
// call. The default is 30 seconds.
func WithTimeout(timeout time.Duration) Option {
	return viewOption("WithTimeout", timeout > 0, "the timeout must be positive", func(c *transport.Client) { c.Timeout = timeout })
}

// RetryPolicy says how often and how soon a request is resent.
type RetryPolicy struct {
	// MaxRetries is the number of attempts after the first. 0 turns retries off.
	MaxRetries int
	// BaseDelay is the longest first wait, and doubles with each retry. Zero
	// means 500 ms.
	BaseDelay time.Duration
	// MaxDelay caps the waits, and is the longest Retry-After that a call waits
	// out, but for bulk calls and WaitUntilActive. Zero means 10 s.
	MaxDelay time.Duration
}

// WithRetry replaces the default of 3 retries, 500 ms and 10 s.
func WithRetry(policy RetryPolicy) Option {
	policy.MaxDelay = cmp.Or(policy.MaxDelay, max(defaultMaxDelay, policy.BaseDelay))
	policy.BaseDelay = cmp.Or(policy.BaseDelay, min(defaultBaseDelay, policy.MaxDelay))
	valid := policy.MaxRetries >= 0 && policy.BaseDelay > 0 && policy.MaxDelay >= policy.BaseDelay
	return viewOption("WithRetry", valid, "no value may be negative, nor BaseDelay above MaxDelay", func(c *transport.Client) {
		c.MaxRetries = policy.MaxRetries
		c.Backoff = backoff.Policy{Base: policy.BaseDelay, Max: policy.MaxDelay}
	})
}

// WithClock sets the wall clock by which tokens expire and TOTP codes are made.
// Waits and timeouts use ordinary timers.
func WithClock(now func() time.Time) Option {
	return option("WithClock", forClients, now != nil, "the function is nil", func(c *config) { c.client.Now = now })
}

// WithLogger reports retries, refreshes and logins at level Info, and failures
// to renew or save a session at Warn. By default nothing is logged.
func WithLogger(logger *slog.Logger) Option {
	return viewOption("WithLogger", logger != nil, "the logger is nil", func(c *transport.Client) { c.Logger = logger })
}

// WithUserAgent replaces the User-Agent header. The default is
// "terrascale-go/" and this module's version, or "dev" if the build has none.
func WithUserAgent(userAgent string) Option {
	valid := userAgent != "" && !strings.ContainsFunc(userAgent, unicode.IsControl)
	return option("WithUserAgent", forClients, valid, "the value is empty or has a control character",
		func(c *config) { c.userAgent = userAgent })
}

// WithRateLimiter makes every attempt wait for limiter, such as a
// golang.org/x/time/rate.Limiter.
func WithRateLimiter(limiter interface{ Wait(context.Context) error }) Option {
	return option("WithRateLimiter", forClients, limiter != nil, "the limiter is nil", func(c *config) { c.client.Limit = limiter.Wait })
}

// Attempt is one HTTP request that is about to be sent.
type Attempt struct {
	// Operation is a name such as "Items.Get", and Route a template such as
	// "/api/v1/plans/{planId}". With Method, they are fit for a metric's labels.
	Operation, Method, Route string
	// Number is 1 for a call's first attempt, and counts its retries.
	Number int
	// Header is empty. What the observer puts in it is added to the request, as
	// for trace propagation.
	Header http.Header
}

// AttemptResult is how an [Attempt] ended.
type AttemptResult struct {
	// StatusCode is 0 and Header is nil if there was no response. Header leaves
	// out cookies and whatever else holds a URL, a key or a secret.
	StatusCode int
	Header     http.Header
	// Duration includes reading the response, but no wait before the attempt.
	Duration time.Duration
	// Err is nil if the response was the call's result. It can be tested with
	// errors.Is, and with errors.As for an [*APIError].
	Err error
}

// WithObserver calls observe before each attempt at a request, refreshes and
// logins included. The attempt runs under the context that observe returns, and
// afterwards done is called, unless it is nil. Both may be called concurrently,
// and neither sees an item key, a URL or a secret.
//
// Each observer that is given is called. A view has its parent's and its own.
func WithObserver(observe func(ctx context.Context, attempt Attempt) (_ context.Context, done func(AttemptResult))) Option {
	observer := func(ctx context.Context, a transport.Attempt) (context.Context, func(transport.Result)) {
		ctx, done := observe(ctx, Attempt(a))
		if done == nil {
			return ctx, nil
		}
		return ctx, func(r transport.Result) { done(AttemptResult(r)) }
	}
	return viewOption("WithObserver", observe != nil, "the function is nil", func(c *transport.Client) {
		c.Observers = append(slices.Clip(c.Observers), observer)
	})
}
