package terrascaletest

import (
	"crypto/rand"
	"slices"
	"time"
)

// keyPrefixLength is how much of a key's secret a listing shows.
const keyPrefixLength = 11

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

func isValidScopeList(scopes []string) bool {
	known := []string{"database:read", "database:write", "database:*", "repository:read", "repository:write", "repository:*", "*"}
	for _, scope := range scopes {
		if !slices.Contains(known, scope) {
			return false
		}
	}
	return len(scopes) > 0
}

func (s *Server) newKey(org *organization, name string, scopes []string, expires *time.Time) (secret string) {
	secret = "ts_test_" + rand.Text()
	info := keyInfo{KeyID: s.newID("key"), Name: name, Scopes: scopes, CreatedAt: s.Now(), ExpiresAt: expires}
	s.keys[secret] = &apiKey{keyInfo: info, KeyPrefix: secret[:keyPrefixLength] + "...", org: org}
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
	case !isValidScopeList(body.Scopes):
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
	keys := valuesWhere(c.keys, func(k *apiKey) bool { return k.org == c.org })
	return pageByID(c.pageParams(), keys, func(k *apiKey) string { return k.KeyID }, func(page []*apiKey, next *string) reply {
		return ok(struct {
			Keys []*apiKey `json:"keys"`
			Next *string   `json:"nextCursor"`
		}{page, next})
	})
}

func revokeKey(c *call) reply {
	for _, k := range c.keys {
		isNamed := k.org == c.org && k.KeyID == c.args["keyId"]
		if isNamed && !k.Revoked {
			k.Revoked = true
			return noContent()
		}
	}
	return notFound("API key")
}
