package bench

import (
	"encoding/json"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale/database"
)

func profileKey() database.Key { return database.Key{PK: "customer#1", SK: "profile"} }

// baseline is the time of a benchmark's first case, which the others are set against.
type baseline float64

func (base *baseline) compare(b *testing.B) {
	each := b.Elapsed().Seconds() / float64(b.N)
	if *base == 0 {
		*base = baseline(each)
	}
	b.ReportMetric(each/float64(*base), "×time")
}

// race also times floor, the JSON work alone with encoding/json, unless that is nil.
func race(b *testing.B, all []contender, floor func() error, work func(*testing.B, contender)) {
	var base baseline
	for _, c := range all {
		b.Run(c.name, func(b *testing.B) {
			b.ReportAllocs()
			work(b, c)
			base.compare(b)
		})
	}
	if floor != nil {
		base.run(b, "json-alone", floor)
	}
}

func (base *baseline) run(b *testing.B, name string, work func() error) {
	b.Run(name, func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			if err := work(); err != nil {
				b.Fatal(err)
			}
		}
		base.compare(b)
	})
}

func decoding[T any](body []byte) func() error {
	return func() error { return json.Unmarshal(body, new(T)) }
}

func BenchmarkGet(b *testing.B) {
	race(b, contenders(), decoding[wireItem](newCanned().item), func(b *testing.B, c contender) {
		client, ctx := c.open(b, newCanned().inMemory()), b.Context()
		var got customer
		var err error
		for b.Loop() {
			if got, err = client.get(ctx, profileKey()); err != nil {
				b.Fatal(err)
			}
		}
		require.Equal(b, sample(), got)
	})
}

func BenchmarkQueryPage(b *testing.B) {
	race(b, contenders(), decoding[wirePage](append(newCanned().items, "null}"...)), func(b *testing.B, c contender) {
		client, ctx := c.open(b, newCanned().inMemory()), b.Context()
		var count int
		var last customer
		var err error
		for b.Loop() {
			if count, last, err = client.query(ctx, "customer#1"); err != nil {
				b.Fatal(err)
			}
		}
		require.Equal(b, pageSize, count)
		require.Equal(b, sample(), last)
	})
}

// Each round begins with a new client and server, and so with no connections.
func BenchmarkLoopback(b *testing.B) {
	const goroutines, gets = 64, 19_200
	pooled := contender{"oauth2+retryablehttp+pool", func(b *testing.B, at endpoint) reader { return newStack(b, at, 256) }}
	race(b, append(contenders(), pooled), nil, func(b *testing.B, c contender) {
		var connections int64
		for b.Loop() {
			server := newCanned()
			client := c.open(b, server.onLoopback(b))
			var workers sync.WaitGroup
			for range goroutines {
				workers.Go(func() {
					for range gets / goroutines {
						if got, err := client.get(b.Context(), profileKey()); !assert.NoError(b, err) || !assert.Positive(b, got.Age) {
							return
						}
					}
				})
			}
			workers.Wait()
			connections = max(connections, server.connections.Load())
		}
		b.ReportMetric(float64(gets*b.N)/b.Elapsed().Seconds(), "gets/s")
		b.ReportMetric(float64(connections), "connections")
	})
}
