package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
)

// proxyError is a proxy's refusal to carry a request.
type proxyError struct {
	host   string // It has no user or password, and is empty if it is unknown.
	status int
}

func (e *proxyError) Error() string {
	subject := strings.TrimSpace("the proxy " + e.host)
	text := fmt.Sprintf("%s refused the connection with HTTP %d %s", subject, e.status, http.StatusText(e.status))
	if e.status == http.StatusProxyAuthRequired || e.status == http.StatusUnauthorized {
		text += "; check its user and password"
	}
	return text
}

// checkTunnel turns a proxy's refusal of a CONNECT into a proxyError.
func checkTunnel(_ context.Context, proxy *url.URL, _ *http.Request, resp *http.Response) error {
	if resp.StatusCode == http.StatusOK {
		return nil
	}
	return &proxyError{proxy.Host, resp.StatusCode}
}

// proxyHost returns the host of the proxy for req, or "" if there is none or rt doesn't say.
func proxyHost(rt http.RoundTripper, req *http.Request) string {
	if t, ok := rt.(*http.Transport); ok && t.Proxy != nil {
		if proxy, _ := t.Proxy(req); proxy != nil {
			return proxy.Host
		}
	}
	return ""
}

// asProxyError recognizes a refused CONNECT on a transport without checkTunnel,
// where the error is nothing but the status's text.
func asProxyError(rt http.RoundTripper, req *http.Request, err error) error {
	host := proxyHost(rt, req)
	for _, status := range []int{http.StatusProxyAuthRequired, http.StatusUnauthorized, http.StatusForbidden} {
		hasProxy := host != "" || status == http.StatusProxyAuthRequired
		if hasProxy && err.Error() == http.StatusText(status) {
			return &proxyError{host, status}
		}
	}
	return err
}

// refusedByProxy tells whether a proxy would refuse another attempt too.
func refusedByProxy(err error) bool {
	if refusal, ok := errors.AsType[*proxyError](err); ok {
		return !isTransient(refusal.status) && refusal.status != http.StatusTooManyRequests
	}
	op, ok := errors.AsType[*net.OpError](err)
	return ok && strings.HasPrefix(op.Op, "socks") && strings.Contains(op.Error(), "authentication")
}
