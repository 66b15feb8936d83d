// Package values tries many Go types on every way of reading and writing. Each type
// instantiates package database anew, which is too slow to compile for its own tests.
package values

import (
	"net/http"
	"testing"

	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/internal/test/kit"
)

type key = database.Key

type record struct {
	N    int    `json:"n"`
	Text string `json:"text,omitempty"`
}

func TestMain(m *testing.M) { kit.Main(m) }

// world is a server with a client for one empty database.
type world struct {
	*kit.World
	t  *testing.T
	db *database.Client
}

// inBubble runs test in virtual time, where time.Sleep takes none.
func inBubble(t *testing.T, test func(*testing.T, *world)) {
	t.Helper()
	kit.InBubble(t, func(t *testing.T, w *kit.World) {
		test(t, &world{World: w, t: t, db: w.Database(w.APIKey)})
	})
}

// answer makes body the response to the next request.
func (w *world) answer(body string) { w.Fail("", 1, kit.Fault{Status: http.StatusOK, Body: body}) }

func (w *world) lastBody() string { return w.Requests()[w.Count()-1].Body }

func itemKey() key { return key{PK: "p", SK: "1"} }

func second[T any](_ T, err error) error { return err }
