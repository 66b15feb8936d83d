package database

import (
	"context"
	"iter"

	"github.com/terrascale-go/terrascale/internal/jsonx"
)

// WriteReport accounts for every write taken from a bulk call's input: each is
// counted in Written or is in one of the lists. A key given twice is there twice.
type WriteReport struct {
	Written int
	// Failed were refused, by the SDK or the server.
	Failed []Failure
	// Unknown were sent, and may or may not have been applied.
	Unknown []Failure
	// NotSent were taken from the input before the job stopped.
	NotSent []Key
	// Stopped means that the job ended early, so the input may hold more.
	Stopped bool
}

// PutAll puts any number of items. See [Client.BatchWrite].
func (s Collection[T]) PutAll(ctx context.Context, items iter.Seq2[Key, T], opts ...BulkOption) (WriteReport, error) {
	return s.c.writeAll(ctx, "Items.PutAll", items == nil, opts, func(yield func(Write) bool) {
		var enc jsonx.Encoder
		var key Key
		var value T // one for all, since the encoder needs its address
		for key, value = range items {
			write := newWrite(actionPut, key, nil).withValue(&enc, &value)
			if !yield(write) {
				return
			}
		}
	})
}

// DeleteAll deletes any number of items. See [Client.BatchWrite].
func (s Collection[T]) DeleteAll(ctx context.Context, keys iter.Seq[Key], opts ...BulkOption) (WriteReport, error) {
	return s.c.writeAll(ctx, "Items.DeleteAll", keys == nil, opts, func(yield func(Write) bool) {
		for key := range keys {
			if !yield(Delete(key)) {
				return
			}
		}
	})
}

// BatchWrite applies any number of unconditional [Put] and [Delete] writes, in
// batches that run concurrently. It is not atomic. It reads its input as it goes,
// on the caller's goroutine, and sends what it has within 100 ms if the input goes
// quiet. It slows down under a rate limit. Of several writes to one key, the last
// in the input wins.
//
// The error is nil only if every write was applied, and the report says which
// weren't. The job goes on past a bad item or a failed request. It stops when
// ctx ends, when access is refused, or when requests keep failing. To fail from
// within the input, cancel ctx with the error as its cause, and return.
//
// POST /api/v1/databases/{databaseId}/items/batch/write
func (c *Client) BatchWrite(ctx context.Context, writes iter.Seq[Write], opts ...BulkOption) (WriteReport, error) {
	return c.writeAll(ctx, "BatchWrite", writes == nil, opts, writes)
}
