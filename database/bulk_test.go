package database_test

import (
	"context"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func accountedFor(r database.WriteReport) int {
	return r.Written + len(r.Failed) + len(r.Unknown) + len(r.NotSent)
}

func keysOf(failures []database.Failure) []key {
	var keys []key
	for _, f := range failures {
		keys = append(keys, f.Key)
	}
	return keys
}

func TestBulkCallsSplitByCount(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		ctx := t.Context()
		var progress []database.Progress
		report, err := w.records.PutAll(ctx, numbered(260), database.WithProgress(func(p database.Progress) { progress = append(progress, p) }))
		require.NoError(t, err)
		assert.Equal(t, database.WriteReport{Written: 260}, report)
		assert.Equal(t, 11, w.count())
		require.Len(t, progress, 11)
		assert.Equal(t, database.Progress{Done: 260, Settled: 260}, progress[10])

		report, err = w.records.DeleteAll(ctx, slices.Values(firstKeys(30)))
		require.NoError(t, err)
		assert.Equal(t, 30, report.Written)

		got, err := w.records.GetAll(ctx, append(firstKeys(260), nth(0), nth(100)))
		require.NoError(t, err)
		assert.Equal(t, 3, w.count(routeBatchGet))
		assert.Equal(t, firstKeys(30), got.Missing)
		require.Len(t, got.Items, 230)
		for i, item := range got.Items {
			assert.Equal(t, 30+i, item.Data.N)
		}

		before := w.count()
		require.NoError(t, second(w.records.PutAll(ctx, numbered(0))))
		require.NoError(t, second(w.records.GetAll(ctx, nil)))
		assert.Equal(t, before, w.count())
	})
}

func TestBulkCallsSplitByBytes(t *testing.T) {
	t.Parallel()
	inBubble(t, func(t *testing.T, w *world) {
		items := map[key]record{}
		for i := range 12 { // a control character takes six bytes in JSON
			items[key{PK: strings.Repeat("\x01", 60_000), SK: nth(i).SK}] = record{N: i}
		}
		require.NoError(t, second(w.records.PutAll(t.Context(), maps.All(items))))
		got, err := w.records.GetAll(t.Context(), slices.Collect(maps.Keys(items)))
		require.NoError(t, err)
		assert.Len(t, got.Items, 12)
		assert.Equal(t, 4, w.count())
	})
}

func TestBulkWritesStreamWithBoundedConcurrency(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		w.inject(routeBatchWrite, always, fault{Delay: time.Second})
		start, done, ahead := time.Now(), 0, 0
		_, err := w.records.PutAll(t.Context(), func(yield func(key, record) bool) {
			for k, r := range numbered(1000) {
				ahead = max(ahead, r.N-done)
				yield(k, r)
			}
		}, database.WithConcurrency(4), database.WithProgress(func(p database.Progress) { done = p.Done }))
		require.NoError(t, err)
		assert.Equal(t, 10*time.Second, time.Since(start), "40 requests, 4 at a time")
		assert.LessOrEqual(t, ahead, 5*25, "it holds the batches in flight and one more")
	})
}

func TestAPartialFailureIsAnErrorThatNamesItsKeys(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		w.answer(`{"successCount":1,"failedCount":1,"errors":[{"pk":"private","sk":null,"error":"Condition on private failed"}]}`)
		report, err := w.db.BatchWrite(t.Context(), slices.Values([]database.Write{
			database.Put(nth(1), record{Text: strings.Repeat("x", 400<<10)}),
			database.Put(nth(2), record{}, database.IfExists),
			database.Update(nth(3), record{}),
			{},
			database.Put(nth(4), record{}),
			database.Delete(key{PK: "private"}),
		}))
		require.ErrorContains(t, err, "1 of 6 writes applied, 5 failed")
		require.ErrorContains(t, err, "400 KiB")
		assert.Equal(t, []key{nth(1), nth(2), nth(3), {}, {PK: "private"}}, keysOf(report.Failed))
		require.ErrorIs(t, report.Failed[4].Err, terrascale.ErrConflict)
		require.ErrorContains(t, report.Failed[4].Err, "Condition on [redacted] failed")

		w.answer(`{"successCount":0,"failedCount":1,"errors":[{"pk":"a/b","error":"Throttled"}]}`)
		require.ErrorContains(t, w.records.Delete(t.Context(), key{PK: "a/b"}), "Throttled")
	})
}

func TestAnAnswerThatDoesntAddUpIsNoSuccess(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		for _, body := range []string{`{}`, `{"successCount":1,"failedCount":1}`, `{"successCount":2,"errors":[{"pk":"stranger"}]}`} {
			w.answer(body)
			report, err := w.records.PutAll(t.Context(), numbered(2))
			require.ErrorIs(t, err, terrascale.ErrOutcomeUnknown)
			assert.Equal(t, firstKeys(2), keysOf(report.Unknown))
		}
	})
}

func TestCancellationAccountsForEveryItemTaken(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		w.inject(routeBatchWrite, always, fault{Applied: true, Delay: time.Second})
		ctx, cancel := context.WithTimeout(t.Context(), 2500*time.Millisecond)
		defer cancel()
		taken := 0
		report, err := w.records.PutAll(ctx, func(yield func(key, record) bool) {
			for more := true; more; taken++ {
				more = yield(nth(taken), record{})
			}
		}, database.WithConcurrency(2))
		require.ErrorIs(t, err, context.DeadlineExceeded)
		assert.True(t, report.Stopped)
		assert.Equal(t, taken, accountedFor(report))
		assert.Equal(t, 100, report.Written)
		assert.Len(t, report.Unknown, 50)
		stored := w.contents()
		require.NotEmpty(t, report.NotSent)
		for _, k := range report.NotSent {
			assert.NotContains(t, stored, k)
		}

		report, err = w.records.PutAll(ctx, numbered(1))
		require.ErrorIs(t, err, context.DeadlineExceeded)
		assert.Equal(t, database.WriteReport{Stopped: true}, report)
	})
}

func TestAJobStopsOnlyWhereGoingOnIsPointless(t *testing.T) {
	for name, c := range map[string]struct {
		fault    fault
		requests int
		stopped  bool
	}{
		"access refused":     {fault{Status: 401}, 1, true},
		"service down":       {fault{Status: 503}, 8 * 4, true},
		"limited for a day":  {fault{Status: 429, RetryAfter: 24 * time.Hour}, 1, true},
		"every item refused": {fault{Status: 400}, 479, true},
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T, w *world) {
				w.inject("", always, c.fault)
				report, err := w.records.PutAll(t.Context(), numbered(500), database.WithConcurrency(1))
				assert.Equal(t, c.fault.Status, kit.ErrorAs[*terrascale.APIError](t, err).StatusCode)
				assert.Equal(t, c.requests, w.count())
				assert.Equal(t, c.stopped, report.Stopped)
				assert.Zero(t, report.Written)

				got, err := w.records.GetAll(t.Context(), append(firstKeys(2000), key{}), database.WithConcurrency(1))
				require.Error(t, err)
				assert.Equal(t, 2*c.requests, w.count())
				assert.Len(t, got.Failed, 2001)
				assert.Empty(t, got.Missing)
			})
		})
	}
}

func TestWritesToOneKeyApplyInInputOrder(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		w.inject(routeBatchWrite, 2, fault{Status: 503, Delay: time.Second})
		writes := []database.Write{database.Delete(nth(1))}
		for k, r := range numbered(60) {
			writes = append(writes, database.Put(k, r))
		}
		writes = append(writes, database.Put(nth(0), record{N: -1}), database.Delete(nth(30)), database.Delete(nth(59)))
		report, err := w.db.BatchWrite(t.Context(), slices.Values(writes))
		require.NoError(t, err)
		assert.Equal(t, 64, report.Written)
		stored := w.contents()
		assert.Len(t, stored, 58)
		assert.Equal(t, []int{-1, 1}, []int{stored[nth(0)], stored[nth(1)]})
	})
}

func TestUnprocessedKeysAreRetriedAndNeverMissing(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		ctx, slashed := t.Context(), key{PK: "a/b"}
		require.NoError(t, second(w.records.PutAll(ctx, numbered(10))))
		w.put(slashed, record{})
		w.inject(routeBatchGet, 5, fault{Unprocessed: 4})
		start := time.Now()
		got, err := w.records.GetAll(ctx, firstKeys(10))
		require.NoError(t, err)
		assert.Len(t, got.Items, 10)
		assert.Greater(t, time.Since(start), 500*time.Millisecond)

		w.answer(`{"items":[{"pk":"A/B","data":{}}]}`)
		err = second(w.records.Get(ctx, slashed))
		require.ErrorContains(t, err, "may exist")

		w.inject(routeBatchGet, always, fault{Unprocessed: 1})
		got, err = w.records.GetAll(ctx, firstKeys(10))
		require.ErrorContains(t, err, "unprocessed")
		assert.Equal(t, []key{nth(9)}, keysOf(got.Failed))
		assert.Empty(t, got.Missing)

		before := w.count()
		err = second(w.records.Get(ctx, slashed))
		require.ErrorContains(t, err, "unprocessed")
		require.NotErrorIs(t, err, terrascale.ErrNotFound)
		assert.Equal(t, before+7, w.count())
	})
}

func TestARateLimitedJobSlowsDownAndCompletes(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		w.SetRateLimit(2)
		records := database.Items[record](w.client(w.APIKey, terrascale.WithRetry(terrascale.RetryPolicy{})))
		require.NoError(t, second(records.PutAll(t.Context(), numbered(1000))))
		got, err := records.GetAll(t.Context(), firstKeys(1000))
		require.NoError(t, err)
		assert.Len(t, got.Items, 1000)
	})
}

func TestARateLimitDoesntHideAnEarlierUnknownOutcome(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		w.inject("", 1, fault{Applied: true, Drop: true})
		w.inject("", always, fault{Status: 429})
		report, err := w.records.PutAll(t.Context(), numbered(1))
		require.ErrorIs(t, err, terrascale.ErrRateLimited)
		assert.Equal(t, firstKeys(1), keysOf(report.Unknown))
	})
}

func TestTenThousandWritesUnderFaultsMatchAMap(t *testing.T) {
	for name, retries := range map[string]int{"default retries": 3, "no retries, so that the report names some": 0} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			inBubble(t, func(t *testing.T, w *world) { writeUnderFaults(t, w, retries) })
		})
	}
}

func writeUnderFaults(t *testing.T, w *world, retries int) {
	t.Helper()
	random, model := rand.New(rand.NewPCG(1, 1)), map[key]int{}
	writes := make([]database.Write, 10_000)
	for i := range writes {
		k := nth(random.IntN(4000))
		if writes[i], model[k] = database.Put(k, record{N: i}), i; random.IntN(5) == 0 {
			writes[i] = database.Delete(k)
			delete(model, k)
		}
	}
	var mu sync.Mutex
	w.SetRateLimit(20)
	w.InjectFunc(func(terrascaletest.Request) (f fault) {
		mu.Lock()
		defer mu.Unlock()
		if random.IntN(10) == 0 {
			f = []fault{{Status: 429}, {Status: 500}, {Status: 504, Applied: true}, {Drop: true}, {Drop: true, Applied: true}, {Truncate: true}}[random.IntN(6)]
		}
		f.Delay = time.Duration(random.IntN(40)) * time.Millisecond
		return f
	})

	db := w.client(w.APIKey, terrascale.WithRetry(terrascale.RetryPolicy{MaxRetries: retries}))
	report, err := db.BatchWrite(t.Context(), slices.Values(writes))
	named := slices.Concat(keysOf(report.Failed), keysOf(report.Unknown), report.NotSent)
	assert.Equal(t, len(named) > 0, err != nil)
	assert.Equal(t, len(writes), accountedFor(report))
	assert.Greater(t, report.Written, 8500)
	assert.True(t, retries > 0 || len(named) > 0)

	w.InjectFunc(nil)
	stored := w.contents()
	for _, k := range named {
		delete(stored, k)
		delete(model, k)
	}
	assert.Equal(t, model, stored)
}
