package auth

import (
	"context"
	"fmt"

	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/session"
)

// Key is an API key that changes only by Set.
type Key struct{ key cache[session.Token] }

// Set replaces the key, unless apiKey is malformed.
func (k *Key) Set(apiKey string) error {
	t, err := staticToken("API key", apiKey)
	if err != nil {
		return err
	}
	k.key.Store(t)
	return nil
}

// Token returns the key.
func (k *Key) Token(context.Context) (*session.Token, error) { return k.key.Load(), nil }

// Replace returns the refusal, since there is no other key to try.
func (*Key) Replace(_ context.Context, _ *session.Token, refusal error) (*session.Token, error) {
	return nil, refusal
}

// FetchedBy returns a source that fills k by calling getKey, when a key is first needed
// and again after a 401.
func (k *Key) FetchedBy(getKey func(context.Context) (string, error)) Source {
	return &rotatingKey{k, getKey}
}

// rotatingKey is a Key that can fetch its replacement.
type rotatingKey struct {
	*Key
	getKey func(context.Context) (string, error)
}

func (k *rotatingKey) Token(ctx context.Context) (*session.Token, error) {
	if t := k.key.Load(); t != nil {
		return t, nil
	}
	return k.fetchSuccessor(ctx, nil)
}

func (k *rotatingKey) Replace(ctx context.Context, refused *session.Token, refusal error) (*session.Token, error) {
	t, err := k.fetchSuccessor(ctx, refused)
	return unlessSameToken(refused, refusal, t, err)
}

// fetchSuccessor returns the key that follows old. Concurrent callers share one call of getKey.
func (k *rotatingKey) fetchSuccessor(ctx context.Context, old *session.Token) (*session.Token, error) {
	t, err := k.key.replace(ctx, old, func() (*session.Token, error) {
		apiKey, err := k.getKey(ctx)
		if err != nil {
			return nil, fmt.Errorf("getting the API key: %w", err)
		}
		return staticToken("API key", apiKey)
	})
	return t, operr.WrapTokenError(err)
}
