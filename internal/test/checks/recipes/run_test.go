package recipes

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/zalando/go-keyring"
	"golang.org/x/oauth2"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

// emptyKeychain is the library's own stand-in for one, beside an empty home folder.
func emptyKeychain(t *testing.T) {
	keyring.MockInit()
	t.Setenv("HOME", t.TempDir())
}

func TestACommandLineToolKeepsItsKeyInTheKeychain(t *testing.T) {
	emptyKeychain(t)
	w, path := kit.OnLoopback(t), filepath.Join(t.TempDir(), "token.json")
	start := func() *terrascale.ManagementClient {
		key, err := tokenKey(t.Context(), "mytool")
		require.NoError(t, err)
		return w.Client(kit.InFile(path), terrascale.WithTokenEncryption(key))
	}
	kit.LogIn(t, start(), w.Account)
	require.NoError(t, kit.Call(t.Context(), start()))
	assert.NotContains(t, kit.ReadFile(t, path), w.Account.Email)

	locked := errors.New("the keychain is locked")
	keyring.MockInitWithError(locked)
	require.ErrorIs(t, kit.Second(tokenKey(t.Context(), "mytool")), locked)
}

func TestOnlyABareOAuth2TransportFollowsTheClient(t *testing.T) {
	w := kit.OnLoopback(t)
	mc := w.LoggedIn()
	bare := oauth2Client(mc)
	caching := oauth2.NewClient(t.Context(), sourceFunc(func() (*oauth2.Token, error) {
		token, err := mc.Token(t.Context())
		return &oauth2.Token{AccessToken: token.AccessToken, Expiry: token.ExpiresAt}, err
	}))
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

func TestEachProgramHasItsOwnKey(t *testing.T) {
	emptyKeychain(t)
	mine, err := tokenKey(t.Context(), "mytool")
	require.NoError(t, err)
	other, err := tokenKey(t.Context(), "othertool")
	require.NoError(t, err)
	assert.NotEqual(t, mine, other)
}

// slowReader holds a run up between finding no key and storing one.
type slowReader struct{ io.Reader }

func (r slowReader) Read(p []byte) (int, error) {
	time.Sleep(time.Second)
	return r.Reader.Read(p)
}

func TestTwoFirstRunsGetOneKey(t *testing.T) {
	emptyKeychain(t)
	original := rand.Reader
	rand.Reader = slowReader{original}
	defer func() { rand.Reader = original }()
	synctest.Test(t, func(t *testing.T) {
		var firstKey []byte
		firstRun := kit.Later(func() (err error) {
			firstKey, err = tokenKey(t.Context(), "mytool")
			return err
		})
		// The race detector can't see a file lock, so the second run gives up while it waits,
		// and reads the mock keychain only once the first has ended.
		impatient, cancel := context.WithTimeout(t.Context(), time.Second/2)
		defer cancel()
		_, err := tokenKey(impatient, "mytool")
		require.ErrorIs(t, err, context.DeadlineExceeded, "it waits for the first run, and makes no key")
		require.NoError(t, <-firstRun)

		secondKey, err := tokenKey(t.Context(), "mytool")
		require.NoError(t, err)
		assert.Equal(t, firstKey, secondKey)
	})
}

// statusOf sends a GET.
func statusOf(ctx context.Context, client *http.Client, url string) (int, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return 0, err
	}
	resp, err := client.Do(req)
	if err != nil {
		return 0, err
	}
	return resp.StatusCode, resp.Body.Close()
}

func TestTheOAuth2ClientSendsARevokedTokenOnce(t *testing.T) {
	w := kit.OnLoopback(t)
	client := oauth2Client(w.LoggedIn())
	w.RevokeAccessTokens()
	for _, want := range []int{http.StatusUnauthorized, http.StatusOK} {
		status, err := statusOf(t.Context(), client, w.URL+"/api/v1/users/me")
		require.NoError(t, err)
		assert.Equal(t, want, status)
	}
}

func TestTheOAuth2ClientTakesNoTokenToARedirectsHost(t *testing.T) {
	w := kit.OnLoopback(t)
	elsewhere := kit.OnLoopback(t)
	redirecting := httptest.NewServer(http.RedirectHandler(elsewhere.URL+"/health", http.StatusFound))
	defer redirecting.Close()
	status, err := statusOf(t.Context(), oauth2Client(w.LoggedIn()), redirecting.URL)
	require.NoError(t, err)
	assert.Equal(t, http.StatusFound, status)
	assert.Empty(t, elsewhere.Requests())
}

func TestTheOAuth2ClientRefreshesUnderEachRequestsOwnContext(t *testing.T) {
	w := kit.OnLoopback(t)
	mc := w.LoggedIn()
	client := oauth2Client(mc)
	w.Advance(2 * time.Hour)
	ctx, giveUp := context.WithCancel(t.Context())
	defer giveUp()
	release := make(chan struct{})
	w.InjectFunc(func(r terrascaletest.Request) kit.Fault {
		if r.Route == kit.RouteRefresh {
			giveUp()
			<-release
		}
		return kit.Fault{}
	})
	_, err := statusOf(ctx, client, w.URL+"/api/v1/users/me")
	close(release)
	require.ErrorIs(t, err, context.Canceled)
	require.ErrorContains(t, err, "Token", "it gave up while it waited for the refresh")

	kit.TokenOf(t, mc) // The refresh must end before the clock jumps again.
	w.Advance(2 * time.Hour)
	status, err := statusOf(t.Context(), client, w.URL+"/api/v1/users/me")
	require.NoError(t, err)
	assert.Equal(t, http.StatusOK, status)
}

func TestAJobTakesANewSecretAsSoonAsItsSessionHasEnded(t *testing.T) {
	kit.EachInBubble(t, map[string]func(*kit.World, terrascale.Token){
		"both tokens are revoked": func(w *kit.World, _ terrascale.Token) { w.RevokeSessions() },
		"only the refresh token is dead": func(w *kit.World, token terrascale.Token) {
			_, err := w.Client().Auth.RefreshToken(w.T.Context(), terrascale.RefreshTokenRequest{RefreshToken: token.RefreshToken})
			require.NoError(w.T, err)
		},
	}, func(t *testing.T, w *kit.World, end func(*kit.World, terrascale.Token)) {
		store := kit.NewMemoryStore()
		mc := w.Client(store.Option())
		require.NoError(t, errors.Join(resume(t.Context(), mc, kit.TokenOf(t, w.LoggedIn()).RefreshToken), mc.Close()))
		time.Sleep(time.Minute)
		end(w, store.Stored().Token)

		restarted := w.Client(store.Option())
		require.NoError(t, resume(t.Context(), restarted, kit.TokenOf(t, w.LoggedIn()).RefreshToken))
		for range 2 {
			require.NoError(t, kit.Call(t.Context(), restarted))
			time.Sleep(time.Hour)
		}
	})
}

func TestAnIdleJobGetsThroughAChangeOfKey(t *testing.T) {
	oldKey := bytes.Repeat([]byte{1}, 32)
	newKey := bytes.Repeat([]byte{2}, 32)
	kit.EachInBubble(t, map[string]time.Duration{"fresh": time.Minute, "due": 24 * time.Hour, "expired": 8 * 24 * time.Hour},
		func(t *testing.T, w *kit.World, idle time.Duration) {
			store := kit.NewMemoryStore()
			start := func(key []byte, older ...[]byte) *terrascale.ManagementClient {
				return w.Client(kit.Unattended(w.Account), store.Option(), terrascale.WithTokenEncryption(key, older...))
			}
			job := start(oldKey)
			require.NoError(t, errors.Join(kit.Call(t.Context(), job), job.Close()))
			time.Sleep(idle)
			require.ErrorIs(t, kit.Call(t.Context(), start(newKey)), terrascale.ErrSessionMismatch, "waiting doesn't help, nor does the password")

			require.NoError(t, reencrypt(t.Context(), start(newKey, oldKey)))
			require.NoError(t, kit.Call(t.Context(), start(newKey)))

			require.NoError(t, start(oldKey).Logout(t.Context()), "the way out where a key is lost")
			require.NoError(t, kit.Call(t.Context(), start(oldKey)))
		})
}

func TestAnExpiredJobWithNoPasswordGetsThroughAChangeOfKeyByANewLogin(t *testing.T) {
	oldKey := bytes.Repeat([]byte{1}, 32)
	newKey := bytes.Repeat([]byte{2}, 32)
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		start := func(key []byte, older ...[]byte) *terrascale.ManagementClient {
			return w.Client(store.Option(), terrascale.WithTokenEncryption(key, older...))
		}
		giveSecret := func(job *terrascale.ManagementClient) error {
			return errors.Join(resume(t.Context(), job, kit.TokenOf(t, w.LoggedIn()).RefreshToken), job.Close())
		}
		require.NoError(t, giveSecret(start(oldKey)))
		time.Sleep(8 * 24 * time.Hour)
		require.ErrorIs(t, reencrypt(t.Context(), start(newKey, oldKey)), terrascale.ErrSessionExpired)
		require.ErrorIs(t, giveSecret(start(newKey)), terrascale.ErrSessionMismatch, "too soon for step 4")

		require.NoError(t, giveSecret(start(newKey, oldKey)))
		require.NoError(t, kit.Call(t.Context(), start(newKey)))
	})
}

func TestTheLoginRecipeTakesEveryStatus(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		logInAs := func(account terrascaletest.Account) error {
			mc := w.Client()
			err := logIn(t.Context(), mc, kit.Credentials(account), func() string { return w.LastCode(account.Email) })
			return errors.Join(err, kit.Call(t.Context(), mc))
		}
		withMFA := w.NewUser(kit.WithFactors(terrascale.MFAFactorTypeEmail))
		for _, account := range []terrascaletest.Account{w.Account, withMFA, w.NewUser(terrascaletest.User{Unverified: true})} {
			require.NoError(t, logInAs(account))
		}
		require.ErrorIs(t, logInAs(terrascaletest.Account{Email: w.Account.Email, Password: "wrong"}), terrascale.ErrUnauthorized)

		res, err := w.Client().Auth.LoginWithPassword(t.Context(), kit.Credentials(withMFA))
		require.NoError(t, err)
		w.Fail(kit.RouteLogin, 1, kit.Fault{Status: 200, Body: `{"status":"MfaRequired","pendingInfo":{"pendingAuthenticationToken":"` +
			res.PendingInfo.PendingAuthenticationToken + `","availableFactors":[{"id":"` + res.PendingInfo.AvailableFactors[0].ID + `"}]}}`})
		require.NoError(t, logInAs(withMFA), "no challenge is open")

		err = logIn(t.Context(), w.Client(), kit.Credentials(withMFA), func() string { return "wrong" })
		assert.Equal(t, "Auth.VerifyMFA", kit.ErrorAs[*terrascale.APIError](t, err).Operation)
	})
}
