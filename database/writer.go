package database

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"iter"
	"sync"
	"time"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/auth"
	"github.com/terrascale-go/terrascale/internal/operr"
)

const (
	// flushDelay is how long the input may be quiet before a batch is sent unfilled.
	flushDelay = 90 * time.Millisecond
	// maxFirstBodyCapacity keeps one large write from reserving room for 25 like it.
	maxFirstBodyCapacity = 64 << 10
)

// writer is a bulk write under way.
type writer struct {
	*job
	client     *Client
	operation  string
	report     WriteReport
	flushTimer *time.Timer

	// The timer flushes on a goroutine of its own, so mu guards the fields below and the calls
	// of job.start. The job's counts belong to the caller's goroutine.
	mu           sync.Mutex
	current      *batch
	lastBodySize int // The next batch reserves about this many bytes.
	// lastTaskByKey maps a key's hash to the done channel of the newest task that writes the key.
	// If two keys share a hash, a task only waits when it needn't.
	lastTaskByKey map[uint64]<-chan struct{}
	seed          maphash.Seed
}

func (c *Client) writeAll(ctx context.Context, operation string, inputIsNil bool, opts []BulkOption, writes iter.Seq[Write]) (WriteReport, error) {
	j, err := newJob(opts)
	if inputIsNil {
		err = invalid("the input is nil")
	}
	if err == nil {
		err = operr.ContextErr(ctx)
	}
	if err != nil {
		return WriteReport{Stopped: true}, operr.Wrap(operation, err)
	}
	ctx = auth.WithPin(ctx)
	w := &writer{job: j, client: c, operation: operation, lastTaskByKey: map[uint64]<-chan struct{}{}, seed: maphash.MakeSeed()}
	w.flushTimer = time.AfterFunc(flushDelay, func() { w.flush(ctx) })
	defer w.shutdown()
	for write := range writes {
		w.add(ctx, &write)
		if j.sender.stopCause(ctx) != nil {
			w.report.Stopped = true
			break
		}
	}
	// An input that ends with its context hasn't been read to its end.
	if ctx.Err() != nil {
		w.report.Stopped = true
	}
	w.flush(ctx)
	j.collectAll()
	j.reportProgress()
	return w.report, operr.Wrap(operation, w.err(ctx))
}

// err returns nil if the whole input was written, and otherwise an error that sums up the report.
func (w *writer) err(ctx context.Context) error {
	r := w.report
	unwritten := len(r.Failed) + len(r.Unknown) + len(r.NotSent)
	if unwritten == 0 && !r.Stopped {
		return nil
	}
	text := fmt.Sprintf("%d of %d writes applied, %d failed, %d unknown, %d not sent",
		r.Written, r.Written+unwritten, len(r.Failed), len(r.Unknown), len(r.NotSent))
	return bulkError(text, w.sender.stopCauses(ctx), r.Failed, r.Unknown)
}

// add takes one write from the input.
func (w *writer) add(ctx context.Context, write *Write) {
	if err := write.checkForBatch(); err != nil {
		w.consumed++
		w.record(ctx, write.key, 1, err)
		return
	}
	w.addToBatch(ctx, write)
	w.applyBackpressure()
	w.flushTimer.Reset(flushDelay)
}

// addToBatch puts write in the current batch, and dispatches a batch that has no more room.
func (w *writer) addToBatch(ctx context.Context, write *Write) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.current != nil && !w.sender.fits(w.current.bytes+write.size()) {
		w.dispatch(ctx)
	}
	if w.current == nil {
		w.current = newBatch(w.consumed, w.bodyCapacity(write))
		w.unfinished = append(w.unfinished, w.consumed)
	}
	w.consumed++
	w.current.add(write, maphash.Comparable(w.seed, write.key))
	if w.current.isFull() {
		w.dispatch(ctx)
	}
}

// bodyCapacity estimates the size of the body of a batch that begins with first.
func (w *writer) bodyCapacity(first *Write) int {
	if w.lastBodySize == 0 {
		return min(maxWrites*first.size(), maxFirstBodyCapacity)
	}
	// A little to spare keeps a slightly larger batch from being copied.
	return w.lastBodySize + w.lastBodySize/64
}

// applyBackpressure records the tasks that have finished. It holds the input up while too many
// are under way, which bounds the memory in use.
func (w *writer) applyBackpressure() {
	if w.hasBacklog(w.concurrency) {
		w.flushTimer.Stop() // The timer must only measure time spent waiting for the input.
		w.collect(w.concurrency)
	}
}

func (w *writer) flush(ctx context.Context) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.current != nil {
		w.dispatch(ctx)
	}
}

// dispatch starts a task for the current batch. The caller holds w.mu.
func (w *writer) dispatch(ctx context.Context) {
	b := w.current
	w.current = nil
	b.closeBody()
	w.lastBodySize = len(b.body)

	t := &task{first: b.first, done: make(chan struct{}), errs: make([]error, len(b.writes))}
	t.size = func(i int) int { return b.writes[i].size() }
	t.send = func(lo, hi int) error { return w.sendBatch(ctx, b, t, lo, hi) }
	t.record = func() { w.recordBatch(ctx, b, t) }
	w.orderByKey(b, t)
	w.start(ctx, t)
}

// orderByKey makes t wait for each earlier task that writes one of b's keys, retries included.
func (w *writer) orderByKey(b *batch, t *task) {
	for _, hash := range b.hashes[:len(b.writes)] {
		if earlier := w.lastTaskByKey[hash]; earlier != nil {
			t.waitFor = append(t.waitFor, earlier)
		}
		w.lastTaskByKey[hash] = t.done
	}
}

// sendBatch sends b's writes from lo to hi. Unless the request fails, it leaves their outcomes in t.errs.
func (w *writer) sendBatch(ctx context.Context, b *batch, t *task, lo, hi int) error {
	maybeApplied := false
	return w.sender.retryOnRateLimit(ctx, func() error {
		err := w.client.writeBatch(ctx, w.operation, b.encode(lo, hi), b.writes[lo:hi], t.errs[lo:hi])
		if errors.Is(err, terrascale.ErrOutcomeUnknown) {
			maybeApplied = true
		}
		if err == nil && maybeApplied {
			markFailuresUnknown(t.errs[lo:hi])
		}
		return err
	})
}

// recordBatch adds the outcomes of b's writes to the report.
func (w *writer) recordBatch(ctx context.Context, b *batch, t *task) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for i, hash := range b.hashes[:len(b.writes)] {
		if w.lastTaskByKey[hash] == t.done {
			delete(w.lastTaskByKey, hash)
		}
		w.record(ctx, b.writes[i].key, b.counts[i], t.errs[i])
	}
}

func (w *writer) shutdown() {
	w.flushTimer.Stop()
	w.mu.Lock()
	w.current = nil // A timer that has already fired must find nothing to send.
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
		case errors.Is(err, operr.ErrPanic): // The request may have been sent before the panic.
			r.Unknown = append(r.Unknown, Failure{key, asUnknownOutcome(err)})
		case ctx.Err() != nil && errors.Is(err, ctx.Err()):
			r.NotSent = append(r.NotSent, key)
		default:
			r.Failed = append(r.Failed, Failure{key, err})
		}
	}
	w.progress.Done = r.Written
	w.progress.Failed = len(r.Failed) + len(r.Unknown) + len(r.NotSent)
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
