package terrascale

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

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
	p := &pipeline{base: base, userAgent: cfg.userAgent, transport: new(cfg.client), ownsHTTP: cfg.client.HTTP == nil, decoder: new(jsonx.Decoder)}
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
	err := k.prepare()
	if err == nil {
		err = operr.WithCause(ctx, k.authorize(ctx, source))
	}
	return k.describe(err)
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

func (k *call) prepare() (err error) {
	switch {
	case k.req.invalid != nil:
		return k.req.invalid
	case k.req.Method == "" || strings.ContainsFunc(k.req.Method, func(r rune) bool { return r < 'A' || r > 'Z' }):
		return operr.Invalid("the method must be an HTTP method in upper case")
	case k.req.Effect < EffectUnsafe || k.req.Effect > EffectDelete:
		return operr.Invalid("unknown Effect")
	}
	if k.url, err = k.req.url(k.base); err != nil {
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
	refusal := k.attempt(ctx, first)
	if refusal == nil || ctx.Err() != nil || !errors.Is(refusal, ErrUnauthorized) {
		return refusal
	}
	second, err := source.Replace(ctx, first, refusal)
	if err != nil {
		return err
	}
	return k.attempt(ctx, second)
}

// attempt sends the request with one token, as often as the retry policy allows.
func (k *call) attempt(ctx context.Context, token *session.Token) error {
	k.token = token
	// One array backs all the header's values.
	values := []string{"application/json", k.userAgent, "application/json", ""}
	header := http.Header{"Accept": values[0:1:1], "User-Agent": values[1:2:2]}
	if k.body != nil {
		header["Content-Type"] = values[2:3:3]
	}
	if token != nil {
		values[3] = token.Header
		header["Authorization"] = values[3:4:4]
	}
	outcome := k.transport.Send(ctx, transport.Request{
		Operation: k.operation(), Route: k.req.Route,
		Method: k.req.Method, URL: &k.url, Header: header, Body: k.body, EarlierAttempts: k.attempts,
		Writes: k.req.Effect != EffectRead, Resend: k.req.Effect != EffectUnsafe, Paced: !k.req.Public,
	}, k)
	k.attempts += outcome.Attempts
	k.uncertain = k.uncertain || outcome.Uncertain
	return outcome.Err
}

// Handle turns a response into the call's result or its error.
func (k *call) Handle(resp transport.Response) error {
	resp.Repeat = resp.Repeat || k.uncertain // an attempt with the previous token counts too
	if k.reader.Rejection != nil {
		if rejection := k.reader.Rejection(resp); rejection != nil {
			k.uncertain, k.body = false, rejection.Retry // a replay after a 401 must send the same
			return rejection
		}
	}
	switch {
	case k.req.Intercept != nil && k.req.Intercept(resp.Status, resp.Body):
		return nil
	case resp.Status == http.StatusNotFound && k.req.Effect == EffectDelete && resp.Repeat && transport.FromService(resp):
		return nil
	case resp.Status/100 != 2 || jsonx.ReportsFailure(resp.Body):
		err := newAPIError(k.operation(), resp, k.Secrets())
		if errors.Is(err, ErrForbidden) {
			err.RequiredScope = k.req.Scope
		}
		if k.token != nil && errors.Is(err, ErrUnauthorized) {
			err.Details = sanitize.WithAdvice(err.Details, "key or token", k.token.AccessToken)
		}
		return err
	}
	switch err := k.reader.Result(resp); {
	case errors.Is(err, transport.ErrForeign), err != nil && resp.IsEmpty():
		return fmt.Errorf("%w: %w", transport.ErrUnreadable, newForeignError(k.operation(), resp, k.Secrets()))
	case err != nil:
		return fmt.Errorf("%w (HTTP %d): %w", transport.ErrUnreadable, resp.Status, redact.Error(err, k.Secrets()...))
	}
	return nil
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
