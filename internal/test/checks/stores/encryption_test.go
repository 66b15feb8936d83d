package stores

import (
	"errors"
	"regexp"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/checks/rig"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

// wrapped hides all but a store's interface, as a user's metrics would.
type wrapped struct{ terrascale.TokenStore }

func TestAnEncryptedRecordOpensOnlyUnderItsName(t *testing.T) {
	onEach(t, func(t *testing.T, _ *rig.Server, b backend) {
		ctx, want := t.Context(), kit.Version1Session()
		open := func(store terrascale.TokenStore) (terrascale.Session, error) {
			return kit.NewClient(t, terrascale.WithBaseURL(kit.MockURL), terrascale.WithClock(func() time.Time { return want.IssuedAt }),
				terrascale.WithTokenStore(store), terrascale.WithTokenEncryption([]byte(kit.FixtureKey))).Session(ctx)
		}
		require.Zero(t, load(t, b.open("job")))
		fixture := kit.ReadFile(t, "../../../../tokenstore/testdata/record-encrypted-v1.json")
		require.NoError(t, errors.Join(b.put(ctx, "job", fixture), b.put(ctx, "other", fixture)))
		got, err := open(b.open("job"))
		require.NoError(t, err)
		assert.Equal(t, want, got)
		require.ErrorContains(t, second(open(b.open("other"))), "another name")
		require.ErrorContains(t, second(open(wrapped{b.open("other")})), "another name")
	})
}

func TestAServerHoldsOnlyCiphertext(t *testing.T) {
	onEach(t, func(t *testing.T, _ *rig.Server, b backend) {
		w, key := kit.OnLoopback(t), terrascale.WithTokenEncryption([]byte(kit.FixtureKey))
		mc := w.LoggedIn(terrascale.WithTokenStore(wrapped{b.open("job")}), key)
		record, err := b.get(t.Context(), "job")
		require.NoError(t, err)
		assert.NotRegexp(t, w.Account.Email+"|"+w.Account.UserID+"|"+regexp.QuoteMeta(kit.TokenOf(t, mc).RefreshToken), record)
		w.Advance(2 * time.Hour)
		require.NoError(t, kit.Call(t.Context(), w.Client(terrascale.WithTokenStore(b.open("job")), key)))
	})
}
