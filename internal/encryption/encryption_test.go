package encryption

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"encoding/base64"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale/internal/session"
)

var plain = session.Session{
	Endpoint: "url", UserID: "user", Email: "email", OrganizationID: "org", AccessToken: "access", RefreshToken: "refresh",
	ExpiresAt: time.Unix(64, 300).UTC(), IssuedAt: time.Unix(2, 0).UTC(), LoggedInAt: time.Unix(-1, 1).UTC(),
}

// These are the fields of plain, saved as "name". They are spelled out, since stored sessions depend on every byte.
const (
	plainTexts = "\x04name\x03url\x04user\x05email\x03org\x06access\x07refresh"
	plainTimes = "\x04\x80\x01\xac\x02" + "\x02\x04\x00" + "\x02\x01\x01"
)

func secretOf(b byte) []byte { return bytes.Repeat([]byte{b}, 32) }

func keysOf(t *testing.T, fillers ...byte) Keys {
	t.Helper()
	var secrets [][]byte
	for _, b := range fillers {
		secrets = append(secrets, secretOf(b))
	}
	keys, err := NewKeys(secrets)
	require.NoError(t, err)
	return keys
}

// format1 follows the package comment, and shares no code with the package.
func format1(t *testing.T, secret, nonce []byte, plaintext string) session.Session {
	t.Helper()
	block, err := aes.NewCipher(secret)
	require.NoError(t, err)
	gcm, err := cipher.NewGCM(block)
	require.NoError(t, err)
	id := sha256.Sum256(slices.Concat([]byte("tsenc1."), secret))
	return record(slices.Concat(id[:4], nonce, gcm.Seal(nil, nonce, []byte(plaintext), []byte("tsenc1."))))
}

func record(sealed []byte) session.Session {
	return session.Session{Endpoint: "terrascale:encrypted", AccessToken: "tsenc1." + base64.RawURLEncoding.EncodeToString(sealed)}
}

func bytesOf(t *testing.T, s session.Session) []byte {
	t.Helper()
	sealed, err := base64.RawURLEncoding.DecodeString(strings.TrimPrefix(s.AccessToken, "tsenc1."))
	require.NoError(t, err)
	return sealed
}

func TestNewKeysRefusesOtherSizes(t *testing.T) {
	for _, c := range []struct {
		name    string
		secrets [][]byte
		want    string
	}{
		{"a key can't be a byte short", [][]byte{make([]byte, 31)}, "key 1 has 31 bytes, and must have 32"},
		{"a key can't be a byte long", [][]byte{make([]byte, 33)}, "key 1 has 33 bytes, and must have 32"},
		{"an older key can't be one for AES-192", [][]byte{secretOf(1), make([]byte, 24)}, "key 2 has 24 bytes, and must have 32"},
	} {
		t.Run(c.name, func(t *testing.T) {
			keys, err := NewKeys(c.secrets)
			require.EqualError(t, err, c.want)
			assert.Empty(t, keys)
		})
	}
}

func TestSealWritesFormat1WithTheFirstKeyAndANewNonce(t *testing.T) {
	keys := keysOf(t, 1, 2)
	sealed := keys.Seal(plain, "name")
	nonce := bytesOf(t, sealed)[4:16]
	assert.Equal(t, format1(t, secretOf(1), nonce, plainTexts+plainTimes), sealed)
	assert.NotEqual(t, nonce, bytesOf(t, keys.Seal(plain, "name"))[4:16])
}

func TestSealWithoutKeysLeavesASessionPlain(t *testing.T) {
	assert.Equal(t, plain, Keys{}.Seal(plain, "name"))
}

func TestOpenAccepts(t *testing.T) {
	keys := keysOf(t, 1)
	nonce := make([]byte, 12)
	stored := format1(t, secretOf(1), nonce, plainTexts+plainTimes)
	twins := keysOf(t, 2, 1)
	twins[0].id = twins[1].id
	long := session.Session{AccessToken: strings.Repeat("x", 300)}
	for _, c := range []struct {
		name   string
		keys   Keys
		stored session.Session
		as     string
		want   session.Session
	}{
		{"a plain session needs no key", nil, plain, "name", plain},
		{"a plain session passes a client with a key", keys, plain, "name", plain},
		{"an empty store stays empty", keys, session.Session{}, "name", session.Session{}},
		{"the newest key opens a record", keysOf(t, 1, 2), stored, "name", plain},
		{"an older key opens a record", keysOf(t, 3, 2, 1), stored, "name", plain},
		{"a key is tried after another with its ID", twins, stored, "name", plain},
		{"a store without names opens a record of any name", keys, stored, "", plain},
		{"further fields are ignored", keys, format1(t, secretOf(1), nonce, plainTexts+plainTimes+"\x03new"), "name", plain},
		{"long, empty and zero fields come back", keys, keys.Seal(long, ""), "", long},
		{
			"a time that overflows is read as the epoch", keys,
			format1(t, secretOf(1), nonce, strings.Repeat("\x00", 9)+"\x0b"+strings.Repeat("\xff", 11)), "",
			session.Session{ExpiresAt: time.Unix(0, 0).UTC(), IssuedAt: time.Unix(0, 0).UTC(), LoggedInAt: time.Unix(0, 0).UTC()},
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			got, err := c.keys.Open(c.stored, c.as)
			require.NoError(t, err)
			assert.Equal(t, c.want, got)
		})
	}
}

func TestOpenRefuses(t *testing.T) {
	const (
		noKey    = "this client has no key; give it WithTokenEncryption or TERRASCALE_TOKEN_KEYS"
		wrongKey = "none of this client's keys is the one that it names; the key is wrong, or the record was altered"
		altered  = "it was altered or damaged, and can't be decrypted"
		copied   = "it was saved under another name, and copied here"
	)
	keys := keysOf(t, 1)
	holding := func(plaintext string) session.Session { return format1(t, secretOf(1), make([]byte, 12), plaintext) }
	stored := holding(plainTexts + plainTimes)
	sealed := bytesOf(t, stored)
	with := func(change func(*session.Session)) session.Session {
		s := stored
		change(&s)
		return s
	}
	flipped := func(i int) session.Session {
		changed := slices.Clone(sealed)
		changed[i] ^= 1
		return record(changed)
	}
	require.NotZero(t, len(sealed)%3, "the last character must have spare bits")
	last := len(stored.AccessToken) - 1
	spareBitSet := stored.AccessToken[:last] + string(stored.AccessToken[last]+1)

	for _, c := range []struct {
		name   string
		keys   Keys
		stored session.Session
		want   string
	}{
		{"a client without keys is told how to get them", nil, stored, noKey},
		{"other keys are wrong", keysOf(t, 2, 3), stored, wrongKey},
		{"the whole key ID counts", keys, flipped(3), wrongKey},
		{"an unknown key ID alone is a wrong key", keys, record([]byte("abcd")), wrongKey},
		{"less than a key ID is damage", keys, record(sealed[:3]), altered},
		{"a known key ID alone is damage", keys, record(sealed[:4]), altered},
		{"a changed nonce is damage", keys, flipped(4), altered},
		{"a changed ciphertext is damage", keys, flipped(20), altered},
		{"damage is named though a wrong key follows the right one", keysOf(t, 1, 2), flipped(len(sealed) - 1), altered},
		{"the prefix is required", keys, with(func(s *session.Session) { s.AccessToken = s.AccessToken[len("tsenc1."):] }), altered},
		{"the endpoint is required", keys, with(func(s *session.Session) { s.Endpoint = "url" }), altered},
		{"a user can't be added", keys, with(func(s *session.Session) { s.UserID = "x" }), altered},
		{"an email can't be added", keys, with(func(s *session.Session) { s.Email = "x" }), altered},
		{"an organization can't be added", keys, with(func(s *session.Session) { s.OrganizationID = "x" }), altered},
		{"a refresh token can't be added", keys, with(func(s *session.Session) { s.RefreshToken = "x" }), altered},
		{"bad base64 is damage, whichever the key", keysOf(t, 2), with(func(s *session.Session) { s.AccessToken += "!" }), altered},
		{"base64 has one spelling", keys, with(func(s *session.Session) { s.AccessToken = spareBitSet }), altered},
		{"no field may be missing", keys, holding(plainTexts + plainTimes[:8]), altered},
		{"no field may be a byte short", keys, holding(plainTexts + plainTimes[:10]), altered},
		{"no length may overflow", keys, holding(strings.Repeat("\xff", 11)), altered},
		{"a record of another name is a copy", keys, keys.Seal(plain, "Name"), copied},
		{"a record without a name is a copy in a store with names", keys, keys.Seal(plain, ""), copied},
	} {
		t.Run(c.name, func(t *testing.T) {
			got, err := c.keys.Open(c.stored, "name")
			require.ErrorIs(t, err, session.ErrMismatch)
			require.EqualError(t, err, session.ErrMismatch.Error()+": the stored session is encrypted, but "+c.want)
			assert.Zero(t, got)
		})
	}
}
