package terrascaletest

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/terrascale-go/terrascale/internal/jsonx"
)

// call is one request, with what the server has found out about it.
type call struct {
	*Server
	route         route
	noRouteStatus int // the status to refuse with, or 0 if a route matched
	uri           string
	args          map[string]string
	query         url.Values
	bearer        string
	contentType   string
	body          []byte
	unprocessed   int
	now           time.Time
	header        http.Header // for the response

	user *user   // for a session
	key  *apiKey // for an API key
	org  *organization
	db   *database
	repo *repository
}

func (s *Server) newCall(r *http.Request, body []byte) *call {
	c := &call{
		Server:      s,
		uri:         r.URL.RequestURI(),
		query:       r.URL.Query(),
		contentType: r.Header.Get("Content-Type"),
		body:        body,
		header:      http.Header{},
	}
	if bearer, ok := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer "); ok {
		c.bearer = bearer
	}
	c.route, c.args, c.noRouteStatus = s.match(r.Method, r.URL.EscapedPath())
	return c
}

// handle runs the checks that the call's route needs, and then the route's handler, under s.mu.
func (s *Server) handle(c *call) reply {
	switch {
	case c.noRouteStatus != 0:
		return problem(c.noRouteStatus, "No such route")
	case len(c.body) > maxRequestBytes:
		return problem(http.StatusRequestEntityTooLarge, "The request is larger than 4 MB")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	c.now = s.Now()
	if c.route.access != public {
		for _, check := range []func() reply{c.authenticate, c.checkRateLimit, c.checkScope, c.findResources} {
			if refusal := check(); refusal.refused() {
				return refusal
			}
		}
	}
	return c.route.handle(c)
}

// withBody decodes the body for handle, refusing fields that the API doesn't have.
func withBody[B any](handle func(*call, B) reply) func(*call) reply {
	return func(c *call) reply {
		var body B
		if !strings.HasPrefix(c.contentType, "application/json") {
			return problem(http.StatusUnsupportedMediaType, "The body must be application/json")
		}
		dec := json.NewDecoder(bytes.NewReader(c.body))
		dec.DisallowUnknownFields()
		if err := dec.Decode(&body); err != nil {
			return badRequest("The body is invalid: %v", err)
		}
		return handle(c, body)
	}
}

// withOptionalBody is like withBody, for a route whose body may be left out.
func withOptionalBody[B any](handle func(*call, B) reply) func(*call) reply {
	return func(c *call) reply {
		if len(c.body) > 0 {
			return withBody(handle)(c)
		}
		var none B
		return handle(c, none)
	}
}

// reply is a response. A check returns the zero reply if it passes, and otherwise its refusal.
type reply struct {
	status int
	header http.Header
	body   []byte
}

// refused reports whether the check that returned r has failed.
func (r reply) refused() bool { return r.status != 0 }

func respond[B any](status int, body B) reply {
	data, err := jsonx.Marshal(body)
	if err != nil {
		return unsupported("encode the response: %v", err)
	}
	return reply{status: status, body: data}
}

func ok[B any](body B) reply      { return respond(http.StatusOK, body) }
func created[B any](body B) reply { return respond(http.StatusCreated, body) }
func noContent() reply            { return reply{status: http.StatusNoContent} }

type problemDetails struct {
	Type       string `json:"type"`
	Title      string `json:"title"`
	Status     int    `json:"status"`
	Detail     string `json:"detail"`
	RetryAfter int    `json:"retryAfter,omitempty"`
}

func problem(status int, detail string) reply {
	body, _ := jsonx.Marshal(problemDetails{Type: "about:blank", Title: http.StatusText(status), Status: status, Detail: detail})
	return reply{status: status, body: body}
}

func badRequest(format string, args ...any) reply {
	return problem(http.StatusBadRequest, fmt.Sprintf(format, args...))
}

func notFound(what string) reply { return problem(http.StatusNotFound, what+" not found") }

// unsupported refuses a request that the real service might carry out, so that no test
// passes on a guess at what the service would do.
func unsupported(format string, args ...any) reply {
	return badRequest("terrascaletest can't "+format, args...)
}

// outcome is the body with which the account routes report success or failure.
type outcome struct {
	Success bool   `json:"success"`
	Message string `json:"message,omitempty"`
	Error   string `json:"error,omitempty"`
}

func done(message string) reply              { return ok(outcome{Success: true, Message: message}) }
func denied(status int, reason string) reply { return respond(status, outcome{Error: reason}) }

// orNull returns nil for a zero value, which the API writes as null.
func orNull[T comparable](v T) *T {
	var zero T
	if v == zero {
		return nil
	}
	return &v
}

// setIfGiven applies an optional field of an update.
func setIfGiven[T any](field, value *T) {
	if value != nil {
		*field = *value
	}
}
