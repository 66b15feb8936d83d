// Package bench measures the SDK beside the clients that a Go user would write
// without it. docs/performance.md has the command and the figures.
package bench

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

const (
	pageSize  = 100
	itemsPath = "/api/v1/databases/bench/items"
)

// customer encodes to about 1 KB.
type customer struct {
	Name    string   `json:"name"`
	Email   string   `json:"email"`
	Age     int      `json:"age"`
	Active  bool     `json:"active"`
	Balance float64  `json:"balance"`
	Tags    []string `json:"tags"`
	Address struct {
		Street   string `json:"street"`
		City     string `json:"city"`
		Postcode string `json:"postcode"`
	} `json:"address"`
	Orders []order `json:"orders"`
	Notes  string  `json:"notes"`
}

type order struct {
	ID       string `json:"id"`
	Quantity int    `json:"quantity"`
	Cents    int64  `json:"cents"`
}

func sample() customer {
	c := customer{
		Name: "Sample Customer", Email: "customer@example.com", Age: 36, Active: true, Balance: 1234.56,
		Tags: []string{"newsletter", "wholesale", "priority", "beta"}, Notes: strings.Repeat("Deliver on weekdays only. ", 21),
	}
	c.Address.Street, c.Address.City, c.Address.Postcode = "12 Example Street", "Exampleton", "EX1 2AM"
	for i := range 5 {
		c.Orders = append(c.Orders, order{ID: fmt.Sprintf("order-%06d", i), Quantity: i + 1, Cents: 1999})
	}
	return c
}

// canned answers from prepared bytes, so that the client is what is measured.
type canned struct {
	item, items, entities, rows []byte
	refusal                     []byte // the answer to a batch write, if it isn't success

	tokenLife    time.Duration
	refreshDelay time.Duration
	writeDelay   time.Duration
	perSecond    int // the limit on batch writes, or 0
	scanPages    int
	store        func(body []byte) // may be nil

	refreshes, connections, pagesScanned atomic.Int64

	mu       sync.Mutex
	admitted map[int64]int // batch writes, by the second
}

func newCanned() *canned {
	data, _ := json.Marshal(sample())
	item := fmt.Sprintf(`{"pk":"customer#1","sk":"profile","data":%s,"createdAt":"2026-01-02T03:04:05Z","updatedAt":"2026-01-02T03:04:05Z"}`, data)
	return &canned{
		tokenLife: time.Hour, admitted: map[int64]int{}, item: []byte(item),
		items:    fmt.Appendf(nil, `{"count":%d,"items":[%s%s],"nextCursor":`, pageSize, strings.Repeat(item+",", pageSize-1), item),
		entities: page("entities", fmt.Sprintf(`{"id":"ent_1","data":%s,"createdAt":"2026-01-02T03:04:05Z","updatedAt":"2026-01-02T03:04:05Z"}`, data)),
		rows:     page("rows", string(data)),
	}
}

func page(name, value string) []byte {
	return fmt.Appendf(nil, `{%q:[%s%s]}`, name, strings.Repeat(value+",", pageSize-1), value)
}

const (
	entitiesPath = "/api/v1/repositories/bench"
	sqlPath      = "/databases/bench/sql/query"
	receipt      = `{"pk":"customer#1","sk":"profile","updatedAt":"2026-01-02T03:04:05Z"}`
)

// answer returns the response's body in parts, which spares a copy.
func (c *canned) answer(r *http.Request, header http.Header) (status int, parts [2][]byte) {
	header["Content-Type"] = []string{"application/json"}
	if r.Body != nil {
		defer r.Body.Close()
	}
	tokens := func() string {
		return fmt.Sprintf(`{"accessToken":"access-%d","refreshToken":"refresh","expiresIn":%d}`, c.refreshes.Load(), int(c.tokenLife.Seconds()))
	}
	switch path := r.URL.Path; {
	case path == "/auth/password":
		parts[0] = []byte(`{"status":"Success","authResponse":` + tokens() + `}`)
	case path == "/auth/refresh":
		time.Sleep(c.refreshDelay)
		c.refreshes.Add(1)
		parts[0] = []byte(tokens())
	case !strings.HasPrefix(r.Header.Get("Authorization"), "Bearer access-"):
		return http.StatusUnauthorized, parts
	case path == itemsPath+"/customer#1/profile":
		parts[0] = c.item
	case path == itemsPath:
		parts[0] = []byte(receipt)
	case path == entitiesPath:
		parts[0] = c.entities
	case path == sqlPath:
		parts[0] = c.rows
	case path == itemsPath+"/query":
		parts = [2][]byte{c.items, []byte("null}")}
	case path == itemsPath+"/scan":
		parts = [2][]byte{c.items, []byte("null}")}
		if page := c.pagesScanned.Add(1); page < int64(c.scanPages) {
			parts[1] = fmt.Appendf(nil, `"%d"}`, page)
		}
	case path == itemsPath+"/batch/write":
		return c.batchWrite(r, header)
	default:
		return http.StatusNotFound, parts
	}
	return http.StatusOK, parts
}

// batchWrite takes every batch to be full, as those of the benchmarks are.
func (c *canned) batchWrite(r *http.Request, header http.Header) (status int, parts [2][]byte) {
	admitted := c.admit()
	time.Sleep(c.writeDelay)
	if !admitted {
		header.Set("Retry-After", "1")
		header.Set("X-RateLimit-Limit", strconv.Itoa(c.perSecond))
		return http.StatusTooManyRequests, parts
	}
	if c.store != nil {
		body, _ := io.ReadAll(r.Body)
		c.store(body)
	}
	if parts[0] = c.refusal; c.refusal == nil {
		parts[0] = []byte(`{"successCount":25,"failedCount":0}`)
	}
	return http.StatusOK, parts
}

func (c *canned) admit() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now().Unix()
	if c.perSecond > 0 && c.admitted[now] == c.perSecond {
		return false
	}
	c.admitted[now]++
	return true
}

// steadyRate is the items taken in a second, leaving out the first and the last
// second: a whole allowance in a part of one would flatter the client.
func (c *canned) steadyRate() float64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	seconds, batches := slices.Sorted(maps.Keys(c.admitted)), 0
	first, last := seconds[0], seconds[len(seconds)-1]
	for second := first + 1; second < last; second++ {
		batches += c.admitted[second]
	}
	return float64(25*batches) / float64(last-first-1)
}

func (c *canned) RoundTrip(r *http.Request) (*http.Response, error) {
	header := http.Header{}
	status, parts := c.answer(r, header)
	// The struct hides MultiReader's WriteTo, which would cost a peer that drains the body 32 KB.
	body := struct{ io.Reader }{io.MultiReader(bytes.NewReader(parts[0]), bytes.NewReader(parts[1]))}
	return &http.Response{
		StatusCode: status, Header: header, Request: r, ContentLength: int64(len(parts[0]) + len(parts[1])),
		Body: io.NopCloser(body),
	}, nil
}

// endpoint is where a client sends. With no transport, it uses its default one.
type endpoint struct {
	url       string
	transport http.RoundTripper
}

func (c *canned) inMemory() endpoint { return endpoint{"http://127.0.0.1:0", c} }

func (c *canned) onLoopback(b *testing.B) endpoint {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		status, parts := c.answer(r, w.Header())
		w.WriteHeader(status)
		_, _ = w.Write(parts[0])
		_, _ = w.Write(parts[1])
	}))
	server.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateNew {
			c.connections.Add(1)
		}
	}
	server.Start()
	b.Cleanup(server.Close)
	return endpoint{url: server.URL}
}
