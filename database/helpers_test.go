package database_test

import (
	"iter"
	"net/http"
	"strconv"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

const (
	itemsPath       = "/api/v1/databases/{databaseId}/items"
	routePut        = "PUT " + itemsPath
	routeQuery      = "POST " + itemsPath + "/query"
	routeBatchWrite = "POST " + itemsPath + "/batch/write"
	routeBatchGet   = "POST " + itemsPath + "/batch/get"
	routeTransact   = "POST " + itemsPath + "/transact/write"

	always = 1 << 30
)

type (
	fault = terrascaletest.Fault
	key   = database.Key
)

type record struct {
	N    int    `json:"n"`
	Text string `json:"text,omitempty"`
}

func TestMain(m *testing.M) { kit.Main(m) }

// world is a server with a client for one empty database.
type world struct {
	*terrascaletest.Server
	terrascaletest.Fixture
	t       *testing.T
	db      *database.Client
	records database.Collection[record]
}

func newWorld(t *testing.T, server *terrascaletest.Server) *world {
	t.Helper()
	t.Cleanup(server.Close)
	w := &world{Server: server, Fixture: server.Seed(), t: t}
	w.db = w.client(w.APIKey)
	w.records = database.Items[record](w.db)
	return w
}

// inBubble runs test in virtual time, where time.Sleep takes none.
func inBubble(t *testing.T, test func(*testing.T, *world)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(t, newWorld(t, terrascaletest.InMemory())) })
}

func (w *world) client(apiKey string, opts ...terrascale.Option) *database.Client {
	w.t.Helper()
	db, err := database.New(apiKey, w.DatabaseID, w.Options(opts...)...)
	require.NoError(w.t, err)
	return db
}

func (w *world) inject(route string, times int, f fault) {
	w.t.Helper()
	require.NoError(w.t, w.Inject(route, times, f))
}

// answer makes body the response to the next request.
func (w *world) answer(body string) { w.inject("", 1, fault{Status: http.StatusOK, Body: body}) }

func (w *world) count(routes ...string) int { return len(w.Requests(routes...)) }

func (w *world) lastBody() string { return w.Requests()[w.count()-1].Body }

func (w *world) put(k key, value any) {
	w.t.Helper()
	require.NoError(w.t, second(database.Items[any](w.db).Put(w.t.Context(), k, value)))
}

// contents is all that the database holds.
func (w *world) contents() map[key]int {
	w.t.Helper()
	all := map[key]int{}
	for _, item := range kit.Collect(w.t, w.records.Scan(w.t.Context(), database.Scan{PageSize: 1000})) {
		all[item.Key] = item.Data.N
	}
	return all
}

func nth(n int) key { return key{PK: "p", SK: strconv.Itoa(n)} }

// numbered yields n records under different keys.
func numbered(n int) iter.Seq2[key, record] {
	return func(yield func(key, record) bool) {
		for i := range n {
			if !yield(nth(i), record{N: i}) {
				return
			}
		}
	}
}

func firstKeys(n int) []key {
	keys := make([]key, n)
	for i := range keys {
		keys[i] = nth(i)
	}
	return keys
}

func second[T any](_ T, err error) error { return err }
