package recipes

// These tests check figures and warnings that the manual gives in prose.

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/hashicorp/go-retryablehttp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

func TestEnsuresOrdinaryMonth(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		const day = 24 * time.Hour
		spec := kit.OrdersSpec()
		spec.Lifetime, spec.RenewBefore, spec.Grace = 30*day, 15*day, time.Hour
		time.Sleep(time.Until(time.Date(2000, time.March, 1, 9, 0, 0, 0, time.UTC)))
		mc := w.Client(kit.Unattended(w.Account))
		var keyID string
		for range 30*24 + 1 {
			_, err := mc.APIKeys.Ensure(t.Context(), spec, keyID, func(_ context.Context, key terrascale.CreatedAPIKey) error {
				keyID = key.KeyID
				return nil
			})
			require.NoError(t, err)
			time.Sleep(time.Hour)
		}
		var changes []string
		for _, r := range w.Requests(kit.RouteCreateKey, kit.RouteRevokeKey) {
			changes = append(changes, fmt.Sprint(r.Time.UTC().Format("Jan 2 15:04 "), r.Route))
		}
		assert.Equal(t, []string{
			"Mar 1 09:00 " + kit.RouteCreateKey, "Mar 16 09:00 " + kit.RouteCreateKey,
			"Mar 16 11:00 " + kit.RouteRevokeKey, "Mar 31 09:00 " + kit.RouteCreateKey,
		}, changes)
	})
}

func TestAViewCostsARequestForEachClient(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store, team := kit.NewMemoryStore(), w.NewOrganization()
		lasting := w.LoggedIn(store.Option())
		for range 3 {
			require.NoError(t, kit.Call(t.Context(), kit.ViewIn(t, lasting, team)))
		}
		assert.Equal(t, 1, w.Count(kit.RouteSwitch))
		for range 3 {
			require.NoError(t, kit.Call(t.Context(), kit.ViewIn(t, w.Client(store.Option()), team)))
		}
		assert.Equal(t, 1+3, w.Count(kit.RouteSwitch))
	})
}

func TestARetryingTransportTurnsAnAppliedWriteIntoAConflict(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		retrying := retryablehttp.NewClient()
		retrying.HTTPClient, retrying.Logger = w.HTTPClient(), nil
		items := database.Items[struct{ N int }](w.Database(w.APIKey, terrascale.WithHTTPClient(retrying.StandardClient())))
		key := database.Key{PK: "a"}
		w.Fail("PUT /api/v1/databases/{databaseId}/items", 1, kit.Fault{Applied: true, Status: 502})

		_, err := items.Put(t.Context(), key, struct{ N int }{1}, database.IfNotExists)
		require.ErrorIs(t, err, terrascale.ErrConflict)
		require.NotErrorIs(t, err, terrascale.ErrOutcomeUnknown)
		require.NoError(t, kit.Second(items.Get(t.Context(), key)))
	})
}

func TestTransactionsAndModifySendARandomToken(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		db, key := w.Database(w.APIKey), database.Key{PK: "a"}
		for _, call := range []func() error{
			func() error {
				return kit.Second(database.Items[struct{}](db).Modify(t.Context(), key, "version", func(*struct{}, bool) error { return nil }))
			},
			func() error {
				return db.TransactWrite(t.Context(), database.TransactWriteRequest{Items: []database.Write{database.Delete(key)}})
			},
			func() error {
				return kit.Second(db.TransactGet(t.Context(), database.TransactGetRequest{Items: []database.Read{{Key: key}}}))
			},
		} {
			require.NoError(t, call())
			assert.Regexp(t, `"clientRequestToken":"[A-Z2-7]{26}"`, w.Requests()[w.Count()-1].Body)
		}
	})
}
