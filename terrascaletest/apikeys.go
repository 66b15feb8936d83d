package terrascaletest

import (
	"crypto/rand"
	"slices"
	"time"
)

type keyInfo struct {
	KeyID     string     `json:"keyId"`
	Name      string     `json:"name"`
	Scopes    []string   `json:"scopes"`
	CreatedAt time.Time  `json:"createdAt"`
	ExpiresAt *time.Time `json:"expiresAt"`
}

type apiKey struct {
	keyInfo
	KeyPrefix  string     `json:"keyPrefix"`
	LastUsedAt *time.Time `json:"lastUsedAt"`
	Revoked    bool       `json:"revoked"`

	org *organization
}

func validScopes(scopes []string) bool {
	known := []string{"database:read", "database:write", "database:*", "repository:read", "repository:write", "repository:*", "*"}
	return len(scopes) > 0 && !slices.ContainsFunc(scopes, func(s string) bool { return !slices.Contains(known, s) })
}

func (s *Server) newKey(org *organization, name string, scopes []string, expires *time.Time) (secret string) {
	secret = "ts_test_" + rand.Text()
	s.keys[secret] = &apiKey{keyInfo: keyInfo{s.newID("key"), name, scopes, s.Now(), expires}, KeyPrefix: secret[:11] + "...", org: org}
	return secret
}

type createKeyBody struct {
	Name      string     `json:"name"`
	Scopes    []string   `json:"scopes"`
	ExpiresAt *time.Time `json:"expiresAt"`
}

func createKey(c *call, body createKeyBody) reply {
	switch {
	case body.Name == "":
		return badRequest("The name is required")
	case !validScopes(body.Scopes):
		return badRequest("The scopes are missing or unknown")
	case body.ExpiresAt != nil && !body.ExpiresAt.After(c.now):
		return badRequest("The expiry is in the past")
	}
	secret := c.newKey(c.org, body.Name, body.Scopes, body.ExpiresAt)
	return created(struct {
		keyInfo
		APIKey string `json:"apiKey"`
	}{c.keys[secret].keyInfo, secret})
}

func listKeys(c *call) reply {
	keys := where(c.keys, func(k *apiKey) bool { return k.org == c.org })
	return pageByID(c.pageParams(), keys, func(k *apiKey) string { return k.KeyID }, func(page []*apiKey, next *string) reply {
		return ok(struct {
			Keys []*apiKey `json:"keys"`
			Next *string   `json:"nextCursor"`
		}{page, next})
	})
}

func revokeKey(c *call) reply {
	for _, k := range c.keys {
		if k.org == c.org && k.KeyID == c.args["keyId"] && !k.Revoked {
			k.Revoked = true
			return noContent()
		}
	}
	return notFound("API key")
}
