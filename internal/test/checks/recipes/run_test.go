package recipes

import (
	"errors"
	"net/http"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/zalando/go-keyring"
	"golang.org/x/oauth2"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

// The keychain is the library's own stand-in for one.
func TestACommandLineToolKeepsItsKeyInTheKeychain(t *testing.T) {
	keyring.MockInit()
	w, path := kit.OnLoopback(t), filepath.Join(t.TempDir(), "token.json")
	start := func() *terrascale.ManagementClient {
		key, err := tokenKey("mytool")
		require.NoError(t, err)
		return w.Client(kit.InFile(path), terrascale.WithTokenEncryption(key))
	}
	kit.LogIn(t, start(), w.Account)
	require.NoError(t, kit.Call(t.Context(), start()))
	assert.NotContains(t, kit.ReadFile(t, path), w.Account.Email)

	locked := errors.New("the keychain is locked")
	keyring.MockInitWithError(locked)
	require.ErrorIs(t, kit.Second(tokenKey("mytool")), locked)
}

func TestOnlyABareOAuth2TransportFollowsTheClient(t *testing.T) {
	w := kit.OnLoopback(t)
	mc := w.LoggedIn()
	bare := oauth2Client(t.Context(), mc)
	caching := oauth2.NewClient(t.Context(), bare.Transport.(*oauth2.Transport).Source)
	bearerOf := func(client *http.Client) string {
		req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, w.URL+"/api/v1/users/me", nil)
		require.NoError(t, err)
		resp, err := client.Do(req)
		if err != nil {
			require.ErrorIs(t, err, terrascale.ErrNotLoggedIn)
			return ""
		}
		require.NoError(t, resp.Body.Close())
		return w.Last(kit.RouteMe).Bearer
	}
	first := bearerOf(caching)
	kit.SwitchTo(t, mc, w.NewOrganization())
	assert.Equal(t, []string{kit.TokenOf(t, mc).AccessToken, first}, []string{bearerOf(bare), bearerOf(caching)})
	require.NoError(t, mc.Logout(t.Context()))
	assert.Equal(t, []string{"", first}, []string{bearerOf(bare), bearerOf(caching)})
}

func TestAJobSpendsItsGivenRefreshTokenOnlyAtItsFirstStart(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store, secret := kit.NewMemoryStore(), kit.TokenOf(t, w.LoggedIn()).RefreshToken
		for range 3 {
			mc := w.Client(store.Option())
			require.NoError(t, errors.Join(resume(t.Context(), mc, secret), kit.Call(t.Context(), mc), mc.Close()))
			time.Sleep(2 * time.Hour)
		}
		w.RevokeSessions()
		require.ErrorIs(t, resume(t.Context(), w.Client(store.Option()), secret), terrascale.ErrSessionExpired)
		require.NoError(t, resume(t.Context(), w.Client(store.Option()), kit.TokenOf(t, w.LoggedIn()).RefreshToken), "a new secret")
	})
}
