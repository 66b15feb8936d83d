package terrascale

import (
	"context"
	"iter"
	"net/http"
	"net/url"
	"strings"
	"unicode/utf8"

	"github.com/terrascale-go/terrascale/internal/jsonx"
	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/paging"
	"github.com/terrascale-go/terrascale/internal/transport"
)

// Effect says what a request does on the server, and so when it is resent.
type Effect int

const (
	// EffectUnsafe could take effect twice. Such a request is resent only after
	// a 429 or when it provably never arrived whole.
	EffectUnsafe Effect = iota
	// EffectRead changes nothing, and is resent freely.
	EffectRead
	// EffectIdempotent has the same result however often it is applied, and is
	// resent freely.
	EffectIdempotent
	// EffectDelete is EffectIdempotent, and a resend that finds nothing has succeeded.
	EffectDelete
)

// Request describes a call for [ManagementClient.Do] and [Client.Do], which
// reach routes that this package has no method for. Method and Route are required.
type Request struct {
	// Operation names the call in errors and logs. The default is "Do".
	Operation string
	// Method is the HTTP method.
	Method string
	// Route is a path template such as "/api/v1/plans/{planId}". It appears in
	// errors and logs, so users' text belongs in Args. So does anything that
	// needs escaping, which is refused here.
	Route string
	// Args fill the placeholders in order. Each is escaped, and none may be
	// empty, "." or "..".
	Args []string `secret:"true"`
	// Query is the query string.
	Query url.Values `secret:"true"`
	// Body, unless nil, is sent as JSON.
	Body any `secret:"true"`
	// Effect decides about resending. The zero value is the cautious one.
	Effect Effect
	// Public marks a route that needs no login, and so doesn't count against an account's
	// rate limit. Do sends such a request with no credentials, and doesn't pace it.
	Public bool
	// Scope is what an API key needs, for the error on a 403.
	Scope Scope
	// Redact lists values to mask if the server or the network repeats them in
	// an error. The credential always is.
	Redact []string `secret:"true"`
	// Intercept, unless nil, sees each response first. By returning true it
	// takes the response as the result, whatever its status: Do neither retries
	// nor decodes, and returns nil. It must not keep body.
	Intercept func(status int, body []byte) bool

	// invalid, unless nil, is why the request can't be sent. A method sets it so
	// that the error is reported with the operation's name, like any other.
	invalid error
}

// require returns an error if the value of a required field is empty.
func require(name, value string) error {
	if value == "" {
		return operr.Invalid("%s is empty", name)
	}
	return nil
}

// check returns an error if r can't be sent, whatever its route and body are.
func (r Request) check() error {
	isNotUpperCase := func(c rune) bool { return c < 'A' || c > 'Z' }
	switch {
	case r.invalid != nil:
		return r.invalid
	case r.Method == "" || strings.ContainsFunc(r.Method, isNotUpperCase):
		return operr.Invalid("the method must be an HTTP method in upper case")
	case r.Effect < EffectUnsafe || r.Effect > EffectDelete:
		return operr.Invalid("unknown Effect")
	}
	return nil
}

// url fills in the route's placeholders. It doesn't join or clean the path, so
// an argument stays one segment, whatever it holds.
func (r Request) url(base *url.URL) (url.URL, error) {
	if !strings.HasPrefix(r.Route, "/") {
		return url.URL{}, operr.Invalid("the route must start with /")
	}
	path := append(make([]byte, 0, 128), base.Path...)
	escaped := append(make([]byte, 0, 128), base.EscapedPath()...)
	rest := r.Route
	args := r.Args
	for {
		literal, after, found := strings.Cut(rest, "{")
		if needsEscape(literal) {
			return url.URL{}, operr.Invalid("the route has a character that needs escaping; pass it in Args or Query")
		}
		path = append(path, literal...)
		escaped = append(escaped, literal...)
		if !found {
			break
		}
		name, after, closed := strings.Cut(after, "}")
		if !closed || len(args) == 0 {
			return url.URL{}, operr.Invalid("no argument for the route's placeholder %q", name)
		}
		if err := checkSegment(name, args[0]); err != nil {
			return url.URL{}, err
		}
		path = append(path, args[0]...)
		escaped = append(escaped, url.PathEscape(args[0])...)
		rest = after
		args = args[1:]
	}
	if len(args) > 0 {
		return url.URL{}, operr.Invalid("more arguments than the route has placeholders")
	}
	u := url.URL{Scheme: base.Scheme, Host: base.Host, Path: string(path), RawQuery: r.Query.Encode()}
	if len(escaped) > len(path) {
		u.RawPath = string(escaped)
	}
	return u, nil
}

// checkSegment refuses an argument that would not reach the server as one segment of the path.
func checkSegment(name, value string) error {
	if value == "" || value == "." || value == ".." {
		return operr.Invalid(`%s can't be empty, "." or ".."`, name)
	}
	if !utf8.ValidString(value) {
		return operr.Invalid("%s is not valid UTF-8", name)
	}
	return nil
}

// needsEscape tells whether literal has a character that a path can't hold as it is.
// net/url would then escape the whole path anew, and leave an argument's slash unescaped.
func needsEscape(literal string) bool {
	for _, c := range []byte(literal) {
		isAlphanumeric := 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9'
		if !isAlphanumeric && strings.IndexByte("/-._~$&+,:;=@", c) < 0 {
			return true
		}
	}
	return false
}

// encode returns the body as JSON, or nil if there is none.
func (r Request) encode() ([]byte, error) {
	if r.invalid != nil {
		return nil, r.invalid
	}
	if r.Body == nil {
		return nil, nil
	}
	if body, ok := r.Body.(jsonx.Encoded); ok {
		return body, nil
	}
	body, err := new(jsonx.Encoder).MarshalExact(r.Body)
	if err != nil {
		return nil, operr.Invalid("the request can't be sent as JSON: %w", err)
	}
	return body, nil
}

// fetch sends req and decodes the response into one of this package's types.
func fetch[T any](ctx context.Context, c *core, req Request) (T, error) {
	var out T
	err := c.do(ctx, req, transport.Into(&out, jsonx.UnmarshalAPI))
	return out, err
}

// fetchSecret is like fetch, for a reply with a secret that the server sends only
// once. It skips a field that can't be decoded, so that the secret isn't lost.
func fetchSecret[T any](ctx context.Context, c *core, req Request) (T, error) {
	var out T
	err := c.do(ctx, req, transport.Into(&out, jsonx.Salvage))
	return out, err
}

// get reads one resource.
func get[T any](ctx context.Context, c *core, operation, route string, args ...string) (T, error) {
	return fetch[T](ctx, c, Request{Operation: operation, Method: http.MethodGet, Route: route, Args: args, Effect: EffectRead})
}

// remove deletes one resource.
func (c *core) remove(ctx context.Context, operation, route string, args ...string) error {
	req := Request{Operation: operation, Method: http.MethodDelete, Route: route, Args: args, Effect: EffectDelete}
	return c.do(ctx, req, transport.Empty())
}

// ListOptions selects a page. The zero value is the first page.
type ListOptions struct {
	// PageSize is the most items to return. 0 leaves it to the server, whose default is 20.
	PageSize int
	// Cursor is the NextCursor of the page before.
	Cursor string
}

// Page is one part of a list. Each List method that returns one has a twin, All,
// that ranges over every page: lazily, anew for each loop, and ending after an
// error. If the client changes user or organization during a loop, that error is
// [ErrSessionMismatch].
type Page[T any] struct {
	Items []T
	// NextCursor is empty on the last page. An empty page need not be the last.
	NextCursor string
}

// listRequest asks for the page that opts selects.
func listRequest(operation, route string, opts ListOptions, args ...string) Request {
	req := Request{
		Operation: operation, Method: http.MethodGet, Route: route, Args: args,
		Query: paging.Query(opts.PageSize, opts.Cursor), Effect: EffectRead,
	}
	if opts.PageSize < 0 {
		req.invalid = operr.Invalid("PageSize is negative")
	}
	return req
}

// all returns an iterator over the items of every page that list gives.
func all[T any](ctx context.Context, list func(context.Context, ListOptions) (Page[T], error)) iter.Seq2[T, error] {
	return paging.All(ctx, "", func(ctx context.Context, cursor string) (paging.Page[T], error) {
		page, err := list(ctx, ListOptions{Cursor: cursor})
		return paging.Page[T]{Values: page.Items, Next: page.NextCursor}, err
	})
}
