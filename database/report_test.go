package database_test

import (
	"context"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

func TestAWriteRefusedAfterAnAttemptInDoubtIsUnknown(t *testing.T) {
	for name, between := range map[string][]fault{
		"at once": nil, "after a new key": {{Status: 401}}, "after a long rate limit": {{Status: 429, RetryAfter: time.Minute}},
	} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T, w *world) {
				db := w.client("", terrascale.WithAPIKeyFrom(func(context.Context) (string, error) {
					return w.AddAPIKey(w.Account.OrganizationID, terrascale.ScopeAll)
				}))
				refusal := fault{Status: 200, Body: `{"successCount":1,"failedCount":1,"errors":[{"pk":"p","sk":"1","error":"no"}]}`}
				for _, f := range slices.Concat([]fault{{Applied: true, Drop: true}}, between, []fault{refusal}) {
					w.inject(routeBatchWrite, 1, f)
				}
				report, err := database.Items[record](db).PutAll(t.Context(), numbered(2))
				require.ErrorIs(t, err, terrascale.ErrOutcomeUnknown)
				assert.Equal(t, []int{1, 0, 1}, []int{report.Written, len(report.Failed), len(report.Unknown)})
			})
		})
	}
}

func TestAFailingInputIsNamedOnce(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		ctx, fail := context.WithCancelCause(t.Context())
		_, err := w.records.PutAll(ctx, func(func(key, record) bool) { fail(io.ErrUnexpectedEOF) })
		require.ErrorIs(t, err, io.ErrUnexpectedEOF)
		assert.Equal(t, 1, strings.Count(err.Error(), "stopped by"), err)
	})
}

func TestABatchInDoubtIsntSplit(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		w.inject(routeBatchWrite, 1, fault{Applied: true, Drop: true})
		w.inject(routeBatchWrite, always, fault{Status: 400})
		report, _ := w.records.PutAll(t.Context(), numbered(4))
		assert.Len(t, report.Unknown, 4)
		assert.Equal(t, 2, w.count(routeBatchWrite))
	})
}

func TestTheLastOfThreeWritesToAKeyWins(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		// The second is still under way when the first has been collected, and the third comes.
		w.inject(routeBatchWrite, 1, fault{Delay: 2 * time.Second})
		w.inject(routeBatchWrite, 1, fault{Delay: 10 * time.Second})
		_, err := w.records.PutAll(t.Context(), func(yield func(key, record) bool) {
			for n, pause := range []time.Duration{time.Second, 2 * time.Second, 0} {
				yield(nth(1), record{N: n + 1})
				time.Sleep(pause)
			}
		})
		require.NoError(t, err)
		assert.Equal(t, map[key]int{nth(1): 3}, w.contents())
	})
}

func TestSettledStopsAtTheFirstBatchThatWasCutOff(t *testing.T) {
	inBubble(t, func(t *testing.T, w *world) {
		// The second batch stops the job, and the fourth is cut off after it.
		w.InjectFunc(func(r terrascaletest.Request) fault {
			switch {
			case strings.Contains(r.Body, `"sk":"25"`):
				return fault{Status: 403, Delay: time.Second}
			case strings.Contains(r.Body, `"sk":"75"`):
				return fault{Status: 403, Delay: 2 * time.Second}
			}
			return fault{}
		})
		var last database.Progress
		_, err := w.records.PutAll(t.Context(), numbered(100), database.WithProgress(func(p database.Progress) { last = p }))
		require.ErrorIs(t, err, terrascale.ErrForbidden)
		assert.Equal(t, database.Progress{Done: 50, Failed: 50, Settled: 25}, last)
	})
}
