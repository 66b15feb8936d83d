package terrascale

import (
	"context"
	"fmt"
	"iter"
	"net/http"
	"strings"
	"time"

	"github.com/terrascale-go/terrascale/internal/jsonx"
	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/transport"
)

const apiKeysRoute = "/api/v1/management/apikeys" //nolint:gosec // a path, not a credential

// APIKeysService manages the current organization's API keys.
type APIKeysService struct{ core *core }

// Scope is a permission of an API key. Items need the database scopes, and
// entities the repository ones.
type Scope string

// The documented scopes.
const (
	ScopeDatabaseRead    Scope = "database:read"
	ScopeDatabaseWrite   Scope = "database:write"
	ScopeDatabaseAll     Scope = "database:*"
	ScopeRepositoryRead  Scope = "repository:read"
	ScopeRepositoryWrite Scope = "repository:write"
	ScopeRepositoryAll   Scope = "repository:*"
	ScopeAll             Scope = "*"
)

// Allows tells whether a key with the scope s has the scope needed, outright or
// by a wildcard. It compares names only: the service may let a write scope read
// too, so don't rely on it to keep a key from reading.
func (s Scope) Allows(needed Scope) bool {
	if family, ok := strings.CutSuffix(string(s), ":*"); ok {
		return strings.HasPrefix(string(needed), family+":")
	}
	return needed != "" && (s == needed || s == ScopeAll)
}

// APIKeyState says whether a key works.
type APIKeyState string

// The states of a key.
const (
	APIKeyStateActive  APIKeyState = "active"
	APIKeyStateExpired APIKeyState = "expired"
	APIKeyStateRevoked APIKeyState = "revoked"
)

// APIKey describes a key, without its secret.
type APIKey struct {
	KeyID string `json:"keyId"`
	// KeyPrefix is how the key begins, and then three dots, as in "ts_live_abc...".
	KeyPrefix string    `json:"keyPrefix"`
	Name      string    `json:"name"`
	Scopes    []Scope   `json:"scopes"`
	CreatedAt time.Time `json:"createdAt"`
	// ExpiresAt and LastUsedAt are zero for never.
	ExpiresAt  time.Time `json:"expiresAt"`
	LastUsedAt time.Time `json:"lastUsedAt"`
	Revoked    bool      `json:"revoked"`
}

// State is the key's state at the time now.
func (k APIKey) State(now time.Time) APIKeyState {
	switch {
	case k.Revoked:
		return APIKeyStateRevoked
	case !k.ExpiresAt.IsZero() && !now.Before(k.ExpiresAt):
		return APIKeyStateExpired
	}
	return APIKeyStateActive
}

// CreateAPIKeyRequest describes a new key.
type CreateAPIKeyRequest struct {
	Name   string  `json:"name"`
	Scopes []Scope `json:"scopes"`
	// ExpiresAt is zero for a key that never expires.
	ExpiresAt time.Time `json:"expiresAt,omitzero"`
}

// CreatedAPIKey is a new key with its secret, which the server never shows again.
type CreatedAPIKey struct {
	KeyID     string    `json:"keyId"`
	APIKey    string    `json:"apiKey" secret:"true"`
	Name      string    `json:"name"`
	Scopes    []Scope   `json:"scopes"`
	CreatedAt time.Time `json:"createdAt"`
	ExpiresAt time.Time `json:"expiresAt"`
}

// Create makes a key.
//
// POST /api/v1/management/apikeys
func (s *APIKeysService) Create(ctx context.Context, req CreateAPIKeyRequest) (CreatedAPIKey, error) {
	req.ExpiresAt = req.ExpiresAt.UTC()
	request := Request{
		Operation: "APIKeys.Create", Method: http.MethodPost, Route: apiKeysRoute,
		Body: req, Effect: EffectUnsafe, invalid: require("Name", req.Name),
	}
	if len(req.Scopes) == 0 {
		request.invalid = operr.Invalid("Scopes is empty")
	}
	key, err := fetchSecret[CreatedAPIKey](ctx, s.core, request)
	if err == nil && key.APIKey == "" {
		return CreatedAPIKey{}, operr.Wrap(request.Operation, errNoKey)
	}
	return key, err
}

var errNoKey = fmt.Errorf("%w: the server reported success but sent no key", ErrOutcomeUnknown)

// List returns one page of keys, revoked and expired ones included.
//
// GET /api/v1/management/apikeys
func (s *APIKeysService) List(ctx context.Context, opts ListOptions) (Page[APIKey], error) {
	page, _, err := s.listWithDate(ctx, opts)
	return page, err
}

// listWithDate is List that also returns the response's date, which is zero if it has none.
func (s *APIKeysService) listWithDate(ctx context.Context, opts ListOptions) (Page[APIKey], time.Time, error) {
	var reply struct {
		Items      []APIKey `json:"keys"`
		NextCursor string   `json:"nextCursor"`
	}
	var date time.Time
	decode := transport.Into(&reply, jsonx.UnmarshalAPI).Result
	reader := &transport.Reader{Result: func(resp transport.Response) error {
		date, _ = http.ParseTime(resp.Header.Get("Date"))
		return decode(resp)
	}}
	err := s.core.do(ctx, listRequest("APIKeys.List", apiKeysRoute, opts), reader)
	return Page[APIKey](reply), date, err
}

// All ranges over every key.
func (s *APIKeysService) All(ctx context.Context) iter.Seq2[APIKey, error] {
	return all(ctx, s.List)
}

// Revoke ends a key for good.
//
// DELETE /api/v1/management/apikeys/{keyId}
func (s *APIKeysService) Revoke(ctx context.Context, keyID string) error {
	return s.core.remove(ctx, "APIKeys.Revoke", apiKeysRoute+"/{keyId}", keyID)
}
