package rig

import (
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

// Redis runs a Redis that keeps its data across a restart.
func Redis(t testing.TB, args ...string) *Server {
	t.Helper()
	s := newServer(t, syscall.SIGTERM)
	host, port, _ := net.SplitHostPort(s.Addr)
	s.command = func() *exec.Cmd {
		return command(t, "/usr/bin/redis-server", append([]string{
			"--bind", host, "--port", port, "--dir", s.Dir, "--appendonly", "yes", "--appendfsync", "always", "--save", "",
		}, args...)...)
	}
	s.ready = func() bool {
		out, _ := command(t, "/usr/bin/redis-cli", "-h", host, "-p", port, "ping").Output()
		return string(out) == "PONG\n"
	}
	s.Start()
	return s
}

// Postgres runs a PostgreSQL that trusts every user. Its superuser is "postgres".
func Postgres(t testing.TB) *Server {
	t.Helper()
	const bin = "/usr/lib/postgresql/*/bin/"
	s := newServer(t, syscall.SIGINT)
	var as *syscall.Credential
	if os.Geteuid() == 0 { // PostgreSQL won't run as root
		nobody, err := user.Lookup("nobody")
		require.NoError(t, err)
		uid, _ := strconv.ParseUint(nobody.Uid, 10, 31)
		as = &syscall.Credential{Uid: uint32(uid), Gid: uint32(uid)}
		require.NoError(t, os.Chown(s.Dir, int(uid), int(uid)))
	}
	unprivileged := func(name string, args ...string) *exec.Cmd {
		cmd := command(t, bin+name, args...)
		cmd.Dir, cmd.SysProcAttr = s.Dir, &syscall.SysProcAttr{Credential: as}
		return cmd
	}
	data := filepath.Join(s.Dir, "data")
	out, err := unprivileged("initdb", "-D", data, "-U", "postgres", "-A", "trust", "-E", "UTF8", "--locale=C", "--no-sync").CombinedOutput()
	require.NoError(t, err, string(out))

	host, port, _ := net.SplitHostPort(s.Addr)
	s.command = func() *exec.Cmd {
		return unprivileged("postgres", "-D", data, "-h", host, "-p", port, "-k", s.Dir, "-F")
	}
	s.ready = func() bool {
		return unprivileged("pg_isready", "-q", "-h", host, "-p", port, "-U", "postgres").Run() == nil
	}
	s.Start()
	return s
}
