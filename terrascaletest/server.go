package terrascaletest

import (
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/localserver"
)

// Server is a TerraScale with no data yet. It is safe for concurrent use.
type Server struct {
	// URL is the base URL.
	URL string

	client      *http.Client
	stop        func()
	routes      []route
	clockOffset atomic.Int64
	signingKey  []byte
	hosted      *localserver.Config // nil unless it runs as a process

	mu sync.Mutex
	*state
}

// state is guarded by Server.mu.
type state struct {
	serial        int
	tokenLifetime time.Duration
	rateLimit     int
	generation    int // An access token from an earlier generation is refused.

	users         map[string]*user // by ID
	refreshTokens map[string]grant
	pending       map[string]*pendingLogin
	challenges    map[string]*challenge
	resets        map[string]grant
	inbox         []Email

	organizations map[string]*organization
	slugs         map[string]bool
	databases     map[string]*database
	repositories  map[string]*repository
	keys          map[string]*apiKey // by secret
	sql           map[string]SQLAnswer

	log       []Request
	faults    []*injected
	faultFunc func(Request) Fault
}

func newServer() *Server {
	empty := &state{
		tokenLifetime: time.Hour,
		users:         map[string]*user{},
		refreshTokens: map[string]grant{},
		pending:       map[string]*pendingLogin{},
		challenges:    map[string]*challenge{},
		resets:        map[string]grant{},
		organizations: map[string]*organization{},
		slugs:         map[string]bool{},
		databases:     map[string]*database{},
		repositories:  map[string]*repository{},
		keys:          map[string]*apiKey{},
		sql:           map[string]SQLAnswer{},
	}
	return &Server{routes: routes(), signingKey: []byte(rand.Text()), state: empty}
}

// Start serves on a free loopback port, for any client or process, until Close.
func Start() (*Server, error) {
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", "127.0.0.1:0")
	if err != nil {
		return nil, fmt.Errorf("terrascaletest: %w", err)
	}
	s := newServer()
	web := &http.Server{
		Handler:           http.HandlerFunc(s.serveHTTP),
		ReadHeaderTimeout: time.Minute,
		ErrorLog:          slog.NewLogLogger(slog.DiscardHandler, slog.LevelError),
	}
	var serving sync.WaitGroup
	serving.Go(func() { _ = web.Serve(listener) })
	s.URL = "http://" + listener.Addr().String()
	s.client = &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 100}}
	s.stop = func() {
		_ = web.Close()
		serving.Wait()
		s.client.CloseIdleConnections()
	}
	return s, nil
}

// InMemory returns a server that only its own [Server.HTTPClient] reaches. It
// starts no goroutine, and needn't be closed.
func InMemory() *Server {
	s := newServer()
	transport := &memoryTransport{server: s}
	s.URL = "http://127.0.0.1:0" // Nothing can listen there, so a client without the transport reaches nothing.
	s.client = &http.Client{Transport: transport}
	s.stop = func() { transport.closed.Store(true) }
	return s
}

// Close drops all connections and refuses new ones.
func (s *Server) Close() { s.stop() }

// Format prints the server's URL and none of its secrets.
func (s *Server) Format(f fmt.State, _ rune) {
	_, _ = fmt.Fprintf(f, "terrascaletest.Server(%s)", s.URL)
}

// HTTPClient returns a client that reaches the server.
func (s *Server) HTTPClient() *http.Client { return new(*s.client) }

// Options gives a client the server's URL, transport and clock, then the extra options.
func (s *Server) Options(extra ...terrascale.Option) []terrascale.Option {
	return append([]terrascale.Option{
		terrascale.WithBaseURL(s.URL), terrascale.WithHTTPClient(s.HTTPClient()), terrascale.WithClock(s.Now),
	}, extra...)
}

// Now is the server's time: the ordinary clock plus every Advance.
func (s *Server) Now() time.Time { return time.Now().Add(time.Duration(s.clockOffset.Load())).UTC() }

// Advance moves the server's clock, and that of clients made with Options.
func (s *Server) Advance(d time.Duration) { s.clockOffset.Add(int64(d)) }

// SetTokenLifetime sets how long new access tokens last, in whole seconds. The
// default is an hour.
func (s *Server) SetTokenLifetime(d time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tokenLifetime = max(d.Truncate(time.Second), time.Second)
}

// SetRateLimit answers 429 to an organization's requests beyond perSecond in
// each second of the clock, and puts the X-RateLimit headers on the others too.
// The default is 0, which is no limit.
func (s *Server) SetRateLimit(perSecond int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.rateLimit = perSecond
}

// RevokeAccessTokens makes every access token issued so far draw a 401.
func (s *Server) RevokeAccessTokens() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.generation++
}

// RevokeSessions ends every access token and refresh token issued so far.
func (s *Server) RevokeSessions() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.generation++
	clear(s.refreshTokens)
}

// newID makes IDs that sort in the order of creation.
func (s *state) newID(prefix string) string {
	s.serial++
	return fmt.Sprintf("%s_%08d", prefix, s.serial)
}
