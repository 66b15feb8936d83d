package terrascale

import (
	"context"
	"sync/atomic"

	"github.com/terrascale-go/terrascale/internal/session"
)

// keyCredential is an API key that changes only by SetAPIKey.
type keyCredential struct {
	key atomic.Pointer[session.Token]
}

func (k *keyCredential) set(apiKey string) error {
	apiKey, err := cleanBearer("API key", apiKey)
	if err == nil {
		k.key.Store(session.StaticToken(apiKey))
	}
	return err
}

func (k *keyCredential) token(context.Context) (*session.Token, error) { return k.key.Load(), nil }

func (*keyCredential) replace(context.Context, *session.Token) (*session.Token, error) {
	return nil, nil
}
