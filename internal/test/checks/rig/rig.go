// Package rig runs real servers for tests: each on a free loopback port, with
// its files in a temporary folder. A server that isn't installed fails the test.
package rig

import (
	"context"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const (
	// startTimeout is generous, since a busy machine may take long to start a database.
	startTimeout = 30 * time.Second
	pollInterval = 10 * time.Millisecond
)

// Server is a process that listens on Addr.
type Server struct {
	// Addr is its host and port, and Dir its folder.
	Addr, Dir string

	t       testing.TB
	command func() *exec.Cmd
	ready   func() bool // may be nil
	quit    os.Signal
	process *exec.Cmd
}

// FreePort returns a loopback port that nothing listens on.
func FreePort(t testing.TB) string {
	t.Helper()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	require.NoError(t, err)
	require.NoError(t, listener.Close())
	_, port, _ := net.SplitHostPort(listener.Addr().String())
	return port
}

func newServer(t testing.TB, quit os.Signal) *Server {
	t.Helper()
	// A server that drops root couldn't enter the parent of t.TempDir.
	dir, err := os.MkdirTemp("", "rig") //nolint:usetesting // see above
	require.NoError(t, err)
	s := &Server{Addr: "127.0.0.1:" + FreePort(t), Dir: dir, t: t, quit: quit}
	t.Cleanup(func() {
		s.Stop()
		require.NoError(t, os.RemoveAll(dir))
	})
	require.NoError(t, os.Chmod(dir, 0o755)) //nolint:gosec // see above
	return s
}

// Start runs the server and waits until it takes requests.
func (s *Server) Start() {
	s.t.Helper()
	s.process = s.command()
	log, err := os.Create(filepath.Join(s.Dir, "output"))
	require.NoError(s.t, err)
	s.process.Stdout, s.process.Stderr = log, log
	require.NoError(s.t, s.process.Start())
	require.NoError(s.t, log.Close())
	deadline := time.Now().Add(startTimeout)
	for time.Now().Before(deadline) {
		if s.isUp() {
			return
		}
		time.Sleep(pollInterval)
	}
	output, _ := os.ReadFile(log.Name())
	s.t.Fatalf("%s didn't start:\n%s", s.process.Path, output)
}

// isUp reports whether the server takes connections, and passes its own check if it has one.
func (s *Server) isUp() bool {
	conn, err := new(net.Dialer).DialContext(s.t.Context(), "tcp", s.Addr)
	if err != nil {
		return false
	}
	if err := conn.Close(); err != nil {
		return false
	}
	return s.ready == nil || s.ready()
}

// Signal sends a signal to the server.
func (s *Server) Signal(signal os.Signal) {
	s.t.Helper()
	require.NoError(s.t, s.process.Process.Signal(signal))
}

// Stop ends the server gracefully, and waits for it.
func (s *Server) Stop() {
	if s.process != nil && s.process.Process != nil {
		_ = s.process.Process.Signal(s.quit) // it may have died
		_ = s.process.Wait()
		s.process = nil
	}
}

// command finds a program on the path, or else where Debian puts it.
func command(t testing.TB, debianPath string, args ...string) *exec.Cmd {
	t.Helper()
	path, err := exec.LookPath(filepath.Base(debianPath))
	found, _ := filepath.Glob(debianPath)
	if len(found) > 0 && err != nil {
		path, err = found[0], nil
	}
	require.NoError(t, err, ".ci/run installs it")
	// The process outlives the test's context, so that Stop can end it gracefully.
	return exec.CommandContext(context.WithoutCancel(t.Context()), path, args...) //nolint:gosec // the test's own server
}

func (s *Server) write(name string, data []byte) string {
	s.t.Helper()
	path := filepath.Join(s.Dir, name)
	require.NoError(s.t, os.WriteFile(path, data, 0o600))
	return path
}
