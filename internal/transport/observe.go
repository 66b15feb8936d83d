package transport

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/terrascale-go/terrascale/internal/redact"
)

// Attempt is what an Observer is told before an attempt. The root package documents it.
type Attempt struct {
	Operation, Method, Route string
	Number                   int
	Header                   http.Header
}

// Result is what an Observer is told after an attempt.
type Result struct {
	StatusCode int
	Header     http.Header
	Duration   time.Duration
	Err        error
}

// Observer is told of an attempt before it is made, and through done after it.
type Observer func(ctx context.Context, attempt Attempt) (_ context.Context, done func(Result))

// observe makes one attempt and reports it to the observers, which nest like middleware.
func (x *exchange) observe(ctx context.Context, req *http.Request, observers []Observer) {
	if len(observers) == 0 {
		x.attempt(ctx, req)
		return
	}
	r := &x.request
	added := http.Header{}
	inner, done := observers[0](ctx, Attempt{
		Operation: r.Operation,
		Method:    r.Method,
		Route:     r.Route,
		Number:    r.EarlierAttempts + x.outcome.Attempts,
		Header:    added,
	})
	if inner == nil {
		inner = ctx
	}
	// The observer keeps its own map, so it never sees or replaces Authorization.
	own := r.Header
	start := time.Now()
	r.Header = added.Clone()
	maps.Copy(r.Header, own)
	x.observe(inner, req, observers[1:])
	r.Header = own
	if done != nil {
		done(x.result(time.Since(start)))
	}
}

// result describes the latest attempt for an observer, with URLs and secrets masked.
func (x *exchange) result(took time.Duration) Result {
	u := x.request.URL
	secrets := x.handler.Secrets()
	urls := []string{u.String()}
	if u.Path != x.request.Route {
		urls = append(urls, u.EscapedPath(), u.Path)
	}
	for _, text := range urls { // An error may quote the URL with its item keys masked already.
		urls = append(urls, redact.Text(text, secrets...))
	}
	secrets = append(secrets, urls...)
	result := Result{StatusCode: x.last.status, Duration: took, Header: publicHeader(x.last.header, secrets)}
	if x.outcome.Err != nil {
		result.Err = &observedError{redact.Text(x.outcome.Err.Error(), secrets...), x.outcome.Err, x.handler.MayExpose}
	}
	return result
}

// publicHeader leaves out the headers that hold a URL or a secret, by their name
// or because they repeat one of the request's.
func publicHeader(header http.Header, secrets []string) http.Header {
	header = header.Clone()
	maps.DeleteFunc(header, func(name string, values []string) bool {
		if isAlwaysPublic(name) {
			return false
		}
		repeatsSecret := func(value string) bool { return redact.ContainsSecret(value, secrets...) }
		return isSensitive(name) || slices.ContainsFunc(values, repeatsSecret)
	})
	return header
}

// isAlwaysPublic tells whether a header holds only numbers and the like,
// which may match a short item key, such as "1", by chance.
func isAlwaysPublic(name string) bool {
	return name == "Date" || nameHasAny(name, "ratelimit", "retry-after", "content-length", "content-type")
}

// isSensitive tells whether a header's name suggests a URL or a secret.
func isSensitive(name string) bool {
	if nameHasAny(name, "security") { // This word contains "uri".
		return false
	}
	return nameHasAny(name, "location", "link", "refresh", "url", "uri", "cookie", "authorization", "token", "secret", "key")
}

func nameHasAny(name string, words ...string) bool {
	name = strings.ToLower(name)
	return slices.ContainsFunc(words, func(word string) bool { return strings.Contains(name, word) })
}

// observedError is the error that an observer is given. errors.Is sees all of its causes,
// but errors.As only those that are safe to show. A rollback, for one, holds item keys.
type observedError struct {
	text      string
	cause     error
	mayExpose func(target any) bool
}

func (e *observedError) Error() string        { return e.text }
func (e *observedError) Is(target error) bool { return errors.Is(e.cause, target) }
func (e *observedError) As(target any) bool   { return e.mayExpose(target) && errors.As(e.cause, target) }
