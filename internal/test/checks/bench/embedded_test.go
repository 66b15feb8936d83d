package bench

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

// A write, and then a page from the middle of one partition or repository.
func BenchmarkEmbeddedServer(b *testing.B) {
	type value struct{ N int }
	key := func(n int) database.Key { return database.Key{PK: "p", SK: fmt.Sprintf("%09d", n)} }
	for _, size := range []int{10_000, 100_000} {
		ctx, server := b.Context(), terrascaletest.InMemory()
		seed := server.Seed()
		db, err := database.New(seed.APIKey, seed.DatabaseID, server.Options()...)
		require.NoError(b, err)
		items, entities := database.Items[value](db), database.Entities[value](db, seed.RepositoryID)
		for n := range size {
			_, putErr := items.Put(ctx, key(2*n), value{n})
			_, createErr := entities.Create(ctx, value{n})
			require.NoError(b, errors.Join(putErr, createErr))
		}
		q := database.EntityQuery{Filter: "N > :n", FilterValues: map[string]any{":n": size / 2}, SortBy: "N", PageSize: pageSize}
		first, err := entities.QueryPage(ctx, q)
		require.NoError(b, err)
		q.Cursor = first.NextCursor

		n := 0
		new(baseline).run(b, fmt.Sprint("items/", size), func() error {
			n++
			_, putErr := items.Put(ctx, key(2*n+1), value{n})
			page, err := items.QueryPage(ctx, database.Query{PartitionKey: "p", SortKey: database.GreaterThan(key(size).SK), PageSize: pageSize})
			return wholePage(len(page.Items), errors.Join(putErr, err))
		})
		new(baseline).run(b, fmt.Sprint("entities/", size), func() error {
			_, createErr := entities.Create(ctx, value{size})
			page, err := entities.QueryPage(ctx, q)
			return wholePage(len(page.Items), errors.Join(createErr, err))
		})
	}
}

func BenchmarkEmbeddedRows(b *testing.B) {
	for _, size := range []int{10_000, 100_000} {
		server := terrascaletest.InMemory()
		seed := server.Seed()
		server.ScriptSQL("SELECT n", terrascaletest.SQLAnswer{Rows: slices.Repeat([]map[string]any{{"n": 1}}, size)})
		db, err := database.New(seed.APIKey, seed.DatabaseID, server.Options()...)
		require.NoError(b, err)
		new(baseline).run(b, strconv.Itoa(size), func() error {
			sum := 0
			for row, err := range database.QuerySQL[struct{ N int }](b.Context(), db, database.SQLQuery{SQL: "SELECT n", PageSize: pageSize}) {
				if err != nil {
					return err
				}
				sum += row.N
			}
			require.Equal(b, size, sum)
			return nil
		})
	}
}
