package terrascale

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/redact"
)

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
		return CreatedAPIKey{}, invalid("the key ID is empty or deploy is nil")
	}
	identity, err := pin(ctx, s.core.credential)
	if err != nil {
		return CreatedAPIKey{}, err
	}
	s = &APIKeysService{s.core.as(identity)}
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
	if err := operr.Guard(func() error { return deploy(ctx, key) }); err != nil {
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
