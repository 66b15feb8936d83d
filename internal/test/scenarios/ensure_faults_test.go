package scenarios_test

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"regexp"
	"runtime"
	"testing"
	"time"

	"github.com/jarcoal/httpmock"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

type publishFunc = func(context.Context, terrascale.CreatedAPIKey) error

func refuseToPublish(context.Context, terrascale.CreatedAPIKey) error { return errDiskFull }

// quirks are the ways in which the service may differ from the embedded server.
type quirks struct {
	maxLife       time.Duration // unless 0
	ignoresExpiry bool
	hidesUse      bool
	sendsNoDate   bool
	dateAhead     time.Duration // as a gateway's may be
	storedName    string        // unless empty, that of every key
	echoesName    bool          // Create's reply has the name that was asked for
}

var lastUsedAt = regexp.MustCompile(`"lastUsedAt":"[^"]*"`)

// client returns a client that meets the quirks, and whose clock is ahead by skew.
func (q quirks) client(w *kit.World, skew time.Duration) *terrascale.ManagementClient {
	next := transportFunc(func(r *http.Request) (*http.Response, error) {
		if r.Method+" "+r.URL.Path == kit.RouteCreateKey {
			r = r.Clone(r.Context())
			r.Body = q.grant(w, r.Body)
		}
		resp, err := w.HTTPClient().Transport.RoundTrip(r)
		if err != nil {
			return nil, err
		}
		if q.sendsNoDate {
			resp.Header.Del("Date")
		}
		if q.dateAhead != 0 {
			resp.Header.Set("Date", w.Now().Add(q.dateAhead).UTC().Format(http.TimeFormat))
		}
		if q.echoesName && r.Method == http.MethodPost {
			body, _ := io.ReadAll(resp.Body)
			resp.Body = io.NopCloser(bytes.NewReader(bytes.ReplaceAll(body, []byte(`"orders"`), []byte(`"Orders "`))))
		}
		if q.hidesUse {
			body, _ := io.ReadAll(resp.Body)
			resp.Body = io.NopCloser(bytes.NewReader(lastUsedAt.ReplaceAll(body, []byte(`"lastUsedAt":null`))))
		}
		return resp, nil
	})
	clock := func() time.Time { return w.Now().Add(skew) }
	return w.Client(kit.Unattended(w.Account), terrascale.WithHTTPClient(&http.Client{Transport: next}), terrascale.WithClock(clock))
}

// grant changes the name and the expiry in a request for a key.
func (q quirks) grant(w *kit.World, body io.Reader) io.ReadCloser {
	var req terrascale.CreateAPIKeyRequest
	require.NoError(w.T, json.NewDecoder(body).Decode(&req))
	req.Name = cmp.Or(q.storedName, req.Name)
	switch {
	case q.ignoresExpiry:
		req.ExpiresAt = time.Time{}
	case q.maxLife > 0:
		req.ExpiresAt = w.Now().Add(q.maxLife)
	}
	changed, err := json.Marshal(req)
	require.NoError(w.T, err)
	return io.NopCloser(bytes.NewReader(changed))
}

// keyByHand makes a key with the manual's scopes. It never expires if life is 0.
func keyByHand(w *kit.World, mc *terrascale.ManagementClient, name string, life time.Duration) terrascale.CreatedAPIKey {
	req := terrascale.CreateAPIKeyRequest{Name: name, Scopes: kit.OrdersSpec().Scopes}
	if life > 0 {
		req.ExpiresAt = w.Now().Add(life)
	}
	return kit.CreateKey(w.T, mc, req)
}

func TestRenewalsThatNeverFinishLeaveFewKeysAndTheOneInUse(t *testing.T) {
	failures := map[string]func(*kit.World) publishFunc{
		"publish fails": func(*kit.World) publishFunc { return refuseToPublish },
		"killed": func(*kit.World) publishFunc {
			return func(context.Context, terrascale.CreatedAPIKey) error { runtime.Goexit(); return nil }
		},
		"reply lost": func(w *kit.World) publishFunc {
			w.Fail(kit.RouteCreateKey, kit.Always, kit.Fault{Applied: true, Drop: true})
			return refuseToPublish
		},
	}
	for _, knowsID := range []bool{false, true} {
		kit.EachInBubble(t, failures, func(t *testing.T, w *kit.World, failure func(*kit.World) publishFunc) {
			mc := quirks{}.client(w, 0)
			for range 2 {
				keyByHand(w, mc, "orders", 0)
				time.Sleep(time.Minute)
			}
			live, id := keyByHand(w, mc, "orders", 0), ""
			require.NoError(t, w.UseKey(live.APIKey))
			if knowsID {
				id = live.KeyID
			}
			time.Sleep(16 * day)
			publish := failure(w)
			for range 12 {
				_ = kit.Together(1, func(int) error { return kit.Second(mc.APIKeys.Ensure(t.Context(), kit.OrdersSpec(), id, publish)) })
				require.LessOrEqual(t, len(kit.ActiveKeys(t, mc, "orders")), 5)
				time.Sleep(time.Hour)
			}
			assert.Equal(t, 3+12, w.Count(kit.RouteCreateKey))
			require.NoError(t, w.UseKey(live.APIKey))
		})
	}
}

func TestAWrongIDCostsNoKeyInUse(t *testing.T) {
	wrongIDs := map[string]func(*kit.World, *terrascale.ManagementClient) string{
		"unknown": func(*kit.World, *terrascale.ManagementClient) string { return "key_gone" },
		"another name": func(w *kit.World, mc *terrascale.ManagementClient) string {
			return keyByHand(w, mc, "billing", 0).KeyID
		},
		"expired": func(w *kit.World, mc *terrascale.ManagementClient) string {
			return keyByHand(w, mc, "orders", time.Hour).KeyID
		},
		"revoked": func(w *kit.World, mc *terrascale.ManagementClient) string {
			id := keyByHand(w, mc, "orders", 0).KeyID
			require.NoError(w.T, mc.APIKeys.Revoke(w.T.Context(), id))
			return id
		},
	}
	kit.EachInBubble(t, wrongIDs, func(t *testing.T, w *kit.World, wrongID func(*kit.World, *terrascale.ManagementClient) string) {
		mc := quirks{hidesUse: true}.client(w, 0)
		id, live := wrongID(w, mc), keyByHand(w, mc, "orders", 0)
		for range 8 {
			time.Sleep(2 * time.Hour)
			require.ErrorIs(t, kit.Second(mc.APIKeys.Ensure(t.Context(), kit.OrdersSpec(), id, refuseToPublish)), errDiskFull)
		}
		require.NoError(t, w.UseKey(live.APIKey))
		assert.Len(t, kit.ActiveKeys(t, mc, "orders"), 5)
	})
}

// Readers take up a new key only when the old one is refused, so a published key may be unused.
func TestALostIDSparesAKeyThatIsPublishedButNotYetUsed(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		var store kit.SecretStore
		mc := w.Client(kit.Unattended(w.Account))
		store.Ensure(t, mc, kit.OrdersSpec())
		time.Sleep(16 * day)
		store.Ensure(t, mc, kit.OrdersSpec())
		time.Sleep(day)
		for range 7 { // a daily job that is restarted after each failure
			require.ErrorIs(t, kit.Second(mc.APIKeys.Ensure(t.Context(), kit.OrdersSpec(), "", refuseToPublish)), errDiskFull)
			time.Sleep(time.Minute)
		}
		require.NoError(t, w.UseKey(store.Key.Load().APIKey))
	})
}

func TestKeysAreRenewedWithinTheSpecAndTheLifeThatWasGranted(t *testing.T) {
	type outcome struct {
		quirks
		days []int // on which a key is made
	}
	kit.EachInBubble(t, map[string]outcome{
		"as asked":  {quirks{}, []int{0, 15, 30}},
		"ignored":   {quirks{ignoresExpiry: true}, []int{0, 15, 30}},
		"longer":    {quirks{maxLife: 365 * day}, []int{0, 15, 30}},
		"shortened": {quirks{maxLife: 14 * day}, []int{0, 1, 8, 15, 22, 29}},
		"just over": {quirks{maxLife: 16 * day}, []int{0, 1, 9, 17, 25}},
	}, func(t *testing.T, w *kit.World, want outcome) {
		var store kit.SecretStore
		var days []int
		mc := want.client(w, 0)
		for today := range 32 {
			before := store.ID()
			if store.Ensure(t, mc, kit.OrdersSpec()) != before {
				days = append(days, today)
			}
			time.Sleep(day)
		}
		assert.Equal(t, want.days, days)
		assert.Equal(t, []string{store.ID()}, kit.ActiveKeys(t, mc, "orders"))
	})
}

func TestAKeyMadeByHandIsReplacedWhenTheSpecSays(t *testing.T) {
	type key struct{ life, age time.Duration }
	kit.EachInBubble(t, map[string]key{
		"never expires": {0, 15 * day}, "expires tomorrow": {day, 0},
	}, func(t *testing.T, w *kit.World, c key) {
		var store kit.SecretStore
		mc := w.Client(kit.Unattended(w.Account))
		byHand := keyByHand(w, mc, "orders", c.life)
		store.Key.Store(&byHand)
		time.Sleep(c.age)
		assert.NotEqual(t, byHand.KeyID, store.Ensure(t, mc, kit.OrdersSpec()))
	})
}

func TestTheLoserOfARaceSparesTheWinnersKey(t *testing.T) {
	type loser struct {
		quirks
		skew, delay time.Duration
		winnerInUse bool
	}
	kit.EachInBubble(t, map[string]loser{
		"just after":           {delay: 200 * time.Millisecond},
		"clock ahead":          {delay: 200 * time.Millisecond, skew: 40 * time.Minute},
		"clock ahead, no Date": {delay: 200 * time.Millisecond, skew: 10 * time.Minute, quirks: quirks{sendsNoDate: true}},
		"a day after":          {delay: day, winnerInUse: true},
	}, func(t *testing.T, w *kit.World, c loser) {
		var store kit.SecretStore
		winner, spec := w.Client(kit.Unattended(w.Account)), kit.OrdersSpec()
		spec.Grace = 0
		old := store.Ensure(t, winner, spec)
		time.Sleep(15 * day)
		store.Ensure(t, winner, spec)
		if c.winnerInUse {
			require.NoError(t, w.UseKey(store.Key.Load().APIKey))
		}
		time.Sleep(c.delay)
		require.ErrorIs(t, kit.Second(c.client(w, c.skew).APIKeys.Ensure(t.Context(), spec, old, refuseToPublish)), errDiskFull)
		require.NoError(t, w.UseKey(store.Key.Load().APIKey))
	})
}

func TestGraceIsCountedByTheServersClock(t *testing.T) {
	kit.EachInBubble(t, map[string]time.Duration{"ahead": 9 * time.Minute, "behind": -9 * time.Minute}, func(t *testing.T, w *kit.World, skew time.Duration) {
		var store kit.SecretStore
		mc, spec := quirks{}.client(w, skew), kit.OrdersSpec()
		spec.Lifetime, spec.RenewBefore, spec.Grace = 8*time.Minute, 5*time.Minute, time.Minute
		old := store.Ensure(t, mc, spec)
		time.Sleep(3*time.Minute + time.Second)
		next := store.Ensure(t, mc, spec)
		time.Sleep(55 * time.Second)
		store.Ensure(t, mc, spec)
		assert.Equal(t, []string{old, next}, kit.ActiveKeys(t, mc, "orders"))
		time.Sleep(10 * time.Second)
		store.Ensure(t, mc, spec)
		want := []string{next}
		if skew < 0 { // The client's deadline is the later one.
			want = []string{old, next}
		}
		assert.Equal(t, want, kit.ActiveKeys(t, mc, "orders"))
	})
}

func TestAGatewaysDateDoesntShortenGrace(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		var store kit.SecretStore
		mc, spec := quirks{dateAhead: 10 * time.Minute}.client(w, 0), kit.OrdersSpec()
		spec.Grace = 10 * time.Minute
		old := store.Ensure(t, mc, spec)
		time.Sleep(15 * day)
		next := store.Ensure(t, mc, spec)
		time.Sleep(9 * time.Minute)
		store.Ensure(t, mc, spec)
		assert.Equal(t, []string{old, next}, kit.ActiveKeys(t, mc, "orders"))
		time.Sleep(2 * time.Minute)
		store.Ensure(t, mc, spec)
		assert.Equal(t, []string{next}, kit.ActiveKeys(t, mc, "orders"))
	})
}

func TestANameThatTheServerStoresInAnotherFormIsAnError(t *testing.T) {
	type server struct {
		quirks
		keys int // The first key is published if nothing gives its name away.
	}
	kit.EachInBubble(t, map[string]server{
		"in every reply":   {quirks{storedName: "orders"}, 0},
		"only in the list": {quirks{storedName: "orders", echoesName: true}, 1},
	}, func(t *testing.T, w *kit.World, c server) {
		var store kit.SecretStore
		mc, spec := c.client(w, 0), kit.OrdersSpec()
		spec.Name = "Orders "
		for range c.keys {
			store.Ensure(t, mc, spec)
		}
		for range 3 {
			time.Sleep(time.Hour)
			key, err := mc.APIKeys.Ensure(t.Context(), spec, store.ID(), store.Publish)
			require.ErrorContains(t, err, `stores the name "Orders " as "orders"`)
			assert.Equal(t, store.ID(), key.KeyID)
		}
		assert.Len(t, kit.ActiveKeys(t, mc, "orders"), c.keys)
	})
}

func TestAFailedRenewalWithAStaleIDSparesThePublishedKey(t *testing.T) {
	kit.EachInBubble(t, map[string]int{"Create fails": kit.Always, "publish fails": 0}, func(t *testing.T, w *kit.World, outage int) {
		var store kit.SecretStore
		mc := w.Client(kit.Unattended(w.Account))
		stale := store.Ensure(t, mc, kit.OrdersSpec())
		time.Sleep(15 * day)
		store.Ensure(t, mc, kit.OrdersSpec())
		if outage > 0 {
			w.Fail(kit.RouteCreateKey, outage, kit.Fault{Status: http.StatusServiceUnavailable})
		}
		for range 6 {
			time.Sleep(2 * time.Hour)
			require.Error(t, kit.Second(mc.APIKeys.Ensure(t.Context(), kit.OrdersSpec(), stale, refuseToPublish)))
		}
		require.NoError(t, w.UseKey(store.Key.Load().APIKey))
	})
}

func TestAnAbandonedKeyThatFillsTheQuotaGoesBeforeThePublishedOneExpires(t *testing.T) {
	kit.EachInBubble(t, map[string]int{"a refusal": http.StatusForbidden, "an outage": http.StatusServiceUnavailable}, func(t *testing.T, w *kit.World, status int) {
		var store kit.SecretStore
		mc, spec := w.Client(kit.Unattended(w.Account)), kit.OrdersSpec()
		published := store.Ensure(t, mc, spec)
		time.Sleep(15 * day)
		require.ErrorIs(t, kit.Second(mc.APIKeys.Ensure(t.Context(), spec, published, refuseToPublish)), errDiskFull)
		w.Fail(kit.RouteCreateKey, kit.Always, kit.Fault{Status: status})
		activeAfter := func(wait time.Duration) []string {
			time.Sleep(wait)
			require.Error(t, kit.Second(mc.APIKeys.Ensure(t.Context(), spec, published, store.Publish)))
			return kit.ActiveKeys(t, mc, "orders")
		}
		want := activeAfter(23 * time.Hour)
		require.Len(t, want, 2)
		if status == http.StatusForbidden {
			want = []string{published}
		}
		assert.Equal(t, want, activeAfter(2*time.Hour))
	})
}

func TestAnEarlierRotationIsNoSignThatTheServerShortensLives(t *testing.T) {
	kit.EachInBubble(t, map[string]time.Duration{"late renewals": 2 * day, "renewals at half a life": 84 * time.Hour}, func(t *testing.T, w *kit.World, renewBefore time.Duration) {
		var store kit.SecretStore
		mc, spec := w.Client(kit.Unattended(w.Account)), kit.OrdersSpec()
		spec.Lifetime, spec.RenewBefore = 7*day, renewBefore
		require.NoError(t, kit.Second(mc.APIKeys.Rotate(t.Context(), store.Ensure(t, mc, spec), store.Publish)))
		for range 2 * 31 {
			time.Sleep(day / 2)
			store.Ensure(t, mc, spec)
		}
		spec.Lifetime, spec.RenewBefore = 90*day, 30*day
		store.Ensure(t, mc, spec)
		time.Sleep(7 * day)
		require.NoError(t, w.UseKey(store.Key.Load().APIKey))
	})
}

func TestAPileOfUnusedKeysIsClearedBeforeAnotherIsMade(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		mc := w.Client(kit.Unattended(w.Account))
		for range 105 { // two pages
			keyByHand(w, mc, "orders", 30*day)
		}
		time.Sleep(2 * time.Hour)
		w.Fail(kit.RouteCreateKey, 1, kit.Fault{Status: http.StatusForbidden}) // as for a full quota
		require.ErrorIs(t, kit.Second(mc.APIKeys.Ensure(t.Context(), kit.OrdersSpec(), "", refuseToPublish)), terrascale.ErrForbidden)
		assert.Len(t, kit.ActiveKeys(t, mc, "orders"), 4)

		keyByHand(w, mc, "orders", 30*day)
		w.Fail(kit.RouteRevokeKey, 1, kit.Fault{Status: http.StatusForbidden})
		new(kit.SecretStore).Ensure(t, mc, kit.OrdersSpec())
		assert.Len(t, kit.ActiveKeys(t, mc, "orders"), 6, "a refused revocation doesn't stop a renewal")
	})
}

// A key is made a moment after it was asked for, so each one's life is a little less than Lifetime.
func TestOrdinaryKeysAreNoSignThatTheServerShortensLives(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		var store kit.SecretStore
		mc := w.Client(kit.Unattended(w.Account))
		w.Fail(kit.RouteCreateKey, 1, kit.Fault{Delay: time.Second})
		store.Ensure(t, mc, kit.OrdersSpec())
		stopgap := keyByHand(w, mc, "orders", 90*time.Minute)
		store.Key.Store(&stopgap)
		time.Sleep(40 * time.Minute) // the next hourly call would come too late
		assert.NotEqual(t, stopgap.KeyID, store.Ensure(t, mc, kit.OrdersSpec()))
	})
}

func TestKeysOfAShorterSpecAreNoSignThatTheServerShortensLives(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		var store kit.SecretStore
		mc, shorter := w.Client(kit.Unattended(w.Account)), kit.OrdersSpec()
		shorter.Lifetime = 7 * day
		shorter.RenewBefore = 2 * day
		for range 7 {
			store.Ensure(t, mc, shorter)
			time.Sleep(day)
		}
		store.Ensure(t, mc, kit.OrdersSpec())
		time.Sleep(7 * day) // the longer spec allows for a weekly timer
		require.NoError(t, w.UseKey(store.Key.Load().APIKey))
	})
}

// A user's test may move the client's clock alone, so that a new key seems to be weeks old.
func TestAClockThatIsFarAheadRenewsOnce(t *testing.T) {
	kit.EachInBubble(t, map[string]quirks{"Date": {}, "no Date": {sendsNoDate: true}}, func(t *testing.T, w *kit.World, service quirks) {
		var store kit.SecretStore
		old := store.Ensure(t, service.client(w, 0), kit.OrdersSpec())
		later := service.client(w, 16*day)
		next := store.Ensure(t, later, kit.OrdersSpec())
		assert.NotEqual(t, old, next)
		assert.Equal(t, next, store.Ensure(t, later, kit.OrdersSpec()))
		assert.Equal(t, []string{next}, kit.ActiveKeys(t, later, "orders"))
	})
}

func TestAMocksNewKeyMayHaveAnyName(t *testing.T) {
	var store kit.SecretStore
	list := httpmock.NewStringResponder(200, `{"keys":[]}`)
	created := httpmock.NewStringResponder(200, `{"keyId":"key_1","apiKey":"ts_test_1","name":"canned"}`)
	assert.Equal(t, "key_1", store.Ensure(t, kit.Mocked(t, list.Then(created).Then(list)), kit.OrdersSpec()))
}

func TestAMockNeedNotNameThePublishedKey(t *testing.T) {
	list := httpmock.NewStringResponder(200, `{"keys":[{"keyId":"key_1","scopes":["database:read","database:write"]}]}`)
	key, err := kit.Mocked(t, list.Once()).APIKeys.Ensure(t.Context(), kit.OrdersSpec(), "key_1", refuseToPublish)
	require.NoError(t, err)
	assert.Equal(t, "key_1", key.KeyID)
}
