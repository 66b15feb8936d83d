package scenarios_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

func TestAJobThatAdoptsADeadLoginRecoversWithTheNextOne(t *testing.T) {
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		store := kit.NewMemoryStore()
		earlier := w.LoggedIn(store.Option())
		backup := store.Stored()
		refreshNow(t, earlier)
		time.Sleep(time.Minute)
		w.LoggedIn(store.Option())
		job := w.Client(store.Option())
		require.NoError(t, kit.Call(t.Context(), job))

		putBack(store, backup)
		time.Sleep(time.Hour)
		require.ErrorIs(t, kit.Call(t.Context(), job), terrascale.ErrSessionExpired)
		w.LoggedIn(store.Option())
		require.NoError(t, kit.Call(t.Context(), job))
	})
}
