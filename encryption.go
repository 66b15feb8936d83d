package terrascale

import (
	"context"
	"fmt"
	"os"

	"github.com/terrascale-go/terrascale/internal/encryption"
	"github.com/terrascale-go/terrascale/internal/operr"
)

// WithTokenEncryption makes a [ManagementClient] encrypt the session that it keeps in
// its [TokenStore], with AES-256-GCM. Each key has 32 random bytes. key encrypts, and
// any of them decrypts, so that a key can be changed without a new login.
//
// A plain session is accepted, and is encrypted at its next save. One that can't be
// decrypted makes calls fail with [ErrSessionMismatch], and stays as it is until an
// explicit login or Logout replaces it. So drop an older key only once every session
// has been saved with the new one, that of an idle job too.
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
	if c.store == nil || c.tokenKeys != nil {
		return nil
	}
	text := c.env("TOKEN_KEYS")
	path := c.env("TOKEN_KEYS_FILE")
	switch {
	case text != "":
		keys, err := encryption.ParseKeys(text)
		if err != nil {
			return operr.Invalid("FromEnv: TERRASCALE_TOKEN_KEYS: %w", err)
		}
		c.tokenKeys = fixedKeys(keys)
	case path != "":
		c.tokenKeys = keysFile(path)
	case c.fromEnv:
		c.warnOfEmptyKeys()
	}
	return nil
}

// warnOfEmptyKeys is for a client that has found no key. A variable that is set
// all the same most likely stands for a secret that failed to arrive.
func (c *config) warnOfEmptyKeys() {
	for _, name := range []string{"TERRASCALE_TOKEN_KEYS", "TERRASCALE_TOKEN_KEYS_FILE"} {
		if _, isSet := os.LookupEnv(name); isSet {
			c.client.Logger.Warn("terrascale: session not encrypted", "cause", name+" is set but empty")
		}
	}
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
