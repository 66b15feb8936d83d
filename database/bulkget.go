package database

import (
	"context"
	"fmt"

	"github.com/terrascale-go/terrascale/internal/operr"
)

// GetReport accounts for every key given to GetAll, once each and in the order given.
type GetReport[T any] struct {
	Items []Item[T]
	// Missing surely have no item.
	Missing []Key
	// Failed couldn't be read or decoded, and may exist.
	Failed []Failure
}

// GetAll reads any number of items, in batches that run concurrently. A missing
// item is no error; a key in the report's Failed is. It slows down under a rate
// limit, and stops as [Client.BatchWrite] does.
//
// POST /api/v1/databases/{databaseId}/items/batch/get
func (s Collection[T]) GetAll(ctx context.Context, keys []Key, opts ...BulkOption) (GetReport[T], error) {
	const operation = "Items.GetAll"
	j, err := newJob(opts)
	if err != nil {
		return GetReport[T]{}, operr.Wrap(operation, err)
	}
	results := make(map[Key]lookup[T], len(keys))
	record := func(key Key, l lookup[T]) {
		if results[key] = l; l.err == nil {
			j.progress.Done++
		} else {
			j.progress.Failed++
		}
	}
	for _, chunk := range splitKeys(keys, func(key Key, err error) { record(key, lookup[T]{err: err}) }) {
		started := j.start(ctx, func() bool { return false }, func() func() {
			var requestErr error
			found := s.getBatch(ctx, operation, chunk, func(send func() error) error {
				requestErr = j.patiently(ctx, send)
				return requestErr
			})
			return func() {
				j.note(requestErr)
				for i, key := range chunk {
					record(key, found[i])
				}
			}
		})
		if !started {
			err := fmt.Errorf("%w: %w", errNotSent, j.stop)
			for _, key := range chunk {
				record(key, lookup[T]{err: err})
			}
		}
	}
	j.drain()

	report := inOrder(keys, results)
	if len(report.Failed) == 0 {
		return report, nil
	}
	text := fmt.Sprintf("%d of %d keys failed", j.progress.Failed, j.progress.Failed+j.progress.Done)
	return report, operr.Wrap(operation, summary(text, j.stop, report.Failed))
}

// splitKeys puts each valid key in one chunk, once.
func splitKeys(keys []Key, refuse func(Key, error)) [][]Key {
	var chunks [][]Key
	seen, bytes := make(map[Key]bool, len(keys)), 0
	for _, key := range keys {
		if seen[key] {
			continue
		}
		seen[key] = true
		if err := key.check(); err != nil {
			refuse(key, err)
			continue
		}
		size := wireBytes(key, nil)
		if bytes += size; len(chunks) == 0 || len(chunks[len(chunks)-1]) == maxReads || bytes > maxBatchBytes {
			chunks, bytes = append(chunks, nil), size
		}
		chunks[len(chunks)-1] = append(chunks[len(chunks)-1], key)
	}
	return chunks
}

// inOrder empties results into a report.
func inOrder[T any](keys []Key, results map[Key]lookup[T]) GetReport[T] {
	var report GetReport[T]
	for _, key := range keys {
		switch l, first := results[key]; {
		case !first:
		case l.err != nil:
			report.Failed = append(report.Failed, Failure{key, l.err})
		case l.missing:
			report.Missing = append(report.Missing, key)
		default:
			report.Items = append(report.Items, l.item)
		}
		delete(results, key)
	}
	return report
}
