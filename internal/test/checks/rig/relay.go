package rig

import (
	"context"
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
)

// Relay forwards TCP connections, until it is silenced.
type Relay struct {
	// Addr is its host and port.
	Addr   string
	silent atomic.Bool
}

// NewRelay returns a relay to the server at target.
func NewRelay(t testing.TB, target string) *Relay {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	r := &Relay{Addr: listener.Addr().String()}
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	context.AfterFunc(t.Context(), func() { _ = listener.Close() })
	running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			server, err := new(net.Dialer).DialContext(t.Context(), "tcp", target)
			if err != nil {
				_ = client.Close()
				continue
			}
			context.AfterFunc(t.Context(), func() {
				_ = client.Close()
				_ = server.Close()
			})
			running.Go(func() { r.forward(client, server) })
			running.Go(func() { r.forward(server, client) })
		}
	})
	return r
}

// Silence makes the relay swallow all that is sent, on old connections and new ones.
func (r *Relay) Silence() { r.silent.Store(true) }

func (r *Relay) forward(from, to net.Conn) {
	buf := make([]byte, 32<<10)
	for {
		n, readErr := from.Read(buf)
		// A silent relay passes on neither the data nor the end of the connection.
		if !r.silent.Load() {
			_, _ = to.Write(buf[:n])
			if readErr != nil {
				_ = to.Close()
			}
		}
		if readErr != nil {
			return
		}
	}
}
