package terrascale_test

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

func keyOf(b byte) []byte { return bytes.Repeat([]byte{b}, 32) }

func encryptedWith(b byte, older ...[]byte) terrascale.Option {
	return terrascale.WithTokenEncryption(keyOf(b), older...)
}

func TestAnEncryptedFileShowsNothingAndOpensAgain(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		var logs kit.LogBuffer
		path, key := filepath.Join(t.TempDir(), "token.json"), keyOf('k')
		option := terrascale.WithTokenEncryption(key)
		clear(key) // the caller may wipe its copy
		mc := w.LoggedIn(kit.InFile(path), option, logs.Option())
		session, err := mc.Session(t.Context())
		require.NoError(t, err)
		for _, secret := range []string{session.Token.AccessToken, session.Token.RefreshToken, session.Email, session.UserID, session.OrganizationID, w.URL} {
			assert.NotContains(t, kit.ReadFile(t, path), secret)
		}
		assert.NotRegexp(t, "kkkk|107 107|0x6b, 0x6b", fmt.Sprintf("%v %+v %#v %s", mc, mc, mc, &logs))

		again, err := w.Client(kit.InFile(path), encryptedWith('k')).Session(t.Context())
		require.NoError(t, err)
		assert.Equal(t, session, again)
	})
}

func TestEncryptedFormat1OpensWhole(t *testing.T) {
	want := kit.Version1Session()
	session, err := kit.NewClient(t, terrascale.WithBaseURL(kit.MockURL), terrascale.WithClock(func() time.Time { return want.IssuedAt }),
		kit.InFile(kit.TokenFile(t, kit.ReadFile(t, "testdata/token-encrypted-v1.json"))), terrascale.WithTokenEncryption([]byte(kit.FixtureKey)),
	).Session(t.Context())
	require.NoError(t, err)
	assert.Equal(t, want, session)
}

func TestAdoptingEncryptionOrChangingTheKeyCostsNoLogin(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		w.LoggedIn(store.Option())
		for _, option := range []terrascale.Option{encryptedWith(1), encryptedWith(1, keyOf(2)), encryptedWith(2, keyOf(1)), encryptedWith(2)} {
			time.Sleep(time.Hour)
			require.NoError(t, kit.Call(t.Context(), w.Client(store.Option(), option)))
			assert.Empty(t, store.Stored().Token.RefreshToken)
		}
		require.Error(t, kit.Call(t.Context(), w.Client(store.Option(), encryptedWith(1))))
	})
}

func TestWhatCantBeDecryptedIsNeitherSentNorReplaced(t *testing.T) {
	type fault struct {
		keys  []terrascale.Option
		alter func(*terrascale.Session)
		cause string
	}
	right, nothing := []terrascale.Option{encryptedWith(1)}, func(*terrascale.Session) {}
	kit.EachInBubble(t, map[string]fault{
		"no key":    {nil, nothing, "has no key"},
		"wrong key": {[]terrascale.Option{encryptedWith(2)}, nothing, "the key is wrong"},
		"cut short": {right, func(s *terrascale.Session) { s.Token.AccessToken = s.Token.AccessToken[:103] }, "altered"},
		"changed": {right, func(s *terrascale.Session) {
			s.Token.AccessToken = s.Token.AccessToken[:40] + strings.ToLower(s.Token.AccessToken[40:])
		}, "altered"},
		"emptied":            {right, func(s *terrascale.Session) { s.Token.AccessToken = "" }, "altered"},
		"made to look plain": {right, func(s *terrascale.Session) { s.Endpoint = kit.MockURL }, "altered"},
	}, func(t *testing.T, w *kit.World, f fault) {
		store := kit.NewMemoryStore()
		w.LoggedIn(store.Option(), encryptedWith(1))
		store.Set(func() { f.alter(&store.Session) })
		before, opts := store.Stored(), append([]terrascale.Option{store.Option(), kit.Unattended(w.Account)}, f.keys...)
		mc := w.Client(opts...)
		err := kit.Call(t.Context(), mc)
		require.ErrorIs(t, err, terrascale.ErrSessionMismatch)
		require.ErrorContains(t, err, f.cause)
		require.NoError(t, mc.Close())
		assert.Equal(t, 1, w.Count())
		assert.Equal(t, before, store.Stored())

		require.NoError(t, w.LoggedIn(opts...).Close())
		require.NoError(t, kit.Call(t.Context(), w.Client(opts...)))
		store.Set(func() { store.Session = before })
		require.NoError(t, w.Client(opts...).Logout(t.Context()))
		assert.Zero(t, store.Stored())
	})
}

func TestEncryptionNeedsWholeKeysAndAStore(t *testing.T) {
	store := kit.NewMemoryStore().Option()
	for cause, opts := range map[string][]terrascale.Option{
		"key 1 has 0 bytes":    {store, terrascale.WithTokenEncryption(nil)},
		"key 2 has 16 bytes":   {store, encryptedWith(1, make([]byte, 16))},
		"needs WithTokenStore": {encryptedWith(1)},
	} {
		_, err := terrascale.NewManagementClient(opts...)
		require.ErrorIs(t, err, terrascale.ErrInvalidArgument)
		require.ErrorContains(t, err, cause)
	}
}

func TestKeysComeFromTheEnvironmentAsPeopleSaveThem(t *testing.T) {
	newer, older := base64.StdEncoding.EncodeToString(keyOf(0xFB)), base64.RawURLEncoding.EncodeToString(keyOf(0xFF))
	for _, text := range []string{newer + "," + older, kit.InUTF16("\uFEFF"+newer+"\r\n"+older, binary.LittleEndian)} {
		for _, env := range []map[string]string{{"TOKEN_KEYS": text, "TOKEN_KEYS_FILE": ""}, {"TOKEN_KEYS": "", "TOKEN_KEYS_FILE": kit.TokenFile(t, text)}} {
			if strings.Contains(env["TOKEN_KEYS"], "\x00") {
				continue
			}
			kit.SetEnv(t, env)
			kit.InBubble(t, func(t *testing.T, w *kit.World) {
				store := kit.NewMemoryStore()
				w.LoggedIn(store.Option(), encryptedWith(0xFF))
				time.Sleep(time.Hour)
				require.NoError(t, kit.Call(t.Context(), w.Client(store.Option(), terrascale.FromEnv())), text)
				require.NoError(t, kit.Call(t.Context(), w.Client(store.Option(), encryptedWith(0xFB))), text)
			})
		}
	}
}

func TestBadKeysInTheEnvironmentAreNamedButNotShown(t *testing.T) {
	for text, cause := range map[string]string{"hunter2!": "key 1 is not base64", strings.Repeat("ab", 32): "key 1 has 48 bytes", " ": "no key"} {
		kit.SetEnv(t, map[string]string{"TOKEN_KEYS": text})
		_, err := terrascale.NewManagementClient(terrascale.FromEnv(), kit.NewMemoryStore().Option())
		require.ErrorContains(t, err, cause)
		assert.NotRegexp(t, "hunter2|abab", err.Error())

		kit.SetEnv(t, map[string]string{"TOKEN_KEYS": "", "TOKEN_KEYS_FILE": kit.TokenFile(t, text)})
		kit.InBubble(t, func(t *testing.T, w *kit.World) {
			store := kit.NewMemoryStore()
			w.LoggedIn(store.Option())
			plain := store.Stored()
			time.Sleep(time.Hour)
			mc := w.Client(terrascale.FromEnv(), store.Option())
			require.ErrorContains(t, kit.Call(t.Context(), mc), cause)
			kit.LogIn(t, mc, w.Account)
			require.ErrorContains(t, mc.Close(), cause)
			assert.Equal(t, plain, store.Stored(), "nothing is spent, and nothing is saved in the clear")
		})
	}
}

func TestAnEmptyVariableThatLeavesTheSessionInTheClearIsLogged(t *testing.T) {
	key := base64.StdEncoding.EncodeToString(keyOf(1))
	fromEnv := terrascale.FromEnv()
	store := kit.NewMemoryStore().Option()
	type env = map[string]string
	for name, c := range map[string]struct {
		env   env
		opts  []terrascale.Option
		named string
	}{
		"empty keys":           {env{"TOKEN_KEYS": ""}, []terrascale.Option{fromEnv, store}, "TERRASCALE_TOKEN_KEYS"},
		"an empty path":        {env{"TOKEN_KEYS_FILE": ""}, []terrascale.Option{fromEnv, store}, "TERRASCALE_TOKEN_KEYS_FILE"},
		"the variable's store": {env{"TOKEN_KEYS": "", "TOKEN_FILE": "unused.json"}, []terrascale.Option{fromEnv}, "TERRASCALE_TOKEN_KEYS"},
		"unset":                {nil, []terrascale.Option{fromEnv, store}, ""},
		"keys from a file":     {env{"TOKEN_KEYS": "", "TOKEN_KEYS_FILE": kit.TokenFile(t, key)}, []terrascale.Option{fromEnv, store}, ""},
		"a key in code":        {env{"TOKEN_KEYS": ""}, []terrascale.Option{fromEnv, store, encryptedWith(1)}, ""},
		"no store":             {env{"TOKEN_KEYS": ""}, []terrascale.Option{fromEnv}, ""},
		"no FromEnv":           {env{"TOKEN_KEYS": ""}, []terrascale.Option{store}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			kit.SetEnv(t, c.env)
			var logs kit.LogBuffer
			kit.NewClient(t, append(c.opts, terrascale.WithBaseURL(kit.MockURL), logs.Option())...)
			if c.named == "" {
				assert.Empty(t, logs.String())
			} else {
				assert.Contains(t, logs.String(), `"level":"WARN","msg":"terrascale: session not encrypted","cause":"`+c.named+` is set but empty"`)
			}
		})
	}
}
