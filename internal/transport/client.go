// Package transport sends one HTTP request through go-retryablehttp, which resends
// it where our policy finds that safe. It tells whether a request that failed may
// have taken effect all the same.
package transport

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/terrascale-go/terrascale/internal/backoff"
)

// ErrUnreadable marks a response that arrived but can't be understood.
var ErrUnreadable = errors.New("unreadable response")

// Client is safe for concurrent use once its fields are set. A copy with other
// settings shares the pacing.
type Client struct {
	// HTTP is read anew for each request and never changed, so a mock may
	// replace its transport later.
	HTTP       *http.Client
	Timeout    time.Duration
	MaxRetries int
	Backoff    backoff.Policy
	Limit      func(context.Context) error // It may be nil.
	Observers  []Observer
	Logger     *slog.Logger
	Now        func() time.Time

	*Shared
}

// Shared is what a Client and its copies have in common.
type Shared struct {
	pacer   pacer
	buffers sync.Pool
}

// Request is what to send, and what may be done about a failure.
type Request struct {
	Operation string // Logs show Operation and Route, and never the URL.
	Route     string
	Method    string
	URL       *url.URL
	Header    http.Header
	Body      []byte
	// EarlierAttempts is how many attempts were made for the same call with another token.
	EarlierAttempts int

	Writes     bool // It may change something.
	Idempotent bool // It may be sent again even if it took effect.
	Paced      bool // It counts against the account's rate limit.
}

// Response is one attempt's answer. Body is valid only during Handle.
type Response struct {
	Status int
	Header http.Header
	Body   []byte
	// Truncated is set when a failing status came with a body that couldn't be read.
	Truncated  bool
	RetryAfter time.Duration
	// MaybeApplied is set when an earlier attempt may have taken effect.
	MaybeApplied bool
}

// IsEmpty tells whether the body has nothing but white space.
func (r Response) IsEmpty() bool { return len(bytes.TrimSpace(r.Body)) == 0 }

// Handler interprets the responses to one request.
type Handler interface {
	// Handle returns nil when the response is the request's result.
	Handle(Response) error
	// Secrets lists what mustn't be shown if the network or the server repeats it.
	Secrets() []string
	// MayExpose tells whether errors.As may fill target from an error that an observer is given.
	MayExpose(target any) bool
}

// Rejection is a handler's error for a response which proves that no attempt at
// the request has taken effect, such as a transaction's rollback.
type Rejection struct {
	Err error
	// RetryBody, unless nil, is the body to try again with.
	RetryBody []byte
}

func (r *Rejection) Error() string { return r.Err.Error() }

// Unwrap returns Err.
func (r *Rejection) Unwrap() error { return r.Err }

// Outcome is how a request ended.
type Outcome struct {
	Err      error
	Attempts int
	// MaybeApplied is set when a failed attempt at a write may have taken effect.
	MaybeApplied bool
}

// NewHTTPClient returns a client whose idle pool suits many goroutines on one
// host; net/http's default keeps two connections and redials for the rest.
func NewHTTPClient() *http.Client {
	return &http.Client{Transport: &http.Transport{
		Proxy:                  http.ProxyFromEnvironment,
		OnProxyConnectResponse: checkTunnel,
		DialContext:            (&net.Dialer{Timeout: 30 * time.Second, KeepAlive: 30 * time.Second}).DialContext,
		ForceAttemptHTTP2:      true,
		MaxIdleConnsPerHost:    256,
		IdleConnTimeout:        90 * time.Second,
		TLSHandshakeTimeout:    10 * time.Second,
		// Without pings, every retry would reuse an HTTP/2 connection that died silently.
		HTTP2: &http.HTTP2Config{SendPingTimeout: 15 * time.Second, PingTimeout: 10 * time.Second},
	}}
}
