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

// mostGrants bounds each kind of token that a hosted server remembers.
const mostGrants = 10_000

// Host implements localserver.Host.
func (t *memoryTransport) Host(cfg localserver.Config) (localserver.Site, error) {
	s := t.server
	cfg.TOTPSecret = strings.ToUpper(sanitize.StripSeparators(cfg.TOTPSecret))
	switch {
	case cfg.Email != "" && !validEmail(cfg.Email):
		return localserver.Site{}, errors.New("the email address is malformed")
	case cfg.TOTPSecret != "" && s.TOTPCode(cfg.TOTPSecret) == "":
		return localserver.Site{}, errors.New("the TOTP secret isn't base32")
	case strings.ContainsFunc(cfg.APIKey, func(r rune) bool { return r <= ' ' || r > '~' }):
		return localserver.Site{}, errors.New("the API key has a space, a control character or a non-ASCII character")
	}
	if _, err := terrascale.NewClient(cfg.APIKey); err != nil && cfg.APIKey != "" {
		return localserver.Site{}, err // no client would send it
	}
	seed := s.Seed()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hosted = &cfg

	u, key := s.users[seed.Account.UserID], s.keys[seed.APIKey]
	site := localserver.Site{Handler: http.HandlerFunc(s.serveHTTP), DatabaseID: seed.DatabaseID, RepositoryID: seed.RepositoryID}
	site.Email, site.Password, site.APIKey = cmp.Or(cfg.Email, "local@example.com"), cmp.Or(cfg.Password, u.password), cmp.Or(cfg.APIKey, seed.APIKey)
	u.Email, u.personal.BillingEmail, u.personal.members[0].Email, u.password = site.Email, site.Email, site.Email, site.Password
	delete(s.keys, seed.APIKey)
	s.keys[site.APIKey], key.KeyPrefix = key, site.APIKey[:min(len(site.APIKey)/2, 11)]+"..."
	if cfg.MFA || cfg.TOTPSecret != "" {
		f := s.newFactor(u, "totp")
		f.secret = cmp.Or(cfg.TOTPSecret, f.secret)
		u.factors, site.TOTPSecret = append(u.factors, f), f.secret
	}
	return site, nil
}

// publish tells the host of a request and its emails, in place of keeping them.
func (s *Server) publish(c *call, status int, took time.Duration) {
	s.mu.Lock()
	emails := s.inbox
	s.inbox = nil
	forgetOldest(s.refreshTokens, func(g grant) time.Time { return g.expires })
	forgetOldest(s.resets, func(g grant) time.Time { return g.expires })
	forgetOldest(s.pending, func(p *pendingLogin) time.Time { return p.expires })
	forgetOldest(s.challenges, func(ch *challenge) time.Time { return ch.ExpiresAt })
	if c.db != nil {
		forgetOldest(c.db.commits, func(earlier commit) time.Time { return earlier.expires })
	}
	s.mu.Unlock()

	s.hosted.OnRequest(c.route.name, status, took)
	for _, e := range emails {
		s.hosted.OnEmail(e.To, string(e.Kind), e.Code)
	}
}

// forgetOldest halves a map that has outgrown mostGrants.
func forgetOldest[V any](m map[string]V, expires func(V) time.Time) {
	if len(m) <= mostGrants {
		return
	}
	keys := slices.SortedFunc(maps.Keys(m), func(a, b string) int { return expires(m[a]).Compare(expires(m[b])) })
	for _, key := range keys[:len(keys)/2] {
		delete(m, key)
	}
}
