package transport

import (
	"context"
	"errors"
	"net"
	"net/http/httptrace"
	"sync/atomic"
)

// delivery gathers proof that a request never reached the server.
//
// net/http may put one request on several connections. Over HTTP/2 it moves on
// when the server has disowned the stream, by GOAWAY for instance, so only the
// last connection counts. Go 1.26 also moves on after a reset with
// PROTOCOL_ERROR, which proves nothing and can't be told apart from here.
type delivery struct {
	hasBody bool

	sought    atomic.Bool // the transport reports its connections
	connected atomic.Bool // the request is on a connection
	rewound   atomic.Bool // its body has been asked for again since
	http1     atomic.Bool
	repeated  atomic.Bool // something has resent it with no proof
}

func (d *delivery) attach(ctx context.Context) context.Context {
	return httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		GetConn: func(string) {
			d.sought.Store(true)
			if !d.http1.Load() && (d.rewound.Load() || !d.hasBody) {
				d.connected.Store(false)
			}
		},
		GotConn: func(httptrace.GotConnInfo) {
			if d.rewound.Store(false); d.connected.Swap(true) {
				d.repeated.Store(true)
			}
		},
		WroteHeaderField: func(name string, _ []string) {
			if name == "Host" { // HTTP/2 has :authority
				d.http1.Store(true)
			}
		},
	})
}

// neverArrived falls back on the error for transports that report no trace.
func (d *delivery) neverArrived(err error) bool {
	if d.connected.Load() || d.repeated.Load() {
		return false
	}
	op, isOp := errors.AsType[*net.OpError](err)
	_, isDNS := errors.AsType[*net.DNSError](err)
	return d.sought.Load() || isDNS || isOp && op.Op == "dial"
}
