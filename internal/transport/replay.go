package transport

import (
	"errors"
	"io"
	"net/http"
	"strings"
)

// net/http sends a request again by itself when an HTTP/2 server resets its stream,
// and a GET also when an HTTP/1 connection drops. Neither proves anything: HAProxy
// answers REFUSED_STREAM for a write that it has passed on. Only a GOAWAY does.

var errNotReplayed = errors.New("the server dropped or reset the request without an answer")

// forbidReplay leaves net/http no way to rewind a request that may go over HTTP/2.
// net/http then returns the server's error instead of replaying, so we can tell a GOAWAY from a reset.
// It can always rewind a request with no body, so writeTracker stops that replay.
func forbidReplay(next http.RoundTripper, req *http.Request) {
	if !mayUseHTTP2(next, req) {
		return
	}
	req.GetBody = nil
	if req.Body == nil && req.Method == http.MethodDelete {
		// An empty body has no known length, which costs a DELETE no header. A POST would
		// lose its Content-Length, and some gateways refuse a GET with any body.
		req.Body = io.NopCloser(strings.NewReader(""))
	}
}

func mayUseHTTP2(next http.RoundTripper, req *http.Request) bool {
	if req.URL.Scheme == "https" {
		return true
	}
	t, ok := next.(*http.Transport)
	return ok && t.Protocols != nil && t.Protocols.UnencryptedHTTP2()
}

// isGoAway tells whether err reports a stream that the server's GOAWAY says it never
// processed. It matches the text, since net/http exports no type for that error.
func isGoAway(err error) bool {
	return strings.Contains(err.Error(), "Transport received Server's graceful shutdown GOAWAY") ||
		strings.Contains(err.Error(), "Transport received GOAWAY from server")
}

// withoutReplayAdvice removes net/http's advice to define GetBody, which the user can't follow.
func withoutReplayAdvice(err error) error {
	_, rest, found := strings.Cut(err.Error(), "cannot retry err [")
	if !found {
		return err
	}
	cause, _, _ := strings.Cut(rest, "] after Request.Body")
	return errors.New(cause)
}
