package database_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

func TestAnEntitysLife(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		ctx, repo := t.Context(), database.Entities[record](w.db, w.RepositoryID)
		created, err := repo.Create(ctx, record{N: 1})
		require.NoError(t, err)
		w.inject("", 1, fault{Applied: true, Drop: true})
		require.NoError(t, second(repo.Update(ctx, created.ID, record{N: 2})))
		got, err := repo.Get(ctx, created.ID)
		require.NoError(t, err)
		assert.Equal(t, database.Entity[record]{ID: created.ID, Data: record{N: 2}, CreatedAt: created.CreatedAt, UpdatedAt: w.Now()}, got)
		exists, err := repo.Exists(ctx, created.ID)
		require.NoError(t, err)
		assert.True(t, exists)

		w.inject("", 1, fault{Applied: true, Drop: true})
		require.NoError(t, repo.Delete(ctx, created.ID))
		exists, err = repo.Exists(ctx, created.ID)
		require.NoError(t, err)
		assert.False(t, exists)

		w.inject("", 1, fault{Applied: true, Drop: true})
		require.ErrorIs(t, second(repo.Create(ctx, record{})), terrascale.ErrOutcomeUnknown)
		assert.Len(t, kit.Collect(t, repo.All(ctx)), 1)
	})
}

func TestEntitiesAreListedAndQueried(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		ctx, repo := t.Context(), database.Entities[record](w.db, w.RepositoryID)
		for _, r := range numbered(30) {
			require.NoError(t, second(repo.Create(ctx, r)))
		}
		assert.Len(t, kit.Collect(t, repo.All(ctx)), 30)
		q := database.EntityQuery{Filter: "n >= :n", FilterValues: map[string]any{":n": 25}, SortBy: "n", PageSize: 2}
		for descending, want := range map[bool][]int{false: {25, 26, 27, 28, 29}, true: {29, 28, 27, 26, 25}} {
			q.Descending = descending
			var got []int
			for _, e := range kit.Collect(t, repo.Query(ctx, q)) {
				got = append(got, e.Data.N)
			}
			assert.Equal(t, want, got)
		}
		page, err := repo.QueryPage(ctx, q)
		require.NoError(t, err)
		assert.Equal(t, 5, page.TotalCount)

		odd, err := database.Entities[map[string]string](w.db, w.RepositoryID).Create(ctx, map[string]string{"n": "one"})
		require.NoError(t, err)
		page, err = repo.List(ctx, terrascale.ListOptions{PageSize: 50})
		assert.Equal(t, odd.ID, kit.ErrorAs[*database.DecodeError](t, err).EntityID)
		assert.Len(t, page.Items, 30)
	})
}
