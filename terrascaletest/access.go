package terrascaletest

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/terrascale-go/terrascale/internal/jsonx"
)

type claims struct {
	Subject      string  `json:"sub"`
	Organization string  `json:"org"`
	Expires      float64 `json:"exp"`
	ID           string  `json:"jti"`
	Generation   int     `json:"gen"`
}

func unixSeconds(t time.Time) float64 { return float64(t.UnixMilli()) / 1000 }

func (c *call) signJWT(u *user, org *organization) string {
	payload, _ := jsonx.Marshal(claims{
		Subject:      u.UserID,
		Organization: org.OrganizationID,
		Expires:      unixSeconds(c.now.Add(c.tokenLifetime)),
		ID:           rand.Text(),
		Generation:   c.generation,
	})
	encode := base64.RawURLEncoding.EncodeToString
	text := encode([]byte(`{"alg":"HS256","typ":"JWT"}`)) + "." + encode(payload)
	return text + "." + c.signature(text)
}

func (s *Server) signature(text string) string {
	mac := hmac.New(sha256.New, s.signingKey)
	mac.Write([]byte(text))
	return base64.RawURLEncoding.EncodeToString(mac.Sum(nil))
}

func (c *call) verifyJWT() (claims, bool) {
	var cl claims
	parts := strings.Split(c.bearer, ".")
	if len(parts) != 3 {
		return cl, false
	}
	want := c.signature(parts[0] + "." + parts[1])
	if !hmac.Equal([]byte(parts[2]), []byte(want)) {
		return cl, false
	}
	payload, err := base64.RawURLEncoding.DecodeString(parts[1])
	if err != nil {
		return cl, false
	}
	if err := json.Unmarshal(payload, &cl); err != nil {
		return cl, false
	}
	isRevoked := cl.Generation != c.generation
	isExpired := unixSeconds(c.now) >= cl.Expires
	return cl, !isRevoked && !isExpired
}

func (c *call) authenticate() reply {
	key := c.keys[c.bearer]
	if key != nil && c.route.access != loggedIn {
		isExpired := key.ExpiresAt != nil && !c.now.Before(*key.ExpiresAt)
		if key.Revoked || isExpired {
			return problem(http.StatusUnauthorized, "The API key is revoked or has expired")
		}
		c.key = key
		c.org = key.org
		key.LastUsedAt = new(c.now)
		return reply{}
	}
	if cl, valid := c.verifyJWT(); valid {
		c.user = c.users[cl.Subject]
		c.org = c.organizations[cl.Organization]
		if c.org.member(c.user.UserID) != nil {
			return reply{}
		}
	}
	return reply{status: http.StatusUnauthorized} // with no body, as from ASP.NET Core
}

func (c *call) checkRateLimit() reply {
	if c.rateLimit <= 0 {
		return reply{}
	}
	if second := c.now.Unix(); second != c.org.windowSecond {
		c.org.windowSecond = second
		c.org.windowRequests = 0
	}
	c.org.windowRequests++
	c.header.Set("X-RateLimit-Limit", strconv.Itoa(c.rateLimit))
	c.header.Set("X-RateLimit-Remaining", strconv.Itoa(max(c.rateLimit-c.org.windowRequests, 0)))
	c.header.Set("X-RateLimit-Reset", strconv.FormatInt(c.org.windowSecond+1, 10))
	if c.org.windowRequests <= c.rateLimit {
		return reply{}
	}
	const status = http.StatusTooManyRequests
	c.header.Set("Retry-After", "1")
	return respond(status, problemDetails{
		Type: "about:blank", Title: http.StatusText(status), Status: status, Detail: "Rate limit exceeded", RetryAfter: 1,
	})
}

func (c *call) checkScope() reply {
	c.org.requests++
	if c.hasAccess(c.route.access) {
		return reply{}
	}
	return c.dataError(http.StatusForbidden, "ACCESS_DENIED", "Insufficient permissions")
}

// hasAccess reports whether the caller's role, or the scopes of its API key, allow n.
func (c *call) hasAccess(n access) bool {
	if c.key == nil {
		isWrite := n == writeItems || n == writeRepos || n == changeSchema
		return !isWrite || c.org.member(c.user.UserID).Role.atLeast(roleMember)
	}
	if n == readSQL {
		return c.hasAccess(readItems) || c.hasAccess(writeItems)
	}
	family, _, _ := strings.Cut(string(n), ":")
	scopes := c.key.Scopes
	return slices.Contains(scopes, string(n)) || slices.Contains(scopes, family+":*") || slices.Contains(scopes, "*")
}

// findResources looks up what the path names, within the caller's organization.
func (c *call) findResources() reply {
	if id, named := c.args["organizationId"]; named {
		c.org = c.organizations[id]
		if c.org.member(c.user.UserID) == nil {
			return notFound("Organization")
		}
	}
	if id, named := c.args["databaseId"]; named {
		c.db = c.findDatabase(c.org, id)
		if c.db == nil {
			return c.dataError(http.StatusNotFound, "DATABASE_NOT_FOUND", "Database not found")
		}
	}
	if id, named := c.args["repositoryId"]; named {
		c.repo = c.repositories[id]
		if c.repo == nil || c.repo.db.org != c.org {
			return notFound("Repository")
		}
		isInOtherDatabase := c.db != nil && c.db != c.repo.db
		if isInOtherDatabase {
			return notFound("Repository")
		}
		c.db = c.repo.db
	}
	isDataRoute := c.route.access != loggedIn
	if isDataRoute && !c.db.isAvailable() {
		return problem(http.StatusServiceUnavailable, "The database is "+c.db.Status)
	}
	return reply{}
}

// withRole lets only members with at least the given role through to handle.
func withRole(least role, handle func(*call) reply) func(*call) reply {
	return func(c *call) reply {
		if refusal := c.requireRole(least); refusal.refused() {
			return refusal
		}
		return handle(c)
	}
}

// requireRole refuses a caller whose role is below least.
func (c *call) requireRole(least role) reply {
	if !c.org.member(c.user.UserID).Role.atLeast(least) {
		return problem(http.StatusForbidden, "This needs the role "+string(least))
	}
	return reply{}
}
