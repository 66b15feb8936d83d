package terrascale

import (
	"context"
	"fmt"

	"github.com/terrascale-go/terrascale/internal/session"
	"github.com/terrascale-go/terrascale/internal/tokencache"
)

// keyCredential is an API key that changes only by SetAPIKey.
type keyCredential struct {
	key tokencache.Cache[session.Token]
}

func (k *keyCredential) set(apiKey string) error {
	t, err := staticToken("API key", apiKey)
	if err == nil {
		k.key.Store(t)
	}
	return err
}

func (k *keyCredential) token(context.Context) (*session.Token, error) { return k.key.Load(), nil }

func (*keyCredential) replace(_ context.Context, _ *session.Token, refusal error) (*session.Token, error) {
	return nil, refusal
}

// rotatingKey is an API key that is asked for on first need and after a 401.
type rotatingKey struct {
	*keyCredential
	ask SecretFunc
}

func (k rotatingKey) token(ctx context.Context) (*session.Token, error) {
	if t := k.key.Load(); t != nil {
		return t, nil
	}
	return k.next(ctx, nil)
}

func (k rotatingKey) replace(ctx context.Context, refused *session.Token, refusal error) (*session.Token, error) {
	t, err := k.next(ctx, refused)
	return ifDifferent(refused, refusal, t, err)
}

func (k rotatingKey) next(ctx context.Context, old *session.Token) (*session.Token, error) {
	t, err := k.key.Replace(ctx, old, func() (*session.Token, error) {
		apiKey, err := k.ask(ctx)
		if err != nil {
			return nil, fmt.Errorf("getting the API key: %w", err)
		}
		return staticToken("API key", apiKey)
	})
	return t, hideResult(err)
}
