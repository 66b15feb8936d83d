package database

import (
	"context"
	"fmt"

	"github.com/terrascale-go/terrascale/internal/auth"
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
	defer j.shutdown()
	ctx = auth.WithPin(ctx)
	results := make(map[Key]getResult[T], len(keys))
	record := func(key Key, result getResult[T]) {
		results[key] = result
		if result.err == nil {
			j.progress.Done++
		} else {
			j.progress.Failed++
		}
	}
	chunks := splitKeys(keys, func(key Key, err error) { record(key, getResult[T]{err: err}) })
	for i, chunk := range chunks {
		j.unfinished = append(j.unfinished, chunk.first)
		j.consumed = len(keys)
		if i+1 < len(chunks) {
			j.consumed = chunks[i+1].first
		}
		j.start(ctx, s.newGetTask(ctx, j, operation, chunk, record))
		j.collect(j.concurrency)
	}
	j.collectAll()
	j.consumed = len(keys)
	j.reportProgress()

	report := newGetReport(keys, results)
	if len(report.Failed) == 0 {
		return report, nil
	}
	text := fmt.Sprintf("%d of %d keys failed", j.progress.Failed, j.progress.Failed+j.progress.Done)
	return report, operr.Wrap(operation, bulkError(text, j.sender.stopCauses(ctx), report.Failed))
}

func (s Collection[T]) newGetTask(ctx context.Context, j *job, operation string, c chunk, record func(Key, getResult[T])) *task {
	results := make([]getResult[T], len(c.keys))
	t := &task{first: c.first, errs: make([]error, len(c.keys))}
	t.size = func(i int) int { return maxWireBytes(c.keys[i], nil) }
	t.send = func(lo, hi int) (requestErr error) {
		retry := func(send func() error) error {
			requestErr = j.sender.retryOnRateLimit(ctx, send)
			return requestErr
		}
		copy(results[lo:hi], s.getBatch(ctx, operation, c.keys[lo:hi], retry))
		for i := lo; i < hi; i++ {
			t.errs[i] = results[i].err
		}
		return requestErr
	}
	t.record = func() {
		for i, key := range c.keys {
			// A key that was answered stays so if a later request for the others failed.
			result := results[i]
			answered := result.item.Key != (Key{}) || result.missing
			if !answered {
				result.err = t.errs[i]
			}
			record(key, result)
		}
	}
	return t
}

// chunk is the keys of one request.
type chunk struct {
	first int // its first key's position in the input
	keys  []Key
}

// splitKeys puts each valid key in one chunk, once.
func splitKeys(keys []Key, refuse func(Key, error)) []chunk {
	var chunks []chunk
	seen := make(map[Key]bool, len(keys))
	chunkBytes := 0
	for i, key := range keys {
		if seen[key] {
			continue
		}
		seen[key] = true
		if err := key.check(); err != nil {
			refuse(key, err)
			continue
		}
		size := maxWireBytes(key, nil)
		hasRoom := len(chunks) > 0 && len(chunks[len(chunks)-1].keys) < maxReads && chunkBytes+size <= maxBatchBytes
		if !hasRoom {
			chunks = append(chunks, chunk{first: i})
			chunkBytes = 0
		}
		chunkBytes += size
		last := &chunks[len(chunks)-1]
		last.keys = append(last.keys, key)
	}
	return chunks
}

// newGetReport empties results into a report.
func newGetReport[T any](keys []Key, results map[Key]getResult[T]) GetReport[T] {
	var report GetReport[T]
	for _, key := range keys {
		result, ok := results[key]
		if !ok {
			continue // The key is a repeat.
		}
		switch {
		case result.err != nil:
			report.Failed = append(report.Failed, Failure{key, result.err})
		case result.missing:
			report.Missing = append(report.Missing, key)
		default:
			report.Items = append(report.Items, result.item)
		}
		delete(results, key)
	}
	return report
}
