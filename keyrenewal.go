package terrascale

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/terrascale-go/terrascale/internal/auth"
	"github.com/terrascale-go/terrascale/internal/keyplan"
	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/redact"
	"github.com/terrascale-go/terrascale/internal/sanitize"
)

// Rotate replaces a key now, as after a leak. For a job on a timer, which may be
// killed halfway, see [APIKeysService.Ensure].
//
// Rotate creates a key with the same name, scopes and length of life, and passes it to
// deploy. It revokes the old one only if deploy returns nil. deploy should return once
// every user of the old key has the new one. For a client with [WithAPIKeyFrom], it is
// enough that its file or function gives the new key.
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
	callersCtx := ctx
	ctx = auth.WithPin(ctx)
	before, err := s.inventory(ctx)
	if err != nil {
		return CreatedAPIKey{}, err
	}
	old, ok := before.byID[keyID]
	switch {
	case !ok: // the error omits the ID, in case the caller passed the secret by mistake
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
		orphans := s.describeOrphans(ctx, before.byID, old.Name)
		return key, fmt.Errorf("the old key %s is untouched; %s: %w", keyID, orphans, err)
	}
	if err != nil {
		return key, fmt.Errorf("the old key %s is untouched: %w", keyID, err)
	}
	if err := callWithKey(callersCtx, key, deploy); err != nil {
		return key, fmt.Errorf("neither the old key %s nor the new key %s is revoked, since deploy failed: %w",
			keyID, key.KeyID, err)
	}
	if err := s.ensureRevoked(ctx, keyID); err != nil {
		return key, fmt.Errorf("the new key %s is deployed, but the old key %s is yet to be revoked: %w", key.KeyID, keyID, err)
	}
	return key, nil
}

// callWithKey gives a new key to the caller's function, and masks the key in its error.
func callWithKey(ctx context.Context, key CreatedAPIKey, fn func(context.Context, CreatedAPIKey) error) error {
	err := operr.Guard(func() error { return fn(ctx, key) })
	if err != nil {
		return redact.Error(err, key.APIKey)
	}
	return nil
}

// ensureRevoked is Revoke, but succeeds too if somebody else has revoked the key.
func (s *APIKeysService) ensureRevoked(ctx context.Context, keyID string) error {
	err := s.Revoke(ctx, keyID)
	if err == nil {
		return nil
	}
	// Only the list can tell. The vendor doesn't say how a second revocation is
	// answered, a reply may be lost, and a 404 may be a gateway's.
	keys, listErr := s.inventory(ctx)
	if listErr != nil {
		return err
	}
	key, isListed := keys.byID[keyID]
	isDeleted := !isListed && errors.Is(err, ErrNotFound)
	if key.Revoked || isDeleted {
		return nil
	}
	return err
}

// keyInventory is all of an organization's keys.
type keyInventory struct {
	byID map[string]APIKey
	// clock is the time when the listing began, so that a slow listing can't make the keys look older.
	clock keyplan.Clock
}

func (s *APIKeysService) inventory(ctx context.Context) (keyInventory, error) {
	keys := keyInventory{byID: map[string]APIKey{}}
	began := s.core.transport.Now()
	list := func(ctx context.Context, opts ListOptions) (Page[APIKey], error) {
		opts.PageSize = 100 // the documented maximum, since revoked keys make the list long
		page, date, err := s.listWithDate(ctx, opts)
		keys.clock = keyplan.NewClock(began, s.core.transport.Now(), date)
		return page, err
	}
	for key, err := range all(ctx, list) {
		if err != nil {
			return keyInventory{}, err
		}
		keys.byID[key.KeyID] = key
	}
	return keys, nil
}

// describeOrphans names the keys that a lost reply may have held. It doesn't
// revoke them, since they may be another process's.
func (s *APIKeysService) describeOrphans(ctx context.Context, before map[string]APIKey, name string) string {
	after, _ := s.inventory(ctx) // if this fails, the warning names no IDs
	var ids []string
	for id, key := range after.byID {
		_, existed := before[id]
		if !existed && key.Name == name {
			ids = append(ids, id)
		}
	}
	return fmt.Sprintf("a new key named %q may exist whose secret never arrived, and should be revoked (%s)",
		name, cmp.Or(strings.Join(ids, ", "), "none was found yet"))
}

// APIKeySpec describes the key that [APIKeysService.Ensure] keeps in force.
type APIKeySpec struct {
	Name   string
	Scopes []Scope
	// Lifetime is how long each new key works, unless the server grants less.
	Lifetime time.Duration
	// RenewBefore is how long before its expiry a key is replaced. It must be less than
	// Lifetime, and should leave time for several calls.
	RenewBefore time.Duration
	// Grace is how long a replaced key goes on working. Make it longer than publishing
	// takes, and than the key's users take to get a new one. It must be less than the time
	// between renewals, which is Lifetime minus RenewBefore.
	Grace time.Duration
}

func (s APIKeySpec) check() error {
	switch {
	case s.Name == "":
		return operr.Invalid("Name is empty")
	case len(s.Scopes) == 0 || slices.Contains(s.Scopes, ""):
		return operr.Invalid("Scopes is empty, or has an empty scope")
	case s.Lifetime <= 0 || s.RenewBefore < 0 || s.Grace < 0:
		return operr.Invalid("Lifetime must be positive, and neither RenewBefore nor Grace negative")
	case s.RenewBefore >= s.Lifetime:
		return operr.Invalid("RenewBefore must be less than Lifetime, or every call would make a key")
	case s.Grace >= s.Lifetime-s.RenewBefore:
		return operr.Invalid("Grace must be less than Lifetime minus RenewBefore, or no key would ever be revoked")
	}
	return nil
}

// plan decides what Ensure does. It looks only at the keys that have the spec's name.
func (s APIKeySpec) plan(keys keyInventory, publishedKeyID string) keyplan.Plan {
	var named []keyplan.Key
	for _, key := range keys.byID {
		name := key.Name
		if name == "" && key.KeyID == publishedKeyID {
			name = s.Name // a mock may list the published key without its name
		}
		if name != s.Name {
			continue
		}
		named = append(named, keyplan.Key{
			ID: key.KeyID, CreatedAt: key.CreatedAt, ExpiresAt: key.ExpiresAt, LastUsedAt: key.LastUsedAt,
			Active:    key.State(keys.clock.Now) == APIKeyStateActive,
			HasScopes: slices.Equal(scopeSet(key.Scopes), scopeSet(s.Scopes)),
		})
	}
	spec := keyplan.Spec{Lifetime: s.Lifetime, RenewBefore: s.RenewBefore, Grace: s.Grace}
	return keyplan.Decide(spec, keys.clock, named, publishedKeyID)
}

func scopeSet(scopes []Scope) []Scope { return slices.Compact(slices.Sorted(slices.Values(scopes))) }

// Ensure keeps one key of spec in force, and returns it. Call it on a timer. It
// never sleeps, may be killed at any point, and with nothing to do only lists the keys.
//
// publishedKeyID is the ID that publish stored last, read anew for each call, or empty
// at first. Ensure creates a key if that one is missing or revoked, has another name or
// other scopes, is within RenewBefore of its expiry, or is as old as Lifetime minus
// RenewBefore. The new key goes to publish, which must store the ID and the secret
// together. After a renewal, the returned key has no KeyPrefix.
//
// A server may grant keys a shorter life than Lifetime, so that each is due almost at once.
// If the next key is just as short-lived, Ensure renews each key halfway through its life instead.
// If the server stores another name than the spec's, Ensure fails with both names.
//
// The name belongs to Ensure: it revokes every other active key of that name, whoever
// made it, once both that key and the published one are older than Grace. However short
// Grace is, it leaves another renewer some minutes to publish a key. It never revokes the
// key with the ID publishedKeyID, or one with another name.
//
// When a renewal fails, Ensure keeps the keys that are newer than the published one, unless
// it needs room. It needs room if the name would have over five active keys, or if the
// server keeps refusing to create a key. While no active key is known to be published, it
// revokes only to stay within five, and only keys that were never used.
//
// With an error it returns the published key, if that is known to work. The next call
// takes up whatever was left undone.
func (s *APIKeysService) Ensure(ctx context.Context, spec APIKeySpec, publishedKeyID string, publish func(context.Context, CreatedAPIKey) error) (APIKey, error) {
	key, err := s.ensure(ctx, spec, sanitize.Trim(publishedKeyID), publish)
	return key, operr.Wrap("APIKeys.Ensure", err)
}

func (s *APIKeysService) ensure(ctx context.Context, spec APIKeySpec, publishedKeyID string, publish func(context.Context, CreatedAPIKey) error) (APIKey, error) {
	if publish == nil {
		return APIKey{}, operr.Invalid("publish is nil")
	}
	if err := spec.check(); err != nil {
		return APIKey{}, err
	}
	callersCtx := ctx
	ctx = auth.WithPin(ctx)
	keys, err := s.inventory(ctx)
	if err != nil {
		return APIKey{}, err
	}
	now := keys.clock.Now
	published := keys.byID[publishedKeyID]
	if published.State(now) != APIKeyStateActive {
		published = APIKey{}
	}
	plan := spec.plan(keys, publishedKeyID)
	if !plan.Renew {
		return published, s.revokeAll(ctx, plan.RevokeUnlessRenewed)
	}

	// A failure to make room mustn't stop the renewal. If that succeeds, a later call revokes these keys.
	makeRoomErr := s.revokeAll(ctx, plan.RevokeFirst)
	key, err := s.Create(ctx, CreateAPIKeyRequest{Name: spec.Name, Scopes: spec.Scopes, ExpiresAt: now.Add(spec.Lifetime)})
	if apiErr, ok := errors.AsType[*APIError](err); ok && apiErr.isRefusal() {
		plan.RevokeUnlessRenewed = append(plan.RevokeUnlessRenewed, plan.RevokeIfRefused...)
	}
	if err != nil {
		cleanupErr := s.revokeAll(ctx, plan.RevokeUnlessRenewed)
		return published, errors.Join(err, makeRoomErr, cleanupErr)
	}
	if name := s.listedName(ctx, spec, key, published); name != spec.Name {
		// No later call would find the key, so each would make another.
		err = fmt.Errorf("the server stores the name %q as %q, so give the spec that name", spec.Name, name)
		return published, errors.Join(err, s.revokeAll(ctx, []string{key.KeyID}))
	}
	if err := callWithKey(callersCtx, key, publish); err != nil {
		// The new key stays, since publish may have stored it.
		err = fmt.Errorf("publishing the new key %s: %w", key.KeyID, err)
		cleanupErr := s.revokeAll(ctx, plan.RevokeUnlessRenewed)
		return published, errors.Join(err, makeRoomErr, cleanupErr)
	}
	return APIKey{KeyID: key.KeyID, Name: key.Name, Scopes: key.Scopes, CreatedAt: key.CreatedAt, ExpiresAt: key.ExpiresAt}, nil
}

// listedName returns the name under which the server lists a key that was just created for
// spec. It asks only if that key or the published one has come back with another name.
func (s *APIKeysService) listedName(ctx context.Context, spec APIKeySpec, created CreatedAPIKey, published APIKey) string {
	hasOtherName := func(name string) bool { return name != "" && name != spec.Name }
	if !hasOtherName(created.Name) && !hasOtherName(published.Name) {
		return spec.Name
	}
	keys, _ := s.inventory(ctx) // If this fails, the next call finds out.
	return cmp.Or(keys.byID[created.KeyID].Name, spec.Name)
}

func (s *APIKeysService) revokeAll(ctx context.Context, keyIDs []string) error {
	for _, id := range keyIDs {
		err := s.ensureRevoked(ctx, id)
		if err != nil && !errors.Is(err, ErrNotFound) { // the next call tries again if the key is still active
			return fmt.Errorf("the key %s is yet to be revoked: %w", id, err)
		}
	}
	return nil
}
