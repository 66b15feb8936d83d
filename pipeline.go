package terrascale

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"github.com/terrascale-go/terrascale/internal/auth"
	"github.com/terrascale-go/terrascale/internal/jsonx"
	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/redact"
	"github.com/terrascale-go/terrascale/internal/sanitize"
	"github.com/terrascale-go/terrascale/internal/session"
	"github.com/terrascale-go/terrascale/internal/transport"
)

// pipeline sends a Request and turns the response into a result or an error.
// It works the same with every token source.
type pipeline struct {
	base      *url.URL
	userAgent string
	transport *transport.Client
	ownsHTTP  bool // The SDK made the http.Client, and so may close its connections.
	decoder   *jsonx.Decoder
}

func newPipeline(cfg *config) (*pipeline, error) {
	base, err := cfg.endpoint()
	if err != nil {
		return nil, err
	}
	if advice := repeatedPrefixAdvice(base); advice != "" {
		cfg.client.Logger.Warn("terrascale: the base URL may be wrong", "cause", advice)
	}
	p := &pipeline{
		base:      base,
		userAgent: cfg.userAgent,
		transport: new(cfg.client),
		ownsHTTP:  cfg.client.HTTP == nil,
		decoder:   new(jsonx.Decoder),
	}
	if p.ownsHTTP {
		p.transport.HTTP = NewHTTPClient()
	}
	return p, nil
}

func (p *pipeline) closeConnections() {
	if p.ownsHTTP {
		p.transport.HTTP.CloseIdleConnections()
	}
}

// send sends req with a token from source, and gives the response to reader.
func (p *pipeline) send(ctx context.Context, source auth.Source, req Request, reader *transport.Reader) error {
	c := &call{pipeline: p, req: req, reader: reader}
	if err := c.prepare(); err != nil {
		return c.wrapError(err)
	}
	err := c.sendWithReauth(ctx, source)
	return c.wrapError(operr.WithCause(ctx, err))
}

// call is the state of one Request until it has a result. It is the transport's Handler.
type call struct {
	*pipeline
	req    Request
	reader *transport.Reader

	url          url.URL
	body         []byte
	token        *session.Token
	maybeApplied bool // A failed attempt may have taken effect.
	attempts     int
}

// prepare checks the request, and builds its URL and body.
func (c *call) prepare() error {
	err := c.req.check()
	if err != nil {
		return err
	}
	c.url, err = c.req.url(c.base)
	if err != nil {
		return err
	}
	c.body, err = c.req.encode()
	return err
}

// sendWithReauth sends the request, and once more if the source has a
// replacement for a token that is refused.
func (c *call) sendWithReauth(ctx context.Context, source auth.Source) error {
	first, err := source.Token(ctx)
	if err != nil {
		return err
	}
	err = c.sendWithRetries(ctx, first)
	if !errors.Is(err, ErrUnauthorized) || ctx.Err() != nil {
		return err
	}
	second, err := source.Replace(ctx, first, err)
	if err != nil {
		return err
	}
	return c.sendWithRetries(ctx, second)
}

// sendWithRetries sends the request with one token, as often as the retry policy allows.
func (c *call) sendWithRetries(ctx context.Context, token *session.Token) error {
	c.token = token
	outcome := c.transport.Send(ctx, transport.Request{
		Operation:       c.operation(),
		Route:           c.req.Route,
		Method:          c.req.Method,
		URL:             &c.url,
		Header:          c.header(),
		Body:            c.body,
		EarlierAttempts: c.attempts,
		Writes:          c.req.Effect != EffectRead,
		Idempotent:      c.req.Effect != EffectUnsafe,
		Paced:           !c.req.Public,
	}, c)
	c.attempts += outcome.Attempts
	c.maybeApplied = c.maybeApplied || outcome.MaybeApplied
	return outcome.Err
}

func (c *call) header() http.Header {
	header := http.Header{"Accept": {"application/json"}, "User-Agent": {c.userAgent}}
	if c.body != nil {
		header["Content-Type"] = []string{"application/json"}
	}
	if c.token != nil {
		header["Authorization"] = []string{c.token.Header}
	}
	return header
}

// Handle turns a response into the call's result or its error.
func (c *call) Handle(resp transport.Response) error {
	resp.MaybeApplied = resp.MaybeApplied || c.maybeApplied // An attempt with the previous token counts too.
	if c.reader.Rejection != nil {
		if rejection := c.reader.Rejection(resp); rejection != nil {
			c.maybeApplied = false
			c.body = rejection.RetryBody // If a 401 follows, this is the body to send with the next token.
			return rejection
		}
	}
	if c.req.Intercept != nil && c.req.Intercept(resp.Status, resp.Body) {
		return nil
	}
	if c.isAlreadyDeleted(resp) {
		return nil
	}
	if resp.Status/100 != 2 || jsonx.ReportsFailure(resp.Body) {
		return c.apiError(resp)
	}
	return c.decode(resp)
}

// isAlreadyDeleted tells whether resp is the 404 that a delete gets when
// its own earlier attempt has removed the resource.
func (c *call) isAlreadyDeleted(resp transport.Response) bool {
	isResentDelete := c.req.Effect == EffectDelete && resp.MaybeApplied
	return isResentDelete && resp.Status == http.StatusNotFound && transport.FromService(resp)
}

// apiError is the error for a response that reports a failure.
func (c *call) apiError(resp transport.Response) error {
	err := newAPIError(c.operation(), resp, c.Secrets())
	if errors.Is(err, ErrForbidden) {
		err.RequiredScope = c.req.Scope
	}
	if resp.Status == http.StatusNotFound {
		err.advice = repeatedPrefixAdvice(c.base)
	}
	if c.token != nil && errors.Is(err, ErrUnauthorized) {
		err.Details = sanitize.WithAdvice(err.Details, "key or token", c.token.AccessToken)
	}
	return err
}

// decode gives a successful response to the reader.
func (c *call) decode(resp transport.Response) error {
	err := c.reader.Result(resp)
	if err == nil {
		return nil
	}
	if errors.Is(err, transport.ErrNotFromService) || resp.IsEmpty() {
		return fmt.Errorf("%w: %w", transport.ErrUnreadable, newNotFromServiceError(c.operation(), resp, c.Secrets()))
	}
	return fmt.Errorf("%w (HTTP %d): %w", transport.ErrUnreadable, resp.Status, redact.Error(err, c.Secrets()...))
}

// MayExpose lets an observer unwrap only an APIError, since its text is masked.
func (*call) MayExpose(target any) bool {
	_, ok := target.(**APIError)
	return ok
}

// Secrets lists what to mask in an error that may repeat it.
func (c *call) Secrets() []string {
	secrets := append([]string{c.url.RawQuery}, c.req.Redact...)
	if c.token != nil {
		secrets = append(secrets, c.token.AccessToken)
	}
	return secrets
}

func (c *call) operation() string { return cmp.Or(c.req.Operation, "Do") }

// wrapError adds the operation and the number of attempts to err, and
// ErrOutcomeUnknown if one of them may have taken effect.
func (c *call) wrapError(err error) error {
	if err == nil {
		return nil
	}
	if c.attempts > 1 {
		err = fmt.Errorf("after %d attempts: %w", c.attempts, err)
	}
	if c.maybeApplied {
		err = fmt.Errorf("%w: %w", ErrOutcomeUnknown, err)
	}
	return operr.Wrap(c.operation()+" ("+c.req.Method+" "+c.req.Route+")", err)
}
