// Package encryption turns a session into one that holds only ciphertext, and back.
// The result is a session still, so that any token store can keep it.
//
// docs/formats.md describes the format. A reader ignores fields after those that it knows.
package encryption

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/terrascale-go/terrascale/internal/session"
)

const (
	// A release that can't decrypt takes this for another service's session, and leaves it alone.
	endpoint = "terrascale:encrypted"
	prefix   = "tsenc1."
	keySize  = 32
	idSize   = 4
)

var (
	errNoKey    = errors.New("this client has no key; give it WithTokenEncryption or TERRASCALE_TOKEN_KEYS")
	errWrongKey = errors.New("none of this client's keys is the one that it names; the key is wrong, or the record was altered")
	errAltered  = errors.New("it was altered or damaged, and can't be decrypted")
	errCopied   = errors.New("it was saved under another name, and copied here")
)

// Keys is the keys of a client, newest first. Without any, sessions stay plain.
type Keys []key

type key struct {
	id   [idSize]byte
	aead cipher.AEAD
}

// NewKeys makes a key of each secret. It keeps no reference to the secrets, and its errors
// don't show them.
func NewKeys(secrets [][]byte) (Keys, error) {
	keys := make(Keys, len(secrets))
	for i, secret := range secrets {
		if len(secret) != keySize {
			return nil, fmt.Errorf("key %d has %d bytes, and must have %d", i+1, len(secret), keySize)
		}
		block, err := aes.NewCipher(secret)
		if err != nil {
			return nil, fmt.Errorf("key %d: %w", i+1, err)
		}
		aead, err := cipher.NewGCMWithRandomNonce(block)
		if err != nil {
			return nil, fmt.Errorf("key %d: %w", i+1, err)
		}
		sum := sha256.Sum256(append([]byte(prefix), secret...))
		keys[i] = key{id: [idSize]byte(sum[:]), aead: aead}
	}
	return keys, nil
}

// Seal encrypts s with the first key. name is the record's name in its store, if it has one.
func (k Keys) Seal(s session.Session, name string) session.Session {
	if len(k) == 0 {
		return s
	}
	newest := &k[0]
	plaintext := appendFields(nil, name, s)
	sealed := newest.aead.Seal(slices.Clone(newest.id[:]), nil, plaintext, []byte(prefix)) //nolint:gosec // this AEAD draws its own nonce
	return session.Session{Endpoint: endpoint, AccessToken: prefix + base64.RawURLEncoding.EncodeToString(sealed)}
}

// Open decrypts s, and returns a plain session as it is. Its errors match session.ErrMismatch.
func (k Keys) Open(s session.Session, name string) (session.Session, error) {
	if s.Endpoint != endpoint && !strings.HasPrefix(s.AccessToken, prefix) {
		return s, nil
	}
	plain, err := k.open(s, name)
	if err != nil {
		return session.Session{}, fmt.Errorf("%w: the stored session is encrypted, but %w", session.ErrMismatch, err)
	}
	return plain, nil
}

func (k Keys) open(s session.Session, name string) (session.Session, error) {
	if len(k) == 0 {
		return session.Session{}, errNoKey
	}
	sealed, ok := sealedBytes(s)
	if !ok {
		return session.Session{}, errAltered
	}
	plaintext, err := k.decrypt(sealed)
	if err != nil {
		return session.Session{}, err
	}
	savedAs, plain, ok := readFields(plaintext)
	if !ok {
		return session.Session{}, errAltered
	}
	if name != "" && savedAs != name {
		return session.Session{}, errCopied
	}
	return plain, nil
}

// sealedBytes returns what Seal put in s, and reports whether s has the form that Seal gives it.
func sealedBytes(s session.Session) ([]byte, bool) {
	text, hasPrefix := strings.CutPrefix(s.AccessToken, prefix)
	hasPlainFields := s.UserID+s.Email+s.OrganizationID+s.RefreshToken != ""
	if !hasPrefix || s.Endpoint != endpoint || hasPlainFields {
		return nil, false
	}
	sealed, err := base64.RawURLEncoding.Strict().DecodeString(text)
	if err != nil || len(sealed) < idSize {
		return nil, false
	}
	return sealed, true
}

// decrypt tries every key with the ID that sealed begins with, since two keys may share one.
func (k Keys) decrypt(sealed []byte) ([]byte, error) {
	failure := errWrongKey
	for _, key := range k {
		if key.id != [idSize]byte(sealed) {
			continue
		}
		plaintext, err := key.aead.Open(nil, nil, sealed[idSize:], []byte(prefix))
		if err == nil {
			return plaintext, nil
		}
		failure = errAltered
	}
	return nil, failure
}
