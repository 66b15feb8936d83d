package bench

import (
	"encoding/json"
	"iter"
	"net/http"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale/database"
)

func customers(n int) iter.Seq2[database.Key, customer] { return copies(sample(), n) }

func copies(value customer, n int) iter.Seq2[database.Key, customer] {
	return func(yield func(database.Key, customer) bool) {
		for i := range n {
			if !yield(database.Key{PK: "customer#" + strconv.Itoa(i), SK: "profile"}, value) {
				return
			}
		}
	}
}

func write(b *testing.B, client database.Collection[customer], n int) {
	report, err := client.PutAll(b.Context(), customers(n))
	require.NoError(b, err)
	require.Equal(b, n, report.Written)
}

func putAll(b *testing.B, at endpoint, n int) { write(b, newItems(b, at), n) }

type entry struct {
	Operation string `json:"operation,omitempty"`
	database.Key
	Data customer `json:"data"`
}

func putSerially(b *testing.B, at endpoint, n int) {
	putInBatches(b, newStack(b, at, 0), customers(n))
}

func putInBatches(b *testing.B, client byHand, items iter.Seq2[database.Key, customer]) {
	var batch []entry
	for key, value := range items {
		batch = append(batch, entry{"Put", key, value})
		if len(batch) == 25 {
			var reply struct{ SuccessCount int }
			require.NoError(b, client.do(b.Context(), http.MethodPost, itemsPath+"/batch/write", map[string][]entry{"items": batch}, &reply))
			require.Equal(b, len(batch), reply.SuccessCount)
			batch = batch[:0]
		}
	}
}

func BenchmarkBulkWrite(b *testing.B) {
	const items = 20_000
	var base baseline
	for _, c := range []struct {
		name      string
		put       func(*testing.B, endpoint, int)
		perSecond int
	}{{"serial", putSerially, 0}, {"terrascale", putAll, 0}, {"terrascale-limited", putAll, 100}} {
		b.Run(c.name, func(b *testing.B) {
			var server *canned
			for b.Loop() {
				bodies := make(chan []byte, items)
				server = newCanned()
				server.writeDelay, server.perSecond = 20*time.Millisecond, c.perSecond
				server.store = func(body []byte) { bodies <- body }
				c.put(b, server.onLoopback(b), items)
				b.StopTimer()
				close(bodies)
				require.Equal(b, items, distinctKeys(b, bodies), "items that the server took")
				b.StartTimer()
			}
			base.compare(b)
			b.ReportMetric(float64(items*b.N)/b.Elapsed().Seconds(), "items/s")
			if c.perSecond > 0 {
				b.ReportMetric(server.steadyRate(), "steady-items/s")
			}
		})
	}
}

func distinctKeys(b *testing.B, bodies <-chan []byte) int {
	keys := map[database.Key]bool{}
	for body := range bodies {
		var batch struct{ Items []database.Key }
		require.NoError(b, json.Unmarshal(body, &batch))
		for _, key := range batch.Items {
			keys[key] = true
		}
	}
	return len(keys)
}

// The server keeps nothing, so the heap is the client's. It is the mean of 100
// collections spread over the job, since one alone depends on the batches in flight.
func BenchmarkWriteThenScan(b *testing.B) {
	for _, items := range []int{100_000, 1_000_000} {
		b.Run(strconv.Itoa(items), func(b *testing.B) {
			server := newCanned()
			server.scanPages = items / pageSize
			client := newItems(b, server.inMemory())
			var seen int
			var sum float64
			step := func() {
				seen++
				if seen%(items/50) == 0 {
					sum += liveHeap()
				}
			}
			for b.Loop() {
				server.pagesScanned.Store(0)
				_, err := client.PutAll(b.Context(), func(yield func(database.Key, customer) bool) {
					for key, value := range customers(items) {
						step()
						if !yield(key, value) {
							return
						}
					}
				})
				require.NoError(b, err)
				for _, err := range client.Scan(b.Context(), database.Scan{}) {
					step()
					if err != nil {
						b.Fatal(err)
					}
				}
			}
			require.Equal(b, 2*items*b.N, seen)
			b.ReportMetric(sum/float64(100*b.N)/(1<<20), "live-MiB")
		})
	}
}
