package terrascale_test

import (
	"fmt"
	"iter"
	"net/http"
	"strconv"
	"testing"

	"github.com/jarcoal/httpmock"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

// listed ranges over the databases that pages serves by cursor.
func listed(t *testing.T, pages func(cursor string) string) (names string, err error) {
	t.Helper()
	mc := mocked(t, func(r *http.Request) (*http.Response, error) {
		return httpmock.NewStringResponse(200, pages(r.URL.Query().Get("cursor"))), nil
	})
	for db, dbErr := range mc.Databases.All(t.Context()) {
		require.NoError(t, err, "the loop ends after an error")
		names, err = names+db.Name, dbErr
	}
	return names, err
}

func TestOnlyTheCursorEndsAList(t *testing.T) {
	for _, end := range []string{``, `,"nextCursor":null`, `,"nextCursor":""`} {
		names, err := listed(t, func(cursor string) string {
			return map[string]string{
				"":         `{"databases":[{"name":"a"}],"nextCursor":"a+b/c=="}`,
				"a+b/c==":  `{"databases":[],"nextCursor":"&x=%20 #"}`,
				"&x=%20 #": `{"databases":[{"name":"b"}]` + end + `}`,
			}[cursor]
		})
		require.NoError(t, err)
		assert.Equal(t, "ab", names)
	}
}

func TestACursorThatComesRoundIsAnError(t *testing.T) {
	// Memory stays flat, so only a loop of up to 64 pages is caught on its first round.
	for period, mostPages := range map[int]int{1: 2, 3: 4, 64: 65, 200: 600} {
		names, err := listed(t, func(cursor string) string {
			n, _ := strconv.Atoi(cursor)
			return fmt.Sprintf(`{"databases":[{"name":"x"}],"nextCursor":"%d"}`, n%period+1)
		})
		require.ErrorContains(t, err, "cursor")
		assert.Greater(t, len(names), period)
		assert.LessOrEqual(t, len(names), mostPages)
	}
}

func TestAllIsLazyAndCanBeStoppedAndRangedTwice(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		ctx, mc := t.Context(), w.loggedIn()
		for i := range 44 {
			name := fmt.Sprint("name-", i)
			createKey(t, mc, keyRequest())
			require.NoError(t, second(mc.Databases.Create(ctx, terrascale.CreateDatabaseRequest{Name: name, Region: "us-east"})))
			require.NoError(t, second(mc.Repositories.Create(ctx, w.DatabaseID, terrascale.CreateRepositoryRequest{Name: name, EntityName: "E"})))
		}
		checkAll(t, w, mc.APIKeys.All(ctx))
		checkAll(t, w, mc.Databases.All(ctx))
		checkAll(t, w, mc.Repositories.All(ctx, w.DatabaseID))

		first, err := mc.Databases.List(ctx, terrascale.ListOptions{PageSize: 40})
		require.NoError(t, err)
		rest, err := mc.Databases.List(ctx, terrascale.ListOptions{Cursor: first.NextCursor})
		require.NoError(t, err)
		assert.Len(t, first.Items, 40)
		assert.Len(t, rest.Items, 5)
		assert.Empty(t, rest.NextCursor)
	})
}

func checkAll[T any](t *testing.T, w *world, all iter.Seq2[T, error]) {
	t.Helper()
	before := w.count()
	for _, err := range all {
		require.NoError(t, err)
		break
	}
	assert.Equal(t, before+1, w.count())
	assert.Len(t, kit.Collect(t, all), 45)
	assert.Len(t, kit.Collect(t, all), 45)
	assert.Equal(t, before+7, w.count())
}
