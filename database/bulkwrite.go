package database

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/operr"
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
		for key, value := range items {
			if !yield(Put(key, value)) {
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
// batches that run concurrently. It is not atomic. It reads its input as it
// goes, and slows down under a rate limit. Of several writes to one key, the
// last in the input wins.
//
// The error is nil only if every write was applied, and the report says which
// weren't. The job goes on past a bad item or a failed request. It stops when
// ctx ends, when access is refused, or when requests keep failing.
//
// POST /api/v1/databases/{databaseId}/items/batch/write
func (c *Client) BatchWrite(ctx context.Context, writes iter.Seq[Write], opts ...BulkOption) (WriteReport, error) {
	return c.writeAll(ctx, "BatchWrite", writes == nil, opts, writes)
}

// batch is one request's writes. A server needn't keep order within a request,
// so a later write to a key takes the earlier one's place and speaks for both.
type batch struct {
	writes []Write
	counts []int
	index  map[Key]int
	bytes  int
}

func (b *batch) add(w Write) bool {
	i, again := b.index[w.key]
	size := b.bytes + wireBytes(w.key, w.data)
	if len(b.writes) > 0 && (size > maxBatchBytes || !again && len(b.writes) == maxWrites) {
		return false
	}
	if b.bytes = size; again {
		b.writes[i] = w
		b.counts[i]++
		return true
	}
	b.index[w.key] = len(b.writes)
	b.writes, b.counts = append(b.writes, w), append(b.counts, 1)
	return true
}

func newBatch() *batch { return &batch{index: make(map[Key]int, maxWrites)} }

// writer is a bulk write under way.
type writer struct {
	*job
	client    *Client
	operation string
	report    WriteReport
	inFlight  map[Key]bool
}

func (c *Client) writeAll(ctx context.Context, operation string, noInput bool, opts []BulkOption, writes iter.Seq[Write]) (WriteReport, error) {
	j, err := newJob(opts)
	if noInput {
		err = invalid("the input is nil")
	}
	if err = cmp.Or(err, operr.Ended(ctx)); err != nil {
		return WriteReport{Stopped: true}, operr.Wrap(operation, err)
	}
	w := &writer{job: j, client: c, operation: operation, inFlight: map[Key]bool{}}
	next := newBatch()
	for write := range writes {
		if err := write.checkForBatch(); err != nil {
			w.record(ctx, write.key, 1, err)
		} else if !next.add(write) {
			w.send(ctx, next)
			next = newBatch()
			next.add(write)
		}
		if w.report.Stopped = j.stopped(ctx); w.report.Stopped {
			break
		}
	}
	w.send(ctx, next)
	j.drain()

	r := w.report
	bad := len(r.Failed) + len(r.Unknown) + len(r.NotSent)
	if bad == 0 && !r.Stopped {
		return r, nil
	}
	j.stopped(ctx)
	text := fmt.Sprintf("%d of %d writes applied, %d failed, %d unknown, %d not sent",
		r.Written, r.Written+bad, len(r.Failed), len(r.Unknown), len(r.NotSent))
	return r, operr.Wrap(operation, summary(text, j.stop, r.Failed, r.Unknown))
}

func (w Write) checkForBatch() error {
	if err := w.check(); err != nil {
		return err
	}
	if w.condition != "" || w.action == actionUpdate {
		return invalid("a batch takes no Update and no condition; use TransactWrite")
	}
	return nil
}

// send starts b once no earlier batch, with all its retries, holds one of its keys.
func (w *writer) send(ctx context.Context, b *batch) {
	if len(b.writes) == 0 {
		return
	}
	overlaps := func() bool {
		for key := range b.index {
			if w.inFlight[key] {
				return true
			}
		}
		return false
	}
	started := w.start(ctx, overlaps, func() func() {
		var errs []error
		err := w.patiently(ctx, func() (err error) {
			errs, err = w.client.writeBatch(ctx, w.operation, b.writes)
			return err
		})
		return func() { w.finish(ctx, b, errs, err) }
	})
	for i, write := range b.writes {
		if started {
			w.inFlight[write.key] = true
		} else {
			w.record(ctx, write.key, b.counts[i], errNotSent)
		}
	}
}

func (w *writer) finish(ctx context.Context, b *batch, errs []error, requestErr error) {
	w.note(requestErr)
	for i, write := range b.writes {
		err := requestErr
		if err == nil {
			err = errs[i]
		}
		delete(w.inFlight, write.key)
		w.record(ctx, write.key, b.counts[i], err)
	}
}

var errNotSent = errors.New("not sent")

func (w *writer) record(ctx context.Context, key Key, count int, err error) {
	r := &w.report
	for range count {
		switch {
		case err == nil:
			r.Written++
		case errors.Is(err, terrascale.ErrOutcomeUnknown):
			r.Unknown = append(r.Unknown, Failure{key, err})
		case errors.Is(err, errNotSent), ctx.Err() != nil && errors.Is(err, ctx.Err()):
			r.NotSent = append(r.NotSent, key)
		default:
			r.Failed = append(r.Failed, Failure{key, err})
		}
	}
	w.progress = Progress{Done: r.Written, Failed: len(r.Failed) + len(r.Unknown) + len(r.NotSent)}
}
