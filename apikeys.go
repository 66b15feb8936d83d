package terrascale

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"strings"
	"time"

	"github.com/terrascale-go/terrascale/internal/auth"
	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/redact"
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
	KeyID     string    `json:"keyId"`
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
	reply, err := fetch[struct {
		Items      []APIKey `json:"keys"`
		NextCursor string   `json:"nextCursor"`
	}](ctx, s.core, listRequest("APIKeys.List", apiKeysRoute, opts))
	return Page[APIKey](reply), err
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

// Rotate replaces a key. It creates one with the same name, scopes and length
// of life, passes it to deploy, and revokes the old one only if deploy returns
// nil. deploy should return once every user of the old key has the new one, or
// under [WithAPIKeyFrom] would get it by asking.
//
// Whenever a new key was received it is returned, even with an error, and it is
// never revoked: deploy may have put it to use. The error says which keys work.
// If the server's reply was lost, the error matches [ErrOutcomeUnknown] and
// names any key that was made unseen.
func (s *APIKeysService) Rotate(ctx context.Context, keyID string, deploy func(context.Context, CreatedAPIKey) error) (CreatedAPIKey, error) {
	key, err := s.rotate(ctx, keyID, deploy)
	return key, operr.Wrap("APIKeys.Rotate", err)
}

func (s *APIKeysService) rotate(ctx context.Context, keyID string, deploy func(context.Context, CreatedAPIKey) error) (CreatedAPIKey, error) {
	if keyID == "" || deploy == nil {
		return CreatedAPIKey{}, operr.Invalid("the key ID is empty or deploy is nil")
	}
	callersCtx, ctx := ctx, auth.WithPin(ctx)
	before, err := s.byID(ctx)
	if err != nil {
		return CreatedAPIKey{}, err
	}
	old, ok := before[keyID]
	switch {
	case !ok: // not quoted, in case it is the key itself
		return CreatedAPIKey{}, fmt.Errorf("%w: the organization has no key with that ID", ErrNotFound)
	case old.Revoked:
		return CreatedAPIKey{}, fmt.Errorf("%w: key %s is revoked, and rotating it would restore its access", ErrConflict, keyID)
	}

	req := CreateAPIKeyRequest{Name: old.Name, Scopes: old.Scopes, ExpiresAt: old.ExpiresAt}
	if !old.ExpiresAt.IsZero() && !old.CreatedAt.IsZero() {
		req.ExpiresAt = s.core.transport.Now().Add(old.ExpiresAt.Sub(old.CreatedAt))
	}
	key, err := s.Create(ctx, req)
	if errors.Is(err, ErrOutcomeUnknown) {
		return key, fmt.Errorf("the old key %s is untouched; %s: %w", keyID, s.unseen(ctx, before, old.Name), err)
	}
	if err != nil {
		return key, fmt.Errorf("the old key %s is untouched: %w", keyID, err)
	}
	if err := operr.Guard(func() error { return deploy(callersCtx, key) }); err != nil {
		return key, fmt.Errorf("neither the old key %s nor the new key %s is revoked, since deploy failed: %w",
			keyID, key.KeyID, redact.Error(err, key.APIKey))
	}
	if err := s.Revoke(ctx, keyID); err != nil {
		return key, fmt.Errorf("the new key %s is deployed, but the old key %s is yet to be revoked: %w", key.KeyID, keyID, err)
	}
	return key, nil
}

func (s *APIKeysService) byID(ctx context.Context) (map[string]APIKey, error) {
	keys := map[string]APIKey{}
	for key, err := range s.All(ctx) {
		if err != nil {
			return nil, err
		}
		keys[key.KeyID] = key
	}
	return keys, nil
}

// unseen names the keys that a lost reply may have held. It doesn't revoke
// them, since they may be another process's.
func (s *APIKeysService) unseen(ctx context.Context, before map[string]APIKey, name string) string {
	after, _ := s.byID(ctx) // without the list, the warning stands with no IDs
	var ids []string
	for id, key := range after {
		if _, known := before[id]; !known && key.Name == name {
			ids = append(ids, id)
		}
	}
	return fmt.Sprintf("a new key named %q may exist whose secret never arrived, and should be revoked (%s)",
		name, cmp.Or(strings.Join(ids, ", "), "none was found yet"))
}
