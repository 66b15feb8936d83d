package terrascaletest_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func TestARepeatedEntityQuerySeesTheWritesInBetween(t *testing.T) {
	type value struct{ N int }
	ctx, w := t.Context(), newWire(t, terrascaletest.InMemory())
	db, err := database.New(w.APIKey, w.DatabaseID, w.Options()...)
	require.NoError(t, err)
	repo := database.Entities[value](db, w.RepositoryID)
	create := func(n int) string {
		e, err := repo.Create(ctx, value{n})
		require.NoError(t, err)
		return e.ID
	}
	above := func(least int) (found []int) {
		q := database.EntityQuery{Filter: "N > :n", FilterValues: map[string]any{":n": least}, SortBy: "N", Descending: true, PageSize: 1}
		for _, e := range kit.Collect(t, repo.Query(ctx, q)) {
			found = append(found, e.Data.N)
		}
		return found
	}
	low, high, gone := create(1), create(10), create(9)
	assert.Equal(t, []int{10, 9}, above(5))

	create(7)
	create(7)
	require.NoError(t, repo.Delete(ctx, gone))
	for id, n := range map[string]int{low: 20, high: 2} {
		_, err := repo.Update(ctx, id, value{n})
		require.NoError(t, err)
	}
	assert.Equal(t, []int{20, 7, 7}, above(5))
	for least := range 40 { // more queries than are kept
		above(least)
	}
	assert.Equal(t, []int{20, 7, 7, 2}, above(0))
}
