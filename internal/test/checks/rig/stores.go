package rig

import (
	"fmt"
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

// ClusterNode runs a node of Redis Cluster that has no slots or peers yet. Other nodes reach it on busPort.
func ClusterNode(t testing.TB) (node *Server, busPort string) {
	t.Helper()
	busPort = FreePort(t)
	return Redis(t, "--cluster-enabled", "yes", "--cluster-port", busPort, "--cluster-announce-ip", "127.0.0.1"), busPort
}

// Postgres runs a PostgreSQL that trusts every user. Its superuser is "postgres".
func Postgres(t testing.TB) *Server {
	t.Helper()
	const bin = "/usr/lib/postgresql/*/bin/"
	s := newServer(t, syscall.SIGINT)
	unprivileged := func(name string, args ...string) *exec.Cmd { return s.unprivilegedCommand(bin+name, args...) }
	data := filepath.Join(s.Dir, "data")
	out, err := unprivileged("initdb", "-D", data, "-U", "postgres", "-A", "trust", "-E", "UTF8", "--locale=C", "--no-sync").CombinedOutput()
	require.NoError(t, err, string(out))

	host, port, _ := net.SplitHostPort(s.Addr)
	s.command = func() *exec.Cmd {
		return unprivileged("postgres", "-D", data, "-h", host, "-p", port, "-k", s.Dir, "-F")
	}
	s.ready = func() bool {
		err := unprivileged("pg_isready", "-q", "-h", host, "-p", port, "-U", "postgres").Run()
		return err == nil
	}
	s.Start()
	return s
}

// unprivilegedCommand returns a command for a program that won't run as root.
func (s *Server) unprivilegedCommand(debianPath string, args ...string) *exec.Cmd {
	s.t.Helper()
	cmd := command(s.t, debianPath, args...)
	cmd.Dir = s.Dir
	if os.Geteuid() == 0 {
		nobody, err := user.Lookup("nobody")
		require.NoError(s.t, err)
		uid, _ := strconv.ParseUint(nobody.Uid, 10, 31)
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: uint32(uid), Gid: uint32(uid)}}
		require.NoError(s.t, os.Chown(s.Dir, int(uid), int(uid)))
	}
	return cmd
}

// PgBouncer pools three connections to postgres by transaction, and takes them in turn.
func PgBouncer(t testing.TB, postgres *Server) *Server {
	t.Helper()
	return PgBouncerInMode(t, postgres, "transaction")
}

// PgBouncerInMode is [PgBouncer] with the given pool_mode.
func PgBouncerInMode(t testing.TB, postgres *Server, mode string) *Server {
	t.Helper()
	s := newServer(t, syscall.SIGTERM)
	host, port, _ := net.SplitHostPort(s.Addr)
	_, backend, _ := net.SplitHostPort(postgres.Addr)
	config := s.write("pgbouncer.ini", fmt.Appendf(nil, `[databases]
postgres = host=%[1]s port=%[3]s user=postgres
[pgbouncer]
listen_addr = %[1]s
listen_port = %[2]s
unix_socket_dir =
auth_type = any
pool_mode = %[4]s
default_pool_size = 3
server_round_robin = 1
`, host, port, backend, mode))
	require.NoError(t, os.Chmod(config, 0o644)) //nolint:gosec // it runs as another user
	s.command = func() *exec.Cmd { return s.unprivilegedCommand("/usr/sbin/pgbouncer", config) }
	s.Start()
	return s
}

// Sentinel watches primary under the name "main", and promotes the replica that primary reports.
func Sentinel(t testing.TB, primary *Server) *Server {
	t.Helper()
	s := newServer(t, syscall.SIGTERM)
	host, port, _ := net.SplitHostPort(s.Addr)
	primaryHost, primaryPort, _ := net.SplitHostPort(primary.Addr)
	config := s.write("sentinel.conf", fmt.Appendf(nil, `bind %s
port %s
dir %s
sentinel monitor main %s %s 1
sentinel down-after-milliseconds main 1000
sentinel failover-timeout main 3000
`, host, port, s.Dir, primaryHost, primaryPort))
	s.command = func() *exec.Cmd { return command(t, "/usr/bin/redis-server", config, "--sentinel") }
	s.Start()
	return s
}
