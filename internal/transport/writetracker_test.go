package transport

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http/httptrace"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
)

// trackedConn is a connection that only records whether it was closed.
type trackedConn struct {
	net.Conn
	addr         net.Addr
	dead, closed bool
}

func (c *trackedConn) LocalAddr() net.Addr  { return c.addr }
func (c *trackedConn) RemoteAddr() net.Addr { return c.addr }
func (c *trackedConn) Close() error         { c.closed = true; return nil }

func (c *trackedConn) Write([]byte) (int, error) {
	if c.dead {
		return 0, syscall.EPIPE
	}
	return 0, nil
}

// playTrace calls a tracker's hooks as a transport would, one word of events at a time.
// It returns the request's context and the last connection.
func playTrace(t *testing.T, tracker *writeTracker, events string) (context.Context, *trackedConn) {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	t.Cleanup(cancel)
	tracker.cancel, tracker.host = cancel, "api.invalid"
	trace, conn := httptrace.ContextClientTrace(tracker.attach(ctx)), new(trackedConn)
	connect := func(c *trackedConn, reused bool) {
		conn = c
		trace.GotConn(httptrace.GotConnInfo{Conn: c, Reused: reused})
	}
	write := func(fields ...string) {
		for _, field := range fields {
			if trace.WroteHeaderField != nil {
				trace.WroteHeaderField(field, nil)
			}
		}
		trace.WroteHeaders()
	}
	tcp := new(net.TCPAddr)
	actions := map[string]func(){
		"seek":        func() { trace.GetConn("api.invalid:443") },
		"seekOther":   func() { trace.GetConn("api.invalid.example:443") },
		"fresh":       func() { connect(&trackedConn{addr: tcp}, false) },
		"pooled":      func() { connect(&trackedConn{addr: tcp}, true) },
		"dead":        func() { connect(&trackedConn{addr: tcp, dead: true}, true) },
		"deadSocket":  func() { connect(&trackedConn{addr: new(net.UnixAddr), dead: true}, true) },
		"addressless": func() { connect(new(trackedConn), false) },
		"write":       func() { write("Host") },
		"writeChunks": func() { write("Host", "Transfer-Encoding") },
		"writeHTTP2":  func() { write(":authority") },
		"answer":      trace.GotFirstResponseByte,
		"cancel":      cancel,
	}
	for event := range strings.FieldsSeq(events) {
		actions[event]()
	}
	return ctx, conn
}

func TestOnlyProofShowsThatAWriteNeverArrived(t *testing.T) {
	const dump = "seek addressless write answer "
	var (
		refused    = &net.OpError{Op: "dial", Err: syscall.ECONNREFUSED}
		brokenPipe = &net.OpError{Op: "write", Err: syscall.EPIPE}
		reset      = &net.OpError{Op: "read", Err: syscall.ECONNRESET}
		goAway     = errors.New("http2: Transport received GOAWAY from server")
	)
	for _, c := range []struct {
		rule, events string
		err          error
		neverArrived bool
	}{
		{"a request that got no connection is unsent", "seek", io.EOF, true},
		{"a request that is canceled before it has a connection is unsent", "seek cancel", context.Canceled, true},
		{"a request that wrote nothing to its connection is unsent", "seek fresh", io.EOF, true},
		{"a request that is canceled on a connection may still be written", "seek fresh cancel", context.Canceled, false},
		{"a request whose reply is lost may have arrived", "seek fresh write", reset, false},
		{"without a trace, a failed dial is proof", "", refused, true},
		{"without a trace, a failed lookup is proof", "", new(net.DNSError), true},
		{"without a trace, no other error is proof", "", brokenPipe, false},

		{"a failed write is proof on HTTP/1", "seek fresh write", brokenPipe, true},
		{"a failed write of a large body is proof", "seek fresh write", &net.OpError{Op: "readfrom", Err: brokenPipe}, true},
		{"a failed read of a large body is no proof", "seek fresh write", &net.OpError{Op: "readfrom", Err: reset}, false},
		{"a failed write is no proof on HTTP/2", "seek fresh writeHTTP2", brokenPipe, false},
		{"a failed write is no proof for a chunked body", "seek fresh writeChunks", brokenPipe, false},
		{"a failed write is no proof after an answer", "seek fresh write answer", brokenPipe, false},
		{"a GOAWAY is proof", "seek fresh writeHTTP2", goAway, true},
		{"a GOAWAY proves nothing of an earlier write", "seek fresh writeHTTP2 answer seek fresh writeHTTP2", goAway, false},
		{"a GOAWAY proves nothing after a replay", "seek fresh writeHTTP2 seek fresh", goAway, false},
		{"a failed dial proves nothing of an earlier write", "seek fresh write answer seek", refused, false},
		{"a dead connection from the pool carries nothing", "seek dead write", io.EOF, true},
		{"only a TCP connection is known to be dead", "seek deadSocket write", io.EOF, false},

		{"a write to no connection may have gone to the server", "write", refused, false},
		{"such a write went to a log if a connection is sought afterwards", "write seek", refused, true},
		{"a connection to another host may be another request's", "write seekOther", refused, false},
		{"a dump doesn't count on the way to a proxy either", dump + "seekOther", refused, true},
		{"a write while dialing may have gone to the server", "seek write", io.EOF, false},
		{"such a write went to a proxy if a connection follows", "seek write fresh", io.EOF, true},
		{"a dump that nothing follows may have been the request", dump, refused, false},
		{"a dump doesn't count once a connection is sought", dump + "seek", refused, true},
		{"a dump doesn't count as a connection", dump + "seek cancel", context.Canceled, true},
		{"dumps and logs may be combined", dump + "write " + dump + "seek", refused, true},
		{"a dump doesn't hide an earlier write", "seek fresh write answer " + dump + "seek", refused, false},
		{"an unanswered write counts on a connection with no address", "seek addressless write seek", refused, false},
		{"an answer to no write takes back no earlier one", "seek fresh write answer seek addressless answer seek", refused, false},
	} {
		tracker := &writeTracker{atMostOnce: true}
		ctx, _ := playTrace(t, tracker, c.events)
		assert.Equal(t, c.neverArrived, tracker.neverArrived(ctx, c.err), c.rule)
	}
}

func TestTheReplayOfAnUnsafeWriteIsStopped(t *testing.T) {
	for _, c := range []struct {
		rule, events       string
		idempotent         bool
		replayed, isHalted bool
	}{
		{rule: "a second connection for an unanswered write is a replay", events: "seek pooled write seek fresh write", replayed: true, isHalted: true},
		{rule: "it is one on a pooled connection too", events: "seek pooled write seek pooled write", replayed: true, isHalted: true},
		{rule: "it is one on HTTP/2 too", events: "seek pooled writeHTTP2 seek fresh writeHTTP2", replayed: true, isHalted: true},
		{rule: "it is one on a connection with no address too", events: "seek addressless write seek addressless write", replayed: true, isHalted: true},
		{rule: "an idempotent write's replay is only noted", events: "seek pooled write seek fresh write", idempotent: true, replayed: true},
		{rule: "a second connection after an answer is no replay", events: "seek fresh write answer seek fresh write"},
		{rule: "a second connection after a dead one is no replay", events: "seek dead write seek fresh write"},
		{rule: "a write to a log stops nothing", events: "write seek fresh write"},
		{rule: "a tunnel's CONNECT stops nothing", events: "seek write fresh write"},
		{rule: "a dump stops nothing", events: "seek addressless write answer write seek pooled write"},
	} {
		tracker := &writeTracker{atMostOnce: !c.idempotent}
		ctx, conn := playTrace(t, tracker, c.events)
		assert.Equal(t, c.replayed, tracker.wasReplayed(), c.rule)
		assert.Equal(t, c.isHalted, ctx.Err() != nil, c.rule)
		assert.Equal(t, c.isHalted, conn.closed, c.rule)
	}
}

func TestOnlyAnUnusedPooledConnectionCountsAsStale(t *testing.T) {
	for events, stale := range map[string]bool{
		"seek pooled":           true,
		"seek dead write":       true,
		"write seek dead write": true,
		"seek fresh":            false,
		"seek pooled write":     false,
		"seek pooled cancel":    false,
		"seek pooled seek":      false,
	} {
		tracker := &writeTracker{atMostOnce: true}
		ctx, _ := playTrace(t, tracker, events)
		assert.Equal(t, stale, tracker.metStaleConnection(ctx), events)
	}
}
