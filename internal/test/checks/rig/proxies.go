package rig

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/http/httptest"
	"os/exec"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

// Nginx serves TLS and HTTP/2 with the given directives in its server block.
// roots trusts its certificate.
func Nginx(t testing.TB, directives string) (s *Server, roots *x509.CertPool) {
	t.Helper()
	s = newServer(t, syscall.SIGQUIT)
	roots = s.writeCertificate()
	config := s.write("nginx.conf", fmt.Appendf(nil, `daemon off; pid nginx.pid; error_log stderr;
events { worker_connections 1024; }
http {
	access_log off;
	client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
	server {
		listen %s ssl http2; ssl_certificate tls.pem; ssl_certificate_key tls.pem;
		%s
	}
}`, s.Addr, directives))
	s.command = func() *exec.Cmd { return command(t, "/usr/sbin/nginx", "-p", s.Dir, "-e", "stderr", "-c", config) }
	s.Start()
	return s, roots
}

// HAProxy serves TLS, with HTTP/2 and HTTP/1.1, in front of the plain server at backend.
func HAProxy(t testing.TB, backend string) (s *Server, roots *x509.CertPool) {
	t.Helper()
	s = newServer(t, syscall.SIGTERM)
	roots = s.writeCertificate()
	config := s.write("haproxy.cfg", fmt.Appendf(nil, `defaults
	mode http
	timeout connect 5s
	timeout client 1m
	timeout server 1m
listen front
	bind %s ssl crt %s/tls.pem alpn h2,http/1.1
	server service %s
`, s.Addr, s.Dir, backend))
	s.command = func() *exec.Cmd { return command(t, "/usr/sbin/haproxy", "-db", "-f", config) }
	s.Start()
	return s, roots
}

// writeCertificate leaves a certificate for 127.0.0.1 and its key in tls.pem.
func (s *Server) writeCertificate() (roots *x509.CertPool) {
	s.t.Helper()
	// httptest gives out its certificate only through a server.
	source := httptest.NewTLSServer(nil)
	source.Close()
	key, err := x509.MarshalPKCS8PrivateKey(source.TLS.Certificates[0].PrivateKey)
	require.NoError(s.t, err)
	certificatePEM := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: source.Certificate().Raw})
	keyPEM := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})
	s.write("tls.pem", append(certificatePEM, keyPEM...))
	roots = x509.NewCertPool()
	roots.AddCert(source.Certificate())
	return roots
}
