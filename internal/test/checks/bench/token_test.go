package bench

import (
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func BenchmarkFreshToken(b *testing.B) {
	b.Run("oauth2", func(b *testing.B) {
		source := newTokenSource(b, newCanned().inMemory())
		inParallel(b, func() error { _, err := source.Token(); return err })
	})
	b.Run("terrascale", func(b *testing.B) {
		mc, ctx := newSession(b, newCanned().inMemory()), b.Context()
		inParallel(b, func() error { _, err := mc.Token(ctx); return err })
	})
}

func inParallel(b *testing.B, token func() error) {
	defer runtime.SetMutexProfileFraction(runtime.SetMutexProfileFraction(1))
	before := contentions()
	b.ReportAllocs()
	b.SetParallelism(8)
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			if err := token(); err != nil {
				b.Error(err)
				return
			}
		}
	})
	b.StopTimer()
	b.ReportMetric(float64(contentions()-before), "contended-locks")
}

// contentions counts the waits for a lock that the mutex profile has seen,
// apart from those inside the runtime's scheduler.
func contentions() (count int64) {
	records := make([]runtime.BlockProfileRecord, 1000)
	n, _ := runtime.MutexProfile(records)
	for _, record := range records[:n] {
		if frame, _ := runtime.CallersFrames(record.Stack()).Next(); !strings.HasPrefix(frame.Function, "runtime.") {
			count += record.Count
		}
	}
	return count
}

// Tokens live for 2 s here, and both clients renew them after 1 s.
func BenchmarkRenewal(b *testing.B) {
	const refreshDelay = 200 * time.Millisecond
	for _, c := range contenders()[:2] {
		b.Run(c.name, func(b *testing.B) {
			server := newCanned()
			server.tokenLife, server.refreshDelay = 2*time.Second, refreshDelay
			client := c.open(b, server.inMemory())
			before := server.refreshes.Load()
			var mu sync.Mutex
			var calls []time.Duration
			for b.Loop() {
				var workers sync.WaitGroup
				end := time.Now().Add(3 * time.Second)
				for range 16 {
					workers.Go(func() {
						for ; time.Now().Before(end); time.Sleep(time.Millisecond) {
							start := time.Now()
							_, err := client.get(b.Context(), profileKey())
							took := time.Since(start)
							if err != nil {
								b.Error(err)
								return
							}
							mu.Lock()
							calls = append(calls, took)
							mu.Unlock()
						}
					})
				}
				workers.Wait()
			}
			require.Greater(b, server.refreshes.Load(), before)
			slices.Sort(calls)
			quick, _ := slices.BinarySearch(calls, refreshDelay/2)
			b.ReportMetric(float64(server.refreshes.Load()-before), "refreshes")
			b.ReportMetric(float64(len(calls)-quick), "calls-over-100ms")
			b.ReportMetric(calls[len(calls)-1].Seconds()*1000, "slowest-ms")
		})
	}
}
