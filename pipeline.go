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

// pipeline takes a Request to its result. It is the same for every token source.
type pipeline struct {
	base      *url.URL
	userAgent string
	transport *transport.Client
	ownsHTTP  bool
	decoder   *jsonx.Decoder
}

func newPipeline(cfg *config) (*pipeline, error) {
	base, err := cfg.endpoint()
	if err != nil {
		return nil, err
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
	k := &call{pipeline: p, req: req, reader: reader}
	if err := k.prepare(); err != nil {
		return k.describe(err)
	}
	err := k.authorize(ctx, source)
	return k.describe(operr.WithCause(ctx, err))
}

// call is one request on its way.
type call struct {
	*pipeline
	req    Request
	reader *transport.Reader

	url       url.URL
	body      []byte
	token     *session.Token
	uncertain bool
	attempts  int
}

func (k *call) prepare() error {
	err := k.req.check()
	if err != nil {
		return err
	}
	k.url, err = k.req.url(k.base)
	if err != nil {
		return err
	}
	k.body, err = k.req.encode()
	return err
}

// authorize sends the request, and once more if the source has a
// replacement for a token that is refused.
func (k *call) authorize(ctx context.Context, source auth.Source) error {
	first, err := source.Token(ctx)
	if err != nil {
		return err
	}
	err = k.attempt(ctx, first)
	if !errors.Is(err, ErrUnauthorized) || ctx.Err() != nil {
		return err
	}
	second, err := source.Replace(ctx, first, err)
	if err != nil {
		return err
	}
	return k.attempt(ctx, second)
}

// attempt sends the request with one token, as often as the retry policy allows.
func (k *call) attempt(ctx context.Context, token *session.Token) error {
	k.token = token
	outcome := k.transport.Send(ctx, transport.Request{
		Operation:       k.operation(),
		Route:           k.req.Route,
		Method:          k.req.Method,
		URL:             &k.url,
		Header:          k.header(),
		Body:            k.body,
		EarlierAttempts: k.attempts,
		Writes:          k.req.Effect != EffectRead,
		Resend:          k.req.Effect != EffectUnsafe,
		Paced:           !k.req.Public,
	}, k)
	k.attempts += outcome.Attempts
	k.uncertain = k.uncertain || outcome.Uncertain
	return outcome.Err
}

func (k *call) header() http.Header {
	header := http.Header{"Accept": {"application/json"}, "User-Agent": {k.userAgent}}
	if k.body != nil {
		header["Content-Type"] = []string{"application/json"}
	}
	if k.token != nil {
		header["Authorization"] = []string{k.token.Header}
	}
	return header
}

// Handle turns a response into the call's result or its error.
func (k *call) Handle(resp transport.Response) error {
	resp.Repeat = resp.Repeat || k.uncertain // An attempt with the previous token counts too.
	if k.reader.Rejection != nil {
		if rejection := k.reader.Rejection(resp); rejection != nil {
			k.uncertain = false
			k.body = rejection.Retry // If a 401 follows, this is the body to send with the next token.
			return rejection
		}
	}
	if k.req.Intercept != nil && k.req.Intercept(resp.Status, resp.Body) {
		return nil
	}
	if k.isAlreadyDeleted(resp) {
		return nil
	}
	if resp.Status/100 != 2 || jsonx.ReportsFailure(resp.Body) {
		return k.apiError(resp)
	}
	return k.decode(resp)
}

// isAlreadyDeleted tells whether resp is the 404 that a delete gets when
// its own earlier attempt has removed the resource.
func (k *call) isAlreadyDeleted(resp transport.Response) bool {
	isResentDelete := k.req.Effect == EffectDelete && resp.Repeat
	return isResentDelete && resp.Status == http.StatusNotFound && transport.FromService(resp)
}

// apiError is the error for a response that reports a failure.
func (k *call) apiError(resp transport.Response) error {
	err := newAPIError(k.operation(), resp, k.Secrets())
	if errors.Is(err, ErrForbidden) {
		err.RequiredScope = k.req.Scope
	}
	if k.token != nil && errors.Is(err, ErrUnauthorized) {
		err.Details = sanitize.WithAdvice(err.Details, "key or token", k.token.AccessToken)
	}
	return err
}

// decode gives a successful response to the reader.
func (k *call) decode(resp transport.Response) error {
	err := k.reader.Result(resp)
	if err == nil {
		return nil
	}
	if errors.Is(err, transport.ErrForeign) || resp.IsEmpty() {
		return fmt.Errorf("%w: %w", transport.ErrUnreadable, newForeignError(k.operation(), resp, k.Secrets()))
	}
	return fmt.Errorf("%w (HTTP %d): %w", transport.ErrUnreadable, resp.Status, redact.Error(err, k.Secrets()...))
}

// Public lets an observer have an APIError, whose text is masked.
func (*call) Public(target any) bool {
	_, ok := target.(**APIError)
	return ok
}

// Secrets lists what to mask in an error that may repeat it.
func (k *call) Secrets() []string {
	secrets := append([]string{k.url.RawQuery}, k.req.Redact...)
	if k.token != nil {
		secrets = append(secrets, k.token.AccessToken)
	}
	return secrets
}

func (k *call) operation() string { return cmp.Or(k.req.Operation, "Do") }

func (k *call) describe(err error) error {
	if err == nil {
		return nil
	}
	if k.attempts > 1 {
		err = fmt.Errorf("after %d attempts: %w", k.attempts, err)
	}
	if k.uncertain {
		err = fmt.Errorf("%w: %w", ErrOutcomeUnknown, err)
	}
	return operr.Wrap(k.operation()+" ("+k.req.Method+" "+k.req.Route+")", err)
}
