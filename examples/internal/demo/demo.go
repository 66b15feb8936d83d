// Package demo gives the examples a TerraScale to talk to: the embedded server,
// or the one that TERRASCALE_ENDPOINT names.
package demo

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/internal/autologin"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

// Region is where the examples make their databases.
const Region = "us-east-1"

// cleanupTimeout keeps a server that doesn't answer from holding up the exit.
const cleanupTimeout = time.Minute

// Service is a TerraScale and an account on it.
type Service struct {
	// Embedded is nil under TERRASCALE_ENDPOINT.
	Embedded *terrascaletest.Server
	// Account is the user to log in as. Under TERRASCALE_ENDPOINT it comes from
	// TERRASCALE_EMAIL, TERRASCALE_PASSWORD and TERRASCALE_TOTP_SECRET.
	Account terrascaletest.Account

	url         string
	clockOffset atomic.Int64
	cleanups    []func(context.Context) error
}

// Main runs an example and then cleans up, also after an error or an interrupt.
func Main(example func(context.Context, *Service) error) {
	if err := run(example); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(example func(context.Context, *Service) error) error {
	s, err := newService()
	if err != nil {
		return err
	}
	if s.Embedded != nil {
		defer s.Embedded.Close()
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err = example(ctx, s)
	stop()
	return s.runCleanups(err)
}

// newService returns the service at TERRASCALE_ENDPOINT, or else starts the embedded one.
func newService() (*Service, error) {
	endpoint := os.Getenv("TERRASCALE_ENDPOINT")
	if endpoint == "" {
		return startEmbedded()
	}
	account := terrascaletest.Account{
		Email:      os.Getenv("TERRASCALE_EMAIL"),
		Password:   os.Getenv("TERRASCALE_PASSWORD"),
		TOTPSecret: os.Getenv("TERRASCALE_TOTP_SECRET"),
	}
	fmt.Println("using the service at TERRASCALE_ENDPOINT")
	return &Service{Account: account, url: endpoint}, nil
}

func startEmbedded() (*Service, error) {
	server, err := terrascaletest.Start()
	if err != nil {
		return nil, err
	}
	account, err := server.AddUser(terrascaletest.User{
		Email: "demo@example.com", Factors: []terrascale.MFAFactorType{terrascale.MFAFactorTypeTOTP},
	})
	if err != nil {
		server.Close()
		return nil, err
	}
	fmt.Println("started the embedded server")
	return &Service{Embedded: server, Account: account, url: server.URL}, nil
}

// runCleanups runs every cleanup step, and joins their errors to the example's err.
func (s *Service) runCleanups(err error) error {
	ctx, cancel := context.WithTimeout(context.Background(), cleanupTimeout)
	defer cancel()
	for _, cleanup := range slices.Backward(s.cleanups) {
		err = errors.Join(err, cleanup(ctx))
	}
	return err
}

// Cleanup adds a step to run after the example. The steps run in reverse order.
func (s *Service) Cleanup(cleanup func(context.Context) error) {
	s.cleanups = append(s.cleanups, cleanup)
}

// Now returns the current time, moved by every call of Advance.
func (s *Service) Now() time.Time { return time.Now().Add(time.Duration(s.clockOffset.Load())) }

// Advance moves the clients' clock, and the embedded server's.
func (s *Service) Advance(d time.Duration) {
	s.clockOffset.Add(int64(d))
	if s.Embedded != nil {
		s.Embedded.Advance(d)
	}
}

// Options points a client at the service.
func (s *Service) Options(extra ...terrascale.Option) []terrascale.Option {
	return append([]terrascale.Option{terrascale.WithBaseURL(s.url), terrascale.WithClock(s.Now)}, extra...)
}

// Unattended returns Options with the account's credentials added.
func (s *Service) Unattended(extra ...terrascale.Option) []terrascale.Option {
	opts := s.Options(terrascale.WithPasswordLogin(s.Account.Email, s.Account.Password))
	if s.Account.TOTPSecret != "" {
		opts = append(opts, terrascale.WithTOTP(s.Account.TOTPSecret))
	}
	return append(opts, extra...)
}

// Client returns a client that stays open for the clean-up steps added after it.
func (s *Service) Client(opts []terrascale.Option) (*terrascale.ManagementClient, error) {
	mc, err := terrascale.NewManagementClient(opts...)
	if err == nil {
		s.Cleanup(func(context.Context) error { return mc.Close() })
	}
	return mc, err
}

// Name makes a name that nothing in the account has yet.
func Name(prefix string) string { return prefix + "-" + strings.ToLower(rand.Text()[:8]) }

// CreateDatabase makes a database that is deleted afterwards, and waits for it.
func (s *Service) CreateDatabase(ctx context.Context, mc *terrascale.ManagementClient, prefix string) (terrascale.Database, error) {
	db, err := mc.Databases.Create(ctx, terrascale.CreateDatabaseRequest{Name: Name(prefix), Region: Region})
	if err != nil {
		return db, err
	}
	s.Cleanup(func(ctx context.Context) error { return mc.Databases.Delete(ctx, db.DatabaseID) })
	return mc.Databases.WaitUntilActive(ctx, db.DatabaseID)
}

// RevokeLater revokes a key after the example, unless the example has revoked it.
func (s *Service) RevokeLater(mc *terrascale.ManagementClient, key terrascale.CreatedAPIKey) {
	s.Cleanup(func(ctx context.Context) error {
		for k, err := range mc.APIKeys.All(ctx) {
			isActive := k.KeyID == key.KeyID && !k.Revoked
			// If the keys can't be listed, the key may still be active.
			if err != nil || isActive {
				revokeErr := mc.APIKeys.Revoke(ctx, key.KeyID)
				return cmp.Or(revokeErr, err)
			}
		}
		return nil
	})
}

// ScratchDatabase returns a client, with an API key, for an empty database.
func (s *Service) ScratchDatabase(ctx context.Context) (*database.Client, error) {
	mc, err := s.Client(s.Unattended())
	if err != nil {
		return nil, err
	}
	db, err := s.CreateDatabase(ctx, mc, "example")
	if err != nil {
		return nil, err
	}
	key, err := mc.APIKeys.Create(ctx, terrascale.CreateAPIKeyRequest{Name: db.Name, Scopes: []terrascale.Scope{terrascale.ScopeDatabaseAll}})
	if err != nil {
		return nil, err
	}
	s.RevokeLater(mc, key)
	return database.New(key.APIKey, db.DatabaseID, s.Options()...)
}

// AuthenticatorCode stands in for the app on the account holder's phone.
func (s *Service) AuthenticatorCode() (string, error) {
	authenticator, err := autologin.ParseTOTP(s.Account.TOTPSecret)
	if err != nil {
		return "", err
	}
	return authenticator.Code(s.Now()), nil
}
