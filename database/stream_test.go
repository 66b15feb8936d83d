package database_test

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/internal/test/kit"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

type yield = func(key, record) bool

func TestAQuietInputIsSentAndASteadyOneFillsItsBatches(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		require.NoError(t, second(w.records.PutAll(t.Context(), func(yield yield) {
			for k, r := range numbered(128) {
				yield(k, r)
				if time.Sleep(80 * time.Millisecond); r.N == 2 || r.N == 27 {
					time.Sleep(20 * time.Millisecond)
					assert.Len(t, w.contents(), r.N+1)
				}
			}
		}, database.WithProgress(func(database.Progress) { time.Sleep(time.Second) }))))
		assert.Equal(t, 1+5, w.count(routeBatchWrite))

		require.NoError(t, second(w.records.PutAll(t.Context(), func(yield yield) {
			for i := range 30 {
				yield(nth(0), record{N: i})
				time.Sleep(50 * time.Millisecond)
			}
			assert.Equal(t, 24, w.contents()[nth(0)], "one key over and over")
		})))
	})
}

func TestAnInputThatEndsWithItsContextHasStopped(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		errRead := errors.New("line 7 is malformed")
		for _, items := range []int{0, 3} {
			ctx, cancel := context.WithCancelCause(t.Context())
			report, err := w.records.PutAll(ctx, func(yield yield) {
				numbered(items)(yield)
				time.Sleep(time.Second)
				cancel(errRead)
			})
			require.ErrorIs(t, err, errRead)
			require.ErrorIs(t, err, context.Canceled)
			assert.Equal(t, database.WriteReport{Written: items, Stopped: true}, report)
		}
	})
}

func TestNothingIsInFlightOnceAPanicHasUnwound(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		w.inject(routeBatchWrite, always, fault{Delay: time.Second})
		w.inject(routeBatchGet, always, fault{Delay: time.Second})
		panicky := database.WithProgress(func(database.Progress) { panic("boom") })
		for _, run := range []func(){
			func() {
				_, _ = w.records.PutAll(t.Context(), func(yield yield) { numbered(110)(yield); time.Sleep(time.Millisecond); panic("boom") })
			},
			func() { _, _ = w.records.PutAll(t.Context(), numbered(1000), panicky) },
			func() { _, _ = w.records.GetAll(t.Context(), firstKeys(3000), panicky) },
		} {
			assert.PanicsWithValue(t, "boom", run)
			before := w.Requests()
			time.Sleep(time.Minute)
			assert.Equal(t, before, w.Requests())
		}
	})
}

type explosive struct{}

func (*explosive) UnmarshalJSON([]byte) error { panic("boom") }

func (*explosive) RoundTrip(*http.Request) (*http.Response, error) { panic("boom") }

func TestAPanicOnAJobsGoroutineIsItsError(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		w.put(nth(0), record{})
		got, err := database.Items[explosive](w.db).GetAll(t.Context(), firstKeys(2))
		require.ErrorContains(t, err, "panicked: boom")
		assert.Len(t, got.Failed, 2)

		db := w.client(w.APIKey, terrascale.WithHTTPClient(&http.Client{Transport: new(explosive)}))
		report, err := database.Items[record](db).PutAll(t.Context(), numbered(2))
		require.ErrorContains(t, err, "panicked: boom")
		assert.Len(t, report.Unknown, 2)
	})
}

func TestSettledNeverPassesAnItemThatIsNeitherWrittenNorFailed(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		w.InjectFunc(func(r terrascaletest.Request) (f fault) {
			if strings.Contains(r.Body, `"sk":"30"`) {
				f.Delay = 10 * time.Second
			}
			return f
		})
		var last database.Progress
		watch := database.WithProgress(func(p database.Progress) {
			assert.GreaterOrEqual(t, p.Settled, last.Settled)
			if last = p; p.Done < 1000 {
				assert.LessOrEqual(t, p.Settled, 25)
			}
		})
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		require.Error(t, second(w.records.PutAll(ctx, numbered(1000), watch)))
		assert.Equal(t, database.Progress{Done: 975, Failed: 25, Settled: 25}, last)

		last = database.Progress{}
		require.Error(t, second(w.records.PutAll(t.Context(), func(yield yield) { numbered(1000)(yield); yield(key{}, record{}) }, watch)))
		assert.Equal(t, database.Progress{Done: 1000, Failed: 1, Settled: 1001}, last)

		last = database.Progress{}
		require.NoError(t, second(w.records.GetAll(t.Context(), append(firstKeys(1000), nth(0)), watch)))
		assert.Equal(t, database.Progress{Done: 1000, Settled: 1001}, last)
	})
}

func TestABatchThatIsTooLargeIsSplitAndTheSizeRemembered(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		refused := 0
		w.InjectFunc(func(r terrascaletest.Request) fault {
			if len(r.Body) <= 100_000 {
				return fault{}
			}
			refused++
			return fault{Status: http.StatusRequestEntityTooLarge, Body: "<html>"}
		})
		report, err := w.records.PutAll(t.Context(), func(yield yield) {
			for k := range numbered(100) {
				yield(k, record{Text: strings.Repeat("x", 10_000)})
			}
			yield(key{PK: "huge"}, record{Text: strings.Repeat("x", 100_000)})
		}, database.WithConcurrency(1))
		require.ErrorContains(t, err, "413")
		assert.Equal(t, []key{{PK: "huge"}}, keysOf(report.Failed))
		assert.Len(t, w.contents(), 100)
		assert.Equal(t, 2+1, refused)
	})
}

func TestAnItemThatSpoilsItsBatchFailsAlone(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		w.InjectFunc(func(r terrascaletest.Request) (f fault) {
			if strings.Contains(r.Body, `"sk":"7"`) {
				f.Status = http.StatusBadRequest
			}
			return f
		})
		report, err := w.records.PutAll(t.Context(), numbered(50))
		require.Error(t, err)
		assert.Equal(t, []key{nth(7)}, keysOf(report.Failed))
		got, err := w.records.GetAll(t.Context(), firstKeys(50))
		require.Error(t, err)
		assert.Equal(t, []key{nth(7)}, keysOf(got.Failed))
		assert.Len(t, got.Items, 49)
	})
}

func TestAnEndlessJobThatIsAlwaysRefusedStops(t *testing.T) {
	for _, concurrency := range []int{16, 256} {
		inBubble(t, func(t *testing.T, w *world) {
			w.inject("", always, fault{Status: http.StatusBadRequest, Delay: time.Second})
			report, err := w.records.PutAll(t.Context(), numbered(always), database.WithConcurrency(concurrency))
			require.ErrorContains(t, err, "400")
			assert.True(t, report.Stopped)
			assert.LessOrEqual(t, w.count(), 500)
		})
	}
}

func TestIteratorsAskForTheLargestPage(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		ctx, repo := t.Context(), database.Entities[record](w.db, w.RepositoryID)
		require.NoError(t, second(w.records.PutAll(ctx, numbered(200))))
		for _, r := range numbered(200) {
			require.NoError(t, second(repo.Create(ctx, r)))
		}
		before := w.count()
		assert.Equal(t, []int{200, 200, 200, 200}, []int{
			len(kit.Collect(t, w.records.Scan(ctx, database.Scan{}))), len(kit.Collect(t, w.records.Query(ctx, database.Query{PartitionKey: "p"}))),
			len(kit.Collect(t, repo.All(ctx))), len(kit.Collect(t, repo.Query(ctx, database.EntityQuery{}))),
		})
		assert.Equal(t, before+4*2, w.count())
	})
}

func TestOneRequestAtATimeKeepsTheInputsOrder(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		require.NoError(t, second(w.records.PutAll(t.Context(), numbered(1000), database.WithConcurrency(1))))
		require.Equal(t, 40, w.count())
		for i, r := range w.Requests() {
			assert.Contains(t, r.Body, `"sk":"`+nth(25*i).SK+`"`)
		}
	})
}
