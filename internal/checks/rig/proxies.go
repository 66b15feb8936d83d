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
	lender := httptest.NewTLSServer(nil) // of a certificate for 127.0.0.1
	lender.Close()
	key, err := x509.MarshalPKCS8PrivateKey(lender.TLS.Certificates[0].PrivateKey)
	require.NoError(t, err)
	s.write("key.pem", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
	s.write("cert.pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: lender.Certificate().Raw}))
	config := s.write("nginx.conf", fmt.Appendf(nil, `daemon off; pid nginx.pid; error_log stderr;
events { worker_connections 1024; }
http {
	access_log off;
	client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path fastcgi; uwsgi_temp_path uwsgi; scgi_temp_path scgi;
	server {
		listen %s ssl http2; ssl_certificate cert.pem; ssl_certificate_key key.pem;
		%s
	}
}`, s.Addr, directives))
	s.command = func() *exec.Cmd { return command(t, "/usr/sbin/nginx", "-p", s.Dir, "-e", "stderr", "-c", config) }
	s.Start()
	roots = x509.NewCertPool()
	roots.AddCert(lender.Certificate())
	return s, roots
}
