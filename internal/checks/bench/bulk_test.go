package bench

import (
	"encoding/json"
	"fmt"
	"iter"
	"net/http"
	"runtime"
	"runtime/metrics"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale/database"
)

func customers(n int) iter.Seq2[database.Key, customer] {
	return func(yield func(database.Key, customer) bool) {
		value := sample()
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

func putSerially(b *testing.B, at endpoint, n int) {
	type entry struct {
		Operation string `json:"operation"`
		database.Key
		Data customer `json:"data"`
	}
	client := newStack(b, at, 0)
	var batch []entry
	for key, value := range customers(n) {
		if batch = append(batch, entry{"Put", key, value}); len(batch) == 25 {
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

// The server keeps nothing, so the heap is the client's. A longer run meets more
// garbage collections and so a higher peak; ten small jobs show how much higher.
func BenchmarkWriteThenScan(b *testing.B) {
	for _, c := range []struct{ jobs, items int }{{1, 100_000}, {1, 1_000_000}, {10, 100_000}} {
		b.Run(fmt.Sprintf("%dx%d", c.jobs, c.items), func(b *testing.B) {
			server := newCanned()
			server.scanPages = c.items / pageSize
			client := newItems(b, server.inMemory())
			defer watchHeap(b)()
			for b.Loop() {
				for range c.jobs {
					server.pagesScanned.Store(0)
					writeThenScan(b, client, c.items)
				}
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(c.jobs*c.items*b.N), "ns/item")
		})
	}
}

func writeThenScan(b *testing.B, client database.Collection[customer], items int) {
	write(b, client, items)
	scanned := 0
	for _, err := range client.Scan(b.Context(), database.Scan{PageSize: pageSize}) {
		if scanned++; err != nil {
			b.Fatal(err)
		}
	}
	require.Equal(b, items, scanned)
}

// watchHeap samples the heap's objects, garbage included, until report is called.
func watchHeap(b *testing.B) (report func()) {
	runtime.GC()
	runtime.GC() // the second empties the sync.Pools
	var peak uint64
	var watcher sync.WaitGroup
	stop := make(chan struct{})
	watcher.Go(func() {
		samples := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
		for tick := time.Tick(time.Millisecond); ; {
			metrics.Read(samples)
			peak = max(peak, samples[0].Value.Uint64())
			select {
			case <-tick:
			case <-stop:
				return
			}
		}
	})
	return func() {
		close(stop)
		watcher.Wait()
		b.ReportMetric(float64(peak)/(1<<20), "peak-MiB")
	}
}
