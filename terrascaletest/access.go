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
	payload, _ := jsonx.Marshal(claims{u.UserID, org.OrganizationID, unixSeconds(c.now.Add(c.tokenLifetime)), rand.Text(), c.generation})
	encode := base64.RawURLEncoding.EncodeToString
	text := encode([]byte(`{"alg":"HS256","typ":"JWT"}`)) + "." + encode(payload)
	return text + "." + c.signature(text)
}

func (s *Server) signature(text string) string {
	mac := hmac.New(sha256.New, s.signing)
	mac.Write([]byte(text))
	return base64.RawURLEncoding.EncodeToString(mac.Sum(nil))
}

func (c *call) verifyJWT() (claims, bool) {
	var cl claims
	parts := strings.Split(c.bearer, ".")
	if len(parts) != 3 || !hmac.Equal([]byte(parts[2]), []byte(c.signature(parts[0]+"."+parts[1]))) {
		return cl, false
	}
	payload, err := base64.RawURLEncoding.DecodeString(parts[1])
	valid := err == nil && json.Unmarshal(payload, &cl) == nil
	return cl, valid && cl.Generation == c.generation && unixSeconds(c.now) < cl.Expires
}

func (c *call) authenticate() reply {
	if key := c.keys[c.bearer]; key != nil && c.route.need != loggedIn {
		if key.Revoked || key.ExpiresAt != nil && !c.now.Before(*key.ExpiresAt) {
			return problem(http.StatusUnauthorized, "The API key is revoked or has expired")
		}
		c.key, c.org, key.LastUsedAt = key, key.org, new(c.now)
		return reply{}
	}
	if cl, valid := c.verifyJWT(); valid {
		c.user, c.org = c.users[cl.Subject], c.organizations[cl.Organization]
		if c.org.member(c.user.UserID) != nil {
			return reply{}
		}
	}
	return reply{status: http.StatusUnauthorized} // with no body, as from ASP.NET Core
}

func (c *call) limitRate() reply {
	if c.rateLimit <= 0 {
		return reply{}
	}
	if second := c.now.Unix(); second != c.org.second {
		c.org.second, c.org.inSecond = second, 0
	}
	c.org.inSecond++
	c.header.Set("X-RateLimit-Limit", strconv.Itoa(c.rateLimit))
	c.header.Set("X-RateLimit-Remaining", strconv.Itoa(max(c.rateLimit-c.org.inSecond, 0)))
	c.header.Set("X-RateLimit-Reset", strconv.FormatInt(c.org.second+1, 10))
	if c.org.inSecond <= c.rateLimit {
		return reply{}
	}
	const status = http.StatusTooManyRequests
	c.header.Set("Retry-After", "1")
	return respond(status, problemDetails{"about:blank", http.StatusText(status), status, "Rate limit exceeded", 1})
}

func (c *call) checkScope() reply {
	c.org.requests++
	if c.may(c.route.need) {
		return reply{}
	}
	return c.dataError(http.StatusForbidden, "ACCESS_DENIED", "Insufficient permissions")
}

func (c *call) may(n need) bool {
	switch {
	case c.key == nil:
		return n != writeItems && n != writeRepos && n != changeSchema || c.org.member(c.user.UserID).Role.atLeast(roleMember)
	case n == readSQL:
		return c.may(readItems) || c.may(writeItems)
	}
	family, _, _ := strings.Cut(string(n), ":")
	return slices.ContainsFunc(c.key.Scopes, func(s string) bool { return s == string(n) || s == family+":*" || s == "*" })
}

// findResources looks up what the path names, within the caller's organization.
func (c *call) findResources() reply {
	if id, named := c.args["organizationId"]; named {
		if c.org = c.organizations[id]; c.org.member(c.user.UserID) == nil {
			return notFound("Organization")
		}
	}
	if id, named := c.args["databaseId"]; named {
		if c.db = c.findDatabase(c.org, id); c.db == nil {
			return c.dataError(http.StatusNotFound, "DATABASE_NOT_FOUND", "Database not found")
		}
	}
	if id, named := c.args["repositoryId"]; named {
		if c.repo = c.repositories[id]; c.repo == nil || c.repo.db.org != c.org || c.db != nil && c.db != c.repo.db {
			return notFound("Repository")
		}
		c.db = c.repo.db
	}
	if c.route.need != loggedIn && c.db.Status != "Active" && c.db.Status != "BackingUp" {
		return problem(http.StatusServiceUnavailable, "The database is "+c.db.Status)
	}
	return reply{}
}

// as lets only members with at least the given role through to handle.
func as(least role, handle func(*call) reply) func(*call) reply {
	return func(c *call) reply {
		if refusal := c.needs(least); refusal.refused() {
			return refusal
		}
		return handle(c)
	}
}

func (c *call) needs(least role) reply {
	if !c.org.member(c.user.UserID).Role.atLeast(least) {
		return problem(http.StatusForbidden, "This needs the role "+string(least))
	}
	return reply{}
}
