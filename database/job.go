package database

import (
	"context"
	"math"
	"slices"
	"sync/atomic"
)

const (
	defaultConcurrency = 16
	maxConcurrency     = 256
)

// job runs a bulk call's batches on goroutines, and brings their results back to
// the caller's goroutine, where all counting is done.
type job struct {
	concurrency int
	report      func(Progress)

	sender
	slots       chan struct{}
	lastBegun   chan struct{} // closed once the batch started last has its slot
	idle        chan func()   // to a goroutine that waits for work
	finished    chan func()
	outstanding atomic.Int64 // batches that are started and not yet collected

	progress, reported Progress
	taken              int   // items of the input
	open               []int // the position of each unfinished batch's first item
	cutOff             int   // that of the first batch which stopping has cut off
}

func newJob(opts []BulkOption) (*job, error) {
	j := &job{concurrency: defaultConcurrency, cutOff: math.MaxInt, idle: make(chan func())}
	for _, opt := range opts {
		if opt == nil {
			return nil, invalid("an option is nil")
		}
		opt(j)
	}
	if j.concurrency < 1 || j.concurrency > maxConcurrency {
		return nil, invalid("the concurrency must be from 1 to %d", maxConcurrency)
	}
	j.slots, j.finished = make(chan struct{}, j.concurrency), make(chan func(), j.concurrency)
	j.maxBytes, j.refusalLimit = maxBatchBytes, maxRefusals-j.concurrency
	return j, nil
}

// task is one batch's work.
type task struct {
	first int               // its first item's position, which is in job.open
	after []<-chan struct{} // what it waits for before it begins
	done  chan struct{}     // may be nil

	errs []error // one for each entry, which run fills in
	size func(i int) int
	// send makes the request for the entries from lo to hi.
	send   func(lo, hi int) error
	record func() // runs on the caller's goroutine
}

// start runs t once there is a slot and the batch before it has one. It never
// blocks, and must not be called concurrently.
func (j *job) start(ctx context.Context, t *task) {
	j.outstanding.Add(1)
	begun := make(chan struct{})
	if j.lastBegun != nil {
		t.after = append(t.after, j.lastBegun)
	}
	j.lastBegun = begun
	j.spawn(func() {
		for _, earlier := range t.after {
			<-earlier
		}
		j.slots <- struct{}{}
		close(begun)
		defer func() {
			cutOff := j.stopped(ctx) != nil && slices.ContainsFunc(t.errs, func(err error) bool { return err != nil })
			if <-j.slots; t.done != nil {
				close(t.done)
			}
			j.finished <- func() { j.finish(t, cutOff) }
		}()
		j.run(ctx, t)
	})
}

// spawn prefers a goroutine that has run a batch already, and so has the stack for one.
// Growing a new stack each time took a tenth of a bulk write's CPU.
func (j *job) spawn(work func()) {
	select {
	case j.idle <- work:
	default:
		go func() {
			work()
			for work := range j.idle {
				work()
			}
		}()
	}
}

func (j *job) finish(t *task, cutOff bool) {
	t.record()
	j.open = slices.DeleteFunc(j.open, func(first int) bool { return first == t.first })
	if cutOff {
		j.cutOff = min(j.cutOff, t.first)
	}
}

// behind tells whether collect has anything to do.
func (j *job) behind(most int) bool { return len(j.finished) > 0 || j.outstanding.Load() > int64(most) }

// collect records the batches that have finished, and waits until at most so many are left.
func (j *job) collect(most int) {
	for j.behind(most) {
		finish := <-j.finished
		j.outstanding.Add(-1)
		finish()
		j.tell()
	}
}

func (j *job) tell() {
	j.progress.Settled = min(j.taken, j.cutOff)
	for _, first := range j.open {
		j.progress.Settled = min(j.progress.Settled, first)
	}
	if j.report != nil && j.progress != j.reported {
		j.reported = j.progress
		j.report(j.progress)
	}
}

// abandon is deferred. After a panic in the input or the progress function, it
// waits for the requests under way: canceling them wouldn't keep them from landing.
func (j *job) abandon() {
	j.stop(errNotSent)
	for ; j.outstanding.Load() > 0; j.outstanding.Add(-1) {
		<-j.finished
	}
	close(j.idle)
}
