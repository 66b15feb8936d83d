package main

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/terrascaletest"
	"github.com/terrascale-go/terrascale/tokenstore"
)

type browser struct {
	*http.Client
	t    *testing.T
	site *url.URL
}

func open(t *testing.T, service *terrascaletest.Server, store func(string) terrascale.TokenStore) browser {
	t.Helper()
	t.Setenv("TERRASCALE_ENDPOINT", service.URL)
	options, err := configure(nil)
	require.NoError(t, err)
	site := httptest.NewServer(balance(append(options, terrascale.WithClock(service.Now)), store))
	t.Cleanup(site.Close)
	jar, jarErr := cookiejar.New(nil)
	address, urlErr := url.Parse(site.URL)
	require.NoError(t, errors.Join(jarErr, urlErr))
	return browser{&http.Client{Jar: jar}, t, address}
}

func (b browser) visit(method, path string, form url.Values, wantStatus int) string {
	b.t.Helper()
	req, err := http.NewRequestWithContext(b.t.Context(), method, b.site.String()+path, strings.NewReader(form.Encode()))
	require.NoError(b.t, err)
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	resp, err := b.Do(req)
	require.NoError(b.t, err)
	defer resp.Body.Close()
	html, err := io.ReadAll(resp.Body)
	require.NoError(b.t, err)
	require.Equal(b.t, wantStatus, resp.StatusCode, string(html))
	return string(html)
}

func start(t *testing.T) *terrascaletest.Server {
	t.Helper()
	service, err := terrascaletest.Start()
	require.NoError(t, err)
	t.Cleanup(service.Close)
	return service
}

func TestAUserLogsInAcrossReplicasAndOutAgain(t *testing.T) {
	service := start(t)
	account, err := service.AddUser(terrascaletest.User{Name: "<b>Ada</b>", Factors: []terrascale.MFAFactorType{terrascale.MFAFactorTypeTOTP}})
	require.NoError(t, err)
	b := open(t, service, memoryStores())
	assert.NotContains(t, b.visit("POST", "/login", url.Values{"email": {`"><script>`}, "password": {"x"}}, 401), "<script>")

	html, form := b.visit("POST", "/login", url.Values{"email": {account.Email}, "password": {account.Password}}, 200), url.Values{"code": {"no"}}
	for _, field := range regexp.MustCompile(`type="hidden" name="(\w+)" value="([^"]+)"`).FindAllStringSubmatch(html, -1) {
		form.Set(field[1], field[2])
	}
	b.visit("POST", "/mfa", form, 401)
	b.visit("GET", "/", nil, 200) // three requests on, the code reaches the other replica
	assert.Empty(t, b.Jar.Cookies(b.site))
	form.Set("code", service.TOTPCode(account.TOTPSecret))
	const greeting = "Hello, &lt;b&gt;Ada&lt;/b&gt;."
	assert.Contains(t, b.visit("POST", "/mfa", form, 200), greeting)

	service.Advance(2 * time.Hour)
	for range 2 {
		assert.Contains(t, b.visit("GET", "/", nil, 200), greeting)
	}
	assert.Len(t, service.Requests("POST /auth/refresh"), 1)

	copied := b.Jar.Cookies(b.site)
	assert.Contains(t, b.visit("POST", "/logout", nil, 200), "Log in")
	b.Jar.SetCookies(b.site, copied)
	assert.Contains(t, b.visit("GET", "/", nil, 200), "Log in")
}

type fullStore struct{ terrascale.TokenStore }

func (fullStore) Save(context.Context, terrascale.Session) error { return errors.New("full") }

func TestALoginThatIsNotSavedSetsNoCookie(t *testing.T) {
	service := start(t)
	account := service.Seed().Account
	b := open(t, service, func(string) terrascale.TokenStore { return fullStore{tokenstore.Memory()} })
	b.visit("POST", "/login", url.Values{"email": {account.Email}, "password": {account.Password}}, 503)
	assert.Empty(t, b.Jar.Cookies(b.site))
}

func TestTheStoresHoldOnlyCiphertext(t *testing.T) {
	service, store := start(t), tokenstore.Memory()
	account := service.Seed().Account
	b := open(t, service, func(string) terrascale.TokenStore { return store })
	assert.Contains(t, b.visit("POST", "/login", url.Values{"email": {account.Email}, "password": {account.Password}}, 200), "Hello")
	stored, err := store.Load(t.Context())
	require.NoError(t, err)
	assert.Equal(t, []string{"terrascale:encrypted", ""}, []string{stored.Endpoint, stored.Email})
}

func (b browser) logIn(account terrascaletest.Account) string {
	b.t.Helper()
	return b.visit("POST", "/login", url.Values{"email": {account.Email}, "password": {account.Password}}, 200)
}

func TestAVisitorNeverActsAsTheAccountInTheEnvironment(t *testing.T) {
	service := start(t)
	job := service.Seed().Account
	t.Setenv("TERRASCALE_EMAIL", job.Email)
	t.Setenv("TERRASCALE_PASSWORD", job.Password)
	b := open(t, service, memoryStores())

	assert.Contains(t, b.visit("GET", "/", nil, 200), "Log in")
	b.Jar.SetCookies(b.site, []*http.Cookie{{Name: cookieName, Value: "of a session that is gone"}})
	assert.Contains(t, b.visit("GET", "/", nil, 200), "Log in")
	assert.Empty(t, service.Requests())

	visitor, err := service.AddUser(terrascaletest.User{Name: "Ada"})
	require.NoError(t, err)
	assert.Contains(t, b.logIn(visitor), "Hello, Ada.")
	service.Advance(2 * time.Hour)
	assert.Contains(t, b.visit("GET", "/", nil, 200), "Hello, Ada.")
	assert.Len(t, service.Requests("POST /auth/password"), 1)
}

func TestTheConfiguredKeysOutliveARestartAndCanChange(t *testing.T) {
	service, stores := start(t), memoryStores()
	oldKey, newKey := randomKey(), randomKey()
	t.Setenv("TERRASCALE_TOKEN_KEYS", oldKey)
	before := open(t, service, stores)
	before.logIn(service.Seed().Account)

	for keys, wantStatus := range map[string]int{oldKey: 200, newKey + ", " + oldKey: 200, newKey + "\n" + oldKey + ",": 200, newKey: 503} {
		t.Setenv("TERRASCALE_TOKEN_KEYS", keys)
		after := open(t, service, stores)
		after.Jar.SetCookies(after.site, before.Jar.Cookies(before.site))
		assert.Equal(t, wantStatus == 200, strings.Contains(after.visit("GET", "/", nil, wantStatus), "Hello"))
	}

	t.Setenv("TERRASCALE_TOKEN_KEYS", newKey+",c2hvcnQ=")
	_, err := configure(service)
	require.EqualError(t, err, "token key 2 is not 32 bytes in base64")
	t.Setenv("TERRASCALE_TOKEN_KEYS", ",")
	_, err = configure(service)
	require.EqualError(t, err, "there is no token key")
}

func TestASessionThatHasEndedIsForgotten(t *testing.T) {
	service := start(t)
	b := open(t, service, memoryStores())
	b.logIn(service.Seed().Account)
	copied := b.Jar.Cookies(b.site)
	service.RevokeSessions()

	assert.Contains(t, b.visit("GET", "/", nil, 200), "Log in")
	assert.Empty(t, b.Jar.Cookies(b.site))
	b.Jar.SetCookies(b.site, copied)
	assert.Contains(t, b.visit("GET", "/", nil, 200), "Log in")
	assert.Len(t, service.Requests("POST /auth/refresh"), 1, "the dead refresh token is presented once")
}

func TestAnOutageLogsNobodyOut(t *testing.T) {
	service := start(t)
	b := open(t, service, memoryStores())
	b.logIn(service.Seed().Account)
	service.Advance(2 * time.Hour)

	// So long a Retry-After ends the call at once.
	require.NoError(t, service.Inject("POST /auth/refresh", 1, terrascaletest.Fault{Status: 503, RetryAfter: time.Minute}))
	b.visit("GET", "/", nil, 503)
	assert.Contains(t, b.visit("GET", "/", nil, 200), "Hello")
}
