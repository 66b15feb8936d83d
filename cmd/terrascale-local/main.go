// Terrascale-local serves the embedded TerraScale of package terrascaletest, with
// a seeded account, database and API key. Its data lives in memory.
//
// It prints the variables to export on standard output, and everything else on
// standard error. Run it with -h for the flags.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/terrascale-go/terrascale/internal/localserver"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

const (
	// These keep a silent client from holding a connection for ever.
	readHeaderTimeout = time.Minute
	idleTimeout       = 2 * time.Minute
	// shutdownGrace is how long requests in flight get to finish after a signal.
	shutdownGrace = 2 * time.Second
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:], os.Stdout, os.Stderr)
	stop()
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "terrascale-local:", err)
		os.Exit(1)
	}
}

type settings struct {
	localserver.Config
	listen        string
	tokenLifetime time.Duration
	rateLimit     int
}

func parseFlags(args []string, stderr io.Writer) (s settings, err error) {
	flags := flag.NewFlagSet("terrascale-local", flag.ContinueOnError)
	flags.SetOutput(stderr)
	flags.StringVar(&s.listen, "listen", "127.0.0.1:8080", "the `address` to serve on; port 0 picks a free one")
	flags.DurationVar(&s.tokenLifetime, "token-lifetime", time.Hour, "how long an access token lasts")
	flags.IntVar(&s.rateLimit, "rate-limit", 0, "the `requests` a second for each organization; 0 is no limit")
	flags.BoolVar(&s.MFA, "mfa", false, "give the account a TOTP factor")
	flags.StringVar(&s.Email, "email", "local@example.com", "the account's `address`")
	flags.StringVar(&s.Password, "password", "", "the account's `password`, in place of a random one")
	flags.StringVar(&s.TOTPSecret, "totp-secret", "", "the factor's `secret` in base32, in place of a random one; implies -mfa")
	flags.StringVar(&s.APIKey, "api-key", "", "the API `key`, in place of a random one")
	if err := flags.Parse(args); err != nil {
		return s, err
	}
	switch {
	case flags.NArg() > 0:
		return s, errors.New("it takes flags only; see -h")
	case s.tokenLifetime < time.Second:
		return s, errors.New("-token-lifetime must be a second or more")
	case s.rateLimit < 0:
		return s, errors.New("-rate-limit can't be negative")
	}
	return s, nil
}

func run(ctx context.Context, args []string, stdout, stderr io.Writer) error {
	s, err := parseFlags(args, stderr)
	if err != nil {
		return err
	}
	logger := log.New(stderr, "", log.Ltime)
	site, err := newSite(s, logger)
	if err != nil {
		return err
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", s.listen)
	if err != nil {
		return fmt.Errorf("%w; choose another address with -listen", err)
	}
	announce(site, listener.Addr(), stdout, logger)
	return serve(ctx, listener, site, logger)
}

// serve answers requests until ctx ends, and then shuts the server down.
func serve(ctx context.Context, listener net.Listener, site localserver.Site, logger *log.Logger) error {
	server := &http.Server{Handler: site, ReadHeaderTimeout: readHeaderTimeout, IdleTimeout: idleTimeout, ErrorLog: logger}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownGrace)
	defer cancel()
	if err := server.Shutdown(grace); err != nil {
		_ = server.Close() // A request has outlasted the grace period.
	}
	logger.Print("stopped")
	return nil
}

func newSite(s settings, logger *log.Logger) (localserver.Site, error) {
	s.OnRequest = func(route string, status int, took time.Duration) {
		logger.Printf("%s %d %s", cmp.Or(route, "(no such route)"), status, took.Round(time.Microsecond))
	}
	s.OnEmail = func(to, kind, code string) { logger.Printf("email to %q: %s %s", to, kind, code) }
	embedded := terrascaletest.InMemory()
	embedded.SetTokenLifetime(s.tokenLifetime)
	embedded.SetRateLimit(s.rateLimit)
	host, ok := embedded.HTTPClient().Transport.(localserver.Host)
	if !ok {
		return localserver.Site{}, errors.New("the embedded server can't be hosted")
	}
	return host.Host(s.Config)
}
