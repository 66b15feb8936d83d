package terrascaletest

import (
	"cmp"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/localserver"
	"github.com/terrascale-go/terrascale/internal/sanitize"
)

// maxGrants bounds each kind of token that a hosted server remembers.
const maxGrants = 10_000

// Host implements localserver.Host.
func (t *memoryTransport) Host(cfg localserver.Config) (localserver.Site, error) {
	s := t.server
	cfg.TOTPSecret = strings.ToUpper(sanitize.StripSeparators(cfg.TOTPSecret))
	if err := s.checkCredentials(cfg.Credentials); err != nil {
		return localserver.Site{}, err
	}
	seed := s.Seed()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hosted = &cfg
	credentials := s.replaceCredentials(seed, cfg)
	return localserver.Site{
		Handler:      http.HandlerFunc(s.serveHTTP),
		Credentials:  credentials,
		DatabaseID:   seed.DatabaseID,
		RepositoryID: seed.RepositoryID,
	}, nil
}

// checkCredentials refuses credentials that no client could use. Empty ones are fine.
func (s *Server) checkCredentials(given localserver.Credentials) error {
	switch {
	case given.Email != "" && !isValidEmail(given.Email):
		return errors.New("the email address is malformed")
	case given.TOTPSecret != "" && s.TOTPCode(given.TOTPSecret) == "":
		return errors.New("the TOTP secret isn't base32")
	case strings.ContainsFunc(given.APIKey, func(r rune) bool { return r <= ' ' || r > '~' }):
		return errors.New("the API key has a space, a control character or a non-ASCII character")
	case given.APIKey == "":
		return nil
	}
	_, err := terrascale.NewClient(given.APIKey)
	return err
}

// replaceCredentials gives the seeded account the credentials in cfg, and returns those that
// it then has. The caller holds s.mu.
func (s *Server) replaceCredentials(seed Fixture, cfg localserver.Config) localserver.Credentials {
	u := s.users[seed.Account.UserID]
	u.Email = cmp.Or(cfg.Email, "local@example.com")
	u.personal.BillingEmail = u.Email
	u.personal.members[0].Email = u.Email
	u.password = cmp.Or(cfg.Password, u.password)

	key := s.keys[seed.APIKey]
	secret := cmp.Or(cfg.APIKey, seed.APIKey)
	delete(s.keys, seed.APIKey)
	s.keys[secret] = key
	key.KeyPrefix = secret[:min(len(secret)/2, keyPrefixLength)] + "..."

	credentials := localserver.Credentials{Email: u.Email, Password: u.password, APIKey: secret}
	if cfg.MFA || cfg.TOTPSecret != "" {
		f := s.newFactor(u, "totp")
		f.secret = cmp.Or(cfg.TOTPSecret, f.secret)
		u.factors = append(u.factors, f)
		credentials.TOTPSecret = f.secret
	}
	return credentials
}

// reportToHost passes a request and its emails to the host's functions, in place of keeping
// them. It also evicts old tokens, so that a long-running server's memory stays bounded.
func (s *Server) reportToHost(c *call, status int, took time.Duration) {
	s.mu.Lock()
	emails := s.inbox
	s.inbox = nil
	evictOldest(s.refreshTokens, func(g grant) time.Time { return g.expires })
	evictOldest(s.resets, func(g grant) time.Time { return g.expires })
	evictOldest(s.pending, func(p *pendingLogin) time.Time { return p.expires })
	evictOldest(s.challenges, func(ch *challenge) time.Time { return ch.ExpiresAt })
	if c.db != nil {
		evictOldest(c.db.commits, func(earlier commit) time.Time { return earlier.expires })
	}
	s.mu.Unlock()

	s.hosted.OnRequest(c.route.name, status, took)
	for _, e := range emails {
		s.hosted.OnEmail(e.To, string(e.Kind), e.Code)
	}
}

// evictOldest removes the half of m that expires first, once m has more than maxGrants entries.
func evictOldest[V any](m map[string]V, expires func(V) time.Time) {
	if len(m) <= maxGrants {
		return
	}
	keys := slices.SortedFunc(maps.Keys(m), func(a, b string) int { return expires(m[a]).Compare(expires(m[b])) })
	for _, key := range keys[:len(keys)/2] {
		delete(m, key)
	}
}
