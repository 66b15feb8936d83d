package terrascale

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"reflect"
	"strings"

	"github.com/terrascale-go/terrascale/internal/answer"
	"github.com/terrascale-go/terrascale/internal/jsonx"
	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/redact"
	"github.com/terrascale-go/terrascale/internal/transport"
)

// call is one request on its way.
type call struct {
	core *core
	req  Request
	out  any // an *answer.Reader, or what the user gave to Do

	url       url.URL
	body      []byte
	bearer    *bearer
	uncertain bool
	attempts  int
}

func (k *call) start(ctx context.Context) error {
	if k.core.closed.Load() {
		return k.describe(ErrClosed)
	}
	return k.finish(ctx)
}

// finish goes on after Close, for a renewal that Close is waiting for.
func (k *call) finish(ctx context.Context) error {
	if err := k.prepare(); err != nil {
		return k.describe(err)
	}
	return k.describe(operr.WithCause(ctx, k.authorize(ctx)))
}

func (k *call) prepare() (err error) {
	switch out := reflect.ValueOf(k.out); {
	case k.out != nil && (out.Kind() != reflect.Pointer || out.IsNil()):
		return invalid("out must be nil or a non-nil pointer")
	case k.req.Method == "" || strings.ContainsFunc(k.req.Method, func(r rune) bool { return r < 'A' || r > 'Z' }):
		return invalid("the method must be an HTTP method in upper case")
	case k.req.Effect < EffectUnsafe || k.req.Effect > EffectDelete:
		return invalid("unknown Effect")
	}
	if k.url, err = k.req.url(k.core.base); err != nil {
		return err
	}
	k.body, err = k.req.encode()
	return err
}

// authorize sends the request with the credential it needs, and replays it
// once if the session's token is refused.
func (k *call) authorize(ctx context.Context) error {
	s := k.core.session
	switch {
	case k.req.as != nil:
		return k.send(ctx, k.req.as)
	case k.req.tokenIfHeld:
		return k.send(ctx, s.bearerIfUsable())
	case k.req.Public:
		return k.send(ctx, nil)
	case s == nil:
		return k.send(ctx, k.core.key.Load())
	}

	first, err := s.tokenFor(ctx, nil)
	if err != nil {
		return err
	}
	refusal := k.send(ctx, first.bearer)
	if ctx.Err() != nil || !errors.Is(refusal, ErrUnauthorized) {
		return refusal
	}
	first.refused.Store(true)
	second, err := s.tokenFor(ctx, first)
	switch {
	case endsSession(err):
		return fmt.Errorf("%w; %w", refusal, err)
	case err != nil:
		return err
	}
	return k.send(ctx, second.bearer)
}

func (k *call) send(ctx context.Context, credential *bearer) error {
	k.bearer = credential
	// One array backs all the header's values.
	values := []string{"application/json", k.core.userAgent, "application/json", ""}
	header := http.Header{"Accept": values[0:1:1], "User-Agent": values[1:2:2]}
	if k.body != nil {
		header["Content-Type"] = values[2:3:3]
	}
	if credential != nil {
		values[3] = string(*credential)
		header["Authorization"] = values[3:4:4]
	}
	outcome := k.core.transport.Send(ctx, transport.Request{
		Operation: k.operation(), Route: k.req.Route,
		Method: k.req.Method, URL: &k.url, Header: header, Body: k.body,
		Writes: k.req.Effect != EffectRead, Resend: k.req.Effect != EffectUnsafe, Paced: !k.req.Public,
	}, k)
	k.attempts += outcome.Attempts
	k.uncertain = k.uncertain || outcome.Uncertain
	return outcome.Err
}

// Handle turns a response into the call's result or its error.
func (k *call) Handle(resp transport.Response) error {
	switch {
	case k.req.Intercept != nil && k.req.Intercept(resp.Status, resp.Body):
		return nil
	case resp.Status == http.StatusNotFound && k.req.Effect == EffectDelete && (resp.Repeat || k.uncertain) && answer.FromService(resp):
		return nil
	case resp.Status/100 != 2 || jsonx.ReportsFailure(resp.Body):
		err := newAPIError(k.operation(), resp, k.secrets())
		if k.core.session == nil && errors.Is(err, ErrForbidden) {
			err.RequiredScope = k.req.Scope
		}
		return err
	}
	switch err := k.decode(resp); {
	case errors.Is(err, answer.ErrForeign):
		return fmt.Errorf("%w: %w", transport.ErrUnreadable, newForeignError(k.operation(), resp, k.secrets()))
	case err != nil:
		return fmt.Errorf("%w (HTTP %d): %w", transport.ErrUnreadable, resp.Status, k.Conceal(err))
	}
	return nil
}

func (k *call) decode(resp transport.Response) error {
	switch reader, own := k.out.(*answer.Reader); {
	case own:
		return reader.Result(resp)
	case bytes.HasPrefix(bytes.TrimSpace(resp.Body), []byte("<")):
		return answer.ErrForeign
	case k.out == nil && len(resp.Body) == 0:
		return nil
	case k.out == nil:
		return jsonx.Standard(resp.Body, new(json.RawMessage))
	case string(resp.Body) == "null":
		return answer.ErrNull
	}
	return k.core.decoder.Unmarshal(resp.Body, k.out)
}

// Conceal masks the request's secrets in an error that may repeat them.
func (k *call) Conceal(err error) error { return redact.Error(err, k.secrets()...) }

func (k *call) secrets() []string {
	secrets := append([]string{k.url.RawQuery}, k.req.Redact...)
	if k.bearer != nil {
		secrets = append(secrets, strings.TrimPrefix(string(*k.bearer), "Bearer "))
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
