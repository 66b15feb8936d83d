package transport

import (
	"context"
	"errors"
	"net"
	"net/http/httptrace"
	"strings"
	"sync"
)

// writeTracker uses httptrace to follow one write request through net/http. It gathers
// proof that no complete request arrived, and stops any replay that forbidReplay can't.
// The transport calls its hooks on several goroutines, even after RoundTrip has returned.
type writeTracker struct {
	atMostOnce bool   // The request isn't safe to repeat.
	host       string // This is the URL's, and may lack a port.
	cancel     context.CancelFunc
	trace      httptrace.ClientTrace

	mu          sync.Mutex
	traced      bool // The transport calls the hooks. A custom one may not.
	connections int  // The request has got so many.
	current     connection
	writes      int  // The request's headers may have gone out on them so many times.
	unanswered  bool // No response has begun since they last went out.
	replayed    bool // The transport took another connection while the request was unanswered.
	// Request.Write calls the hooks whatever it writes to: a log, a tunnel's proxy, or the server.
	// Such a stray write may have been the request, unless the transport goes on to connect to the host.
	strayWrite bool
	// dumped is the same for a write that seemed to be a dump, which a connection to any host settles.
	dumped bool
}

// connection describes the connection that the request got last.
type connection struct {
	isSet   bool
	conn    net.Conn
	reused  bool
	http1   bool
	chunked bool
	closed  bool // The tracker closed it before any of the request was written.
}

func (t *writeTracker) attach(ctx context.Context) context.Context {
	t.trace = httptrace.ClientTrace{
		GetConn:              t.getConn,
		GotConn:              t.gotConn,
		WroteHeaders:         t.wroteHeaders,
		GotFirstResponseByte: t.gotFirstResponseByte,
	}
	if t.atMostOnce {
		t.trace.WroteHeaderField = t.wroteHeaderField
	}
	return httptrace.WithClientTrace(ctx, &t.trace)
}

func (t *writeTracker) getConn(address string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.traced = true
	t.dumped = false
	if address == t.host || strings.HasPrefix(address, t.host+":") {
		t.strayWrite = false
	}
	t.current = connection{}
}

func (t *writeTracker) gotConn(info httptrace.GotConnInfo) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.connections++
	t.strayWrite = false
	t.current = connection{isSet: true, conn: info.Conn, reused: info.Reused}
	if !t.unanswered {
		return
	}
	t.replayed = true
	if t.atMostOnce {
		t.cancel()
	}
}

// wroteHeaderField runs while the headers are incomplete, so a connection
// that it closes carries no request.
func (t *writeTracker) wroteHeaderField(name string, _ []string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	c := &t.current
	// A replay gets this far if the transport writes without a look at the context, as on HTTP/1.
	mustClose := t.replayed
	switch name {
	case "Host": // This is the first field on HTTP/1. HTTP/2 has :authority instead.
		c.http1 = true
		if c.reused && !mustClose {
			mustClose = isDead(c.conn)
		}
	case "Transfer-Encoding":
		c.chunked = true
	}
	if mustClose && c.conn != nil && !c.closed {
		_ = c.conn.Close() // It is closed even if this fails.
		c.closed = true
	}
}

func (t *writeTracker) wroteHeaders() {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case !t.current.isSet:
		t.strayWrite = true
	case !t.current.closed:
		t.writes++
		t.unanswered = true
	}
}

func (t *writeTracker) gotFirstResponseByte() {
	t.mu.Lock()
	defer t.mu.Unlock()
	// httputil.DumpRequestOut answers itself, on a connection that has no remote address.
	if conn := t.current.conn; t.unanswered && conn != nil && conn.RemoteAddr() == nil {
		t.connections--
		t.writes--
		t.current = connection{}
		t.dumped = true
	}
	t.unanswered = false
}

// wasReplayed tells whether the transport began to resend a request that may have arrived.
func (t *writeTracker) wasReplayed() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.replayed
}

// metStaleConnection tells whether the request failed on a pooled
// connection before any of it went out.
func (t *writeTracker) metStaleConnection(ctx context.Context) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.current.reused && t.writes == 0 && ctx.Err() == nil
}

// neverArrived tells whether the request, which failed with err, can't have taken effect.
func (t *writeTracker) neverArrived(ctx context.Context, err error) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case t.writes > 1, t.replayed, t.strayWrite, t.dumped:
		return false
	case t.writes == 1:
		return t.unanswered && (isGoAway(err) || t.current.wasCutShort(err))
	case t.connections > 0:
		return ctx.Err() == nil // After a cancellation, the transport may still be writing.
	}
	// A transport that reports no trace leaves only the error to go by.
	return t.traced || isDialError(err)
}

func isDialError(err error) bool {
	if _, ok := errors.AsType[*net.DNSError](err); ok {
		return true
	}
	op, ok := errors.AsType[*net.OpError](err)
	return ok && op.Op == "dial"
}

// wasCutShort tells whether err proves that the request's last byte never left.
// On HTTP/1 a failed write does, since net/http writes nothing after that byte.
// On HTTP/2 the write may have been another stream's. And a body that a wrapping
// transport has made chunked can be whole without the chunk that ends it.
func (c connection) wasCutShort(err error) bool {
	if !c.http1 || c.chunked {
		return false
	}
	op, ok := errors.AsType[*net.OpError](err)
	if ok && op.Op == "readfrom" { // Without TLS, a large body is written by ReadFrom.
		op, ok = errors.AsType[*net.OpError](op.Err)
	}
	return ok && op.Op == "write"
}

// isDead tells whether a TCP connection has been reset or closed, by writing no bytes to it.
// The transport's error can't tell: a read may be the first to meet the reset, just as when
// a reply is lost, and net/http keeps to itself that nothing was written.
func isDead(conn net.Conn) bool {
	for {
		encrypted, ok := conn.(interface{ NetConn() net.Conn })
		if !ok {
			break
		}
		conn = encrypted.NetConn() // TLS would drop an empty write.
	}
	if conn == nil {
		return false
	}
	if _, isTCP := conn.LocalAddr().(*net.TCPAddr); !isTCP {
		return false
	}
	_, err := conn.Write(nil)
	return err != nil
}
