package transport

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"strings"
	"sync/atomic"
)

// net/http sends a request again by itself when an HTTP/2 server resets its stream,
// and a GET also when an HTTP/1 connection drops. Neither proves anything: HAProxy
// answers REFUSED_STREAM for a write that it has passed on. Only a GOAWAY does.

var errNotReplayed = errors.New("the server dropped or reset the request without an answer")

// forbidReplay leaves net/http no way to rewind a request that may go over HTTP/2.
// Only then does it report why it would have, which tells a GOAWAY from a reset.
func forbidReplay(next http.RoundTripper, req *http.Request) {
	t, _ := next.(*http.Transport)
	if req.URL.Scheme != "https" && (t == nil || t.Protocols == nil || !t.Protocols.UnencryptedHTTP2()) {
		return
	}
	// Some gateways refuse a GET with even an empty body, so delivery stops that one.
	if req.GetBody = nil; req.Body == nil && req.Method != http.MethodGet && req.Method != http.MethodHead {
		req.Body = io.NopCloser(strings.NewReader(""))
	}
}

// delivery follows one attempt at a write onto its connections. It gathers proof
// that the request never arrived, and stops any replay that forbidReplay can't.
type delivery struct {
	once   bool // the request isn't safe to repeat
	cancel context.CancelFunc

	trace      httptrace.ClientTrace
	sought     atomic.Bool // the transport reports its connections
	connected  atomic.Bool
	writes     atomic.Int32 // how often its headers have gone out
	unanswered atomic.Bool  // and no response has begun since
	http1      atomic.Bool
	replayed   atomic.Bool // it went for another connection after that
}

func (d *delivery) attach(ctx context.Context) context.Context {
	d.trace = httptrace.ClientTrace{
		GetConn:              func(string) { d.sought.Store(true) },
		GotConn:              d.gotConn,
		WroteHeaders:         func() { d.writes.Add(1); d.unanswered.Store(true) },
		GotFirstResponseByte: func() { d.unanswered.Store(false) },
	}
	if d.once {
		d.trace.WroteHeaderField = func(name string, _ []string) {
			if name == "Host" { // HTTP/2 has :authority
				d.http1.Store(true)
			}
		}
	}
	return httptrace.WithClientTrace(ctx, &d.trace)
}

func (d *delivery) gotConn(info httptrace.GotConnInfo) {
	if d.connected.Store(true); !d.unanswered.Load() {
		return
	}
	if d.replayed.Store(true); d.once {
		d.cancel()
		if d.http1.Load() && info.Conn != nil { // which would write without a look at the context
			_ = info.Conn.Close()
		}
	}
}

// neverArrived tells whether the attempt that ended with err can't have taken effect.
func (d *delivery) neverArrived(ctx context.Context, err error) bool {
	switch {
	case d.writes.Load() > 0:
		return d.writes.Load() == 1 && d.unanswered.Load() && !d.replayed.Load() && turnedAway(err)
	case d.connected.Load():
		return ctx.Err() == nil // or the transport may have returned with its writer still at work
	}
	// A transport that reports no trace leaves only the error to go by.
	op, isOp := errors.AsType[*net.OpError](err)
	_, isDNS := errors.AsType[*net.DNSError](err)
	return d.sought.Load() || isDNS || isOp && op.Op == "dial"
}

// turnedAway knows a stream beyond a GOAWAY's last one. net/http gives it no type.
func turnedAway(err error) bool {
	return strings.Contains(err.Error(), "Transport received Server's graceful shutdown GOAWAY") ||
		strings.Contains(err.Error(), "Transport received GOAWAY from server")
}

// explain keeps our own cancellation, and net/http's advice to allow replays, from the user.
func (d *delivery) explain(err error) error {
	if d.once && d.replayed.Load() {
		return errNotReplayed
	}
	if _, rest, ok := strings.Cut(err.Error(), "cannot retry err ["); ok {
		cause, _, _ := strings.Cut(rest, "] after Request.Body")
		return errors.New(cause)
	}
	return err
}
