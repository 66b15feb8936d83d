package terrascale

import (
	"context"
	"fmt"

	"github.com/terrascale-go/terrascale/internal/encryption"
	"github.com/terrascale-go/terrascale/internal/operr"
)

// WithTokenEncryption makes a [ManagementClient] encrypt the session that it keeps in
// its [TokenStore], with AES-256-GCM. Each key has 32 random bytes. key encrypts, and
// any of them decrypts, so that a key can be changed without a new login.
//
// A plain session is accepted, and is encrypted at its next save. One that can't be
// decrypted makes calls fail with [ErrSessionMismatch], and stays as it is until an
// explicit login or Logout replaces it.
func WithTokenEncryption(key []byte, olderKeys ...[]byte) Option {
	keys, err := encryption.NewKeys(append([][]byte{key}, olderKeys...))
	if err != nil {
		return option("WithTokenEncryption", forSessions, false, err.Error(), nil)
	}
	return option("WithTokenEncryption", forSessions, true, "", func(c *config) { c.tokenKeys = fixedKeys(keys) })
}

func fixedKeys(keys encryption.Keys) func(context.Context) (encryption.Keys, error) {
	return func(context.Context) (encryption.Keys, error) { return keys, nil }
}

func (c *config) tokenKeysFromEnv() error {
	switch text, path := c.env("TOKEN_KEYS"), c.env("TOKEN_KEYS_FILE"); {
	case c.store == nil || c.tokenKeys != nil:
	case text != "":
		keys, err := encryption.ParseKeys(text)
		if err != nil {
			return operr.Invalid("FromEnv: TERRASCALE_TOKEN_KEYS: %w", err)
		}
		c.tokenKeys = fixedKeys(keys)
	case path != "":
		c.tokenKeys = keysFile(path)
	}
	return nil
}

func keysFile(path string) func(context.Context) (encryption.Keys, error) {
	read := SecretFile(path)
	return func(ctx context.Context) (encryption.Keys, error) {
		text, err := read(ctx)
		if err != nil {
			return nil, fmt.Errorf("TERRASCALE_TOKEN_KEYS_FILE: %w", err)
		}
		keys, err := encryption.ParseKeys(text)
		if err != nil {
			return nil, operr.Invalid("TERRASCALE_TOKEN_KEYS_FILE: secret file %s: %w", path, err)
		}
		return keys, nil
	}
}
