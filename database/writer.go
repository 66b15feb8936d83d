package database

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"iter"
	"sync"
	"time"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/auth"
	"github.com/terrascale-go/terrascale/internal/jsonx"
	"github.com/terrascale-go/terrascale/internal/operr"
)

// flushDelay is how long the input may be quiet before a batch is sent unfilled.
const flushDelay = 90 * time.Millisecond

// batch is one request's writes. A server needn't keep order within a request,
// so a later write to a key takes the earlier one's place and speaks for both.
type batch struct {
	first    int
	created  time.Time
	consumed int
	writes   []Write
	hashes   [maxWrites]uint64 // of their keys
	counts   [maxWrites]int
	bytes    int
	body     []byte // every write that was taken, as on the wire
}

// add copies w's data, which the input may go on to overwrite, straight into the body.
func (b *batch) add(w *Write, hash uint64) {
	b.body = w.appendTo(b.body, "operation")
	if end := len(b.body) - 1; w.data != nil { // it comes last, as a batch has no conditions
		w.data = b.body[end-len(w.data) : end]
	}
	b.body = append(b.body, ',')
	i := 0
	for i < len(b.writes) && (b.hashes[i] != hash || b.writes[i].key != w.key) {
		i++
	}
	if i == len(b.writes) {
		b.writes = b.writes[:i+1]
	}
	b.writes[i], b.hashes[i] = *w, hash
	b.counts[i]++
	b.consumed, b.bytes = b.consumed+1, b.bytes+w.size()
}

// encode is the request for the writes from lo to hi.
func (b *batch) encode(lo, hi int) jsonx.Encoded {
	if hi-lo < b.consumed {
		return encodeWrites(b.writes[lo:hi], "operation", "")
	}
	return b.body
}

// isFull is also true for a steady input of few keys, which would never fill a batch.
func (b *batch) isFull() bool {
	return len(b.writes) == maxWrites || b.consumed >= maxWrites && time.Since(b.created) >= flushDelay
}

// writer is a bulk write under way.
type writer struct {
	*job
	client     *Client
	operation  string
	report     WriteReport
	flushTimer *time.Timer

	// The timer flushes while the caller's goroutine is in the input.
	mu           sync.Mutex
	current      *batch
	spare        *batch // a finished one, to fill again; its body may still be a transport's
	lastBodySize int    // that of the last batch's body, as a guess at the next's
	// lastBatchByKey is the end of the last uncollected batch with a key, by the key's hash. Two
	// keys with one hash only make a batch wait for no reason.
	lastBatchByKey map[uint64]<-chan struct{}
	seed           maphash.Seed
}

func (c *Client) writeAll(ctx context.Context, operation string, inputIsNil bool, opts []BulkOption, writes iter.Seq[Write]) (WriteReport, error) {
	j, err := newJob(opts)
	if inputIsNil {
		err = invalid("the input is nil")
	}
	if err = cmp.Or(err, operr.ContextErr(ctx)); err != nil {
		return WriteReport{Stopped: true}, operr.Wrap(operation, err)
	}
	ctx = auth.WithPin(ctx)
	w := &writer{job: j, client: c, operation: operation, lastBatchByKey: map[uint64]<-chan struct{}{}, seed: maphash.MakeSeed()}
	w.flushTimer = time.AfterFunc(flushDelay, func() { w.flush(ctx) })
	defer w.shutdown()
	for write := range writes {
		if w.add(ctx, &write); j.stopCause(ctx) != nil {
			w.report.Stopped = true
			break
		}
	}
	// An input that ends with its context hasn't been read to its end.
	w.report.Stopped = w.report.Stopped || ctx.Err() != nil
	w.flush(ctx)
	j.collect(0)
	j.reportProgress()

	r := w.report
	unwritten := len(r.Failed) + len(r.Unknown) + len(r.NotSent)
	if unwritten == 0 && !r.Stopped {
		return r, nil
	}
	text := fmt.Sprintf("%d of %d writes applied, %d failed, %d unknown, %d not sent",
		r.Written, r.Written+unwritten, len(r.Failed), len(r.Unknown), len(r.NotSent))
	return r, operr.Wrap(operation, bulkError(text, j.stopCauses(ctx), r.Failed, r.Unknown))
}

func (w *writer) add(ctx context.Context, write *Write) {
	if err := write.checkForBatch(); err != nil {
		w.consumed++
		w.record(ctx, write.key, 1, err)
		return
	}
	w.mu.Lock()
	if w.current != nil && !w.fits(w.current.bytes+write.size()) {
		w.dispatch(ctx)
	}
	if w.current == nil {
		body := append(make([]byte, 0, cmp.Or(w.lastBodySize+w.lastBodySize/64, min(maxWrites*write.size(), 64<<10))), writesPrefix...)
		if w.current, w.spare = w.spare, nil; w.current == nil {
			w.current = &batch{writes: make([]Write, 0, maxWrites)}
		}
		*w.current, w.unfinished = batch{first: w.consumed, created: time.Now(), writes: w.current.writes[:0], body: body}, append(w.unfinished, w.consumed)
	}
	w.consumed++
	if w.current.add(write, maphash.Comparable(w.seed, write.key)); w.current.isFull() {
		w.dispatch(ctx)
	}
	w.mu.Unlock()

	if w.hasBacklog(w.concurrency) {
		w.flushTimer.Stop() // this wait isn't the input's
		w.collect(w.concurrency)
	}
	w.flushTimer.Reset(flushDelay)
}

func (w *writer) flush(ctx context.Context) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.current != nil {
		w.dispatch(ctx)
	}
}

// dispatch starts the batch that is being filled. It goes out once no earlier batch,
// with all its retries, holds one of its keys. The caller holds w.mu.
func (w *writer) dispatch(ctx context.Context) {
	b := w.current
	b.body = append(b.body[:len(b.body)-1], "]}"...)
	w.current, w.lastBodySize = nil, len(b.body)
	t := &task{first: b.first, done: make(chan struct{}), errs: make([]error, len(b.writes)), size: func(i int) int { return b.writes[i].size() }}
	for _, hash := range b.hashes[:len(b.writes)] {
		if earlier := w.lastBatchByKey[hash]; earlier != nil {
			t.waitFor = append(t.waitFor, earlier)
		}
		w.lastBatchByKey[hash] = t.done
	}
	t.send = func(lo, hi int) error {
		mayHaveApplied := false
		return w.retryOnRateLimit(ctx, func() error {
			err := w.client.writeBatch(ctx, w.operation, b.encode(lo, hi), b.writes[lo:hi], t.errs[lo:hi])
			if mayHaveApplied = mayHaveApplied || errors.Is(err, terrascale.ErrOutcomeUnknown); mayHaveApplied && err == nil {
				markAllUnknown(t.errs[lo:hi])
			}
			return err
		})
	}
	t.record = func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		for i, hash := range b.hashes[:len(b.writes)] {
			if w.lastBatchByKey[hash] == t.done {
				delete(w.lastBatchByKey, hash)
			}
			w.record(ctx, b.writes[i].key, b.counts[i], t.errs[i])
		}
		w.spare = b
	}
	w.start(ctx, t)
}

func (w *writer) shutdown() {
	w.flushTimer.Stop()
	w.mu.Lock()
	w.current = nil // so that a timer that has fired already starts nothing
	w.mu.Unlock()
	w.job.shutdown()
}

func (w *writer) record(ctx context.Context, key Key, count int, err error) {
	r := &w.report
	for range count {
		switch {
		case err == nil:
			r.Written++
		case errors.Is(err, errNotSent):
			r.NotSent = append(r.NotSent, key)
		case errors.Is(err, terrascale.ErrOutcomeUnknown):
			r.Unknown = append(r.Unknown, Failure{key, err})
		case errors.Is(err, operr.ErrPanic): // there is no telling how far the request got
			r.Unknown = append(r.Unknown, Failure{key, asUnknownOutcome(err)})
		case ctx.Err() != nil && errors.Is(err, ctx.Err()):
			r.NotSent = append(r.NotSent, key)
		default:
			r.Failed = append(r.Failed, Failure{key, err})
		}
	}
	w.progress.Done, w.progress.Failed = r.Written, len(r.Failed)+len(r.Unknown)+len(r.NotSent)
}

func (w *Write) checkForBatch() error {
	if err := w.check(); err != nil {
		return err
	}
	if w.condition != "" || w.action == actionUpdate {
		return invalid("a batch takes no Update and no condition; use TransactWrite")
	}
	return nil
}
