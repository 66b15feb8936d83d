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
	onProgress  func(Progress)

	sender      sender
	slots       chan struct{} // A task holds a slot while it runs.
	lastStarted chan struct{} // It is closed once the newest task has a slot.
	idleWorkers chan func()   // Idle goroutines receive their next work here.
	finished    chan *task    // Tasks wait here for collect.
	uncollected atomic.Int64  // the number of tasks that are started and not yet collected

	progress, reported Progress
	consumed           int   // the number of items read from the input
	unfinished         []int // the position of each unfinished batch's first item
	firstInterrupted   int   // the position of the first batch that the job's stopping cut off
}

func newJob(opts []BulkOption) (*job, error) {
	j := &job{concurrency: defaultConcurrency, firstInterrupted: math.MaxInt, idleWorkers: make(chan func())}
	for _, opt := range opts {
		if opt == nil {
			return nil, invalid("an option is nil")
		}
		opt(j)
	}
	if j.concurrency < 1 || j.concurrency > maxConcurrency {
		return nil, invalid("the concurrency must be from 1 to %d", maxConcurrency)
	}
	j.slots = make(chan struct{}, j.concurrency)
	j.finished = make(chan *task, j.concurrency)
	j.sender.maxBytes = maxBatchBytes
	j.sender.refusalLimit = maxRefusals - j.concurrency
	return j, nil
}

// task is the work for one batch, whether it reads or writes.
type task struct {
	first   int               // the position of its first item in the input
	waitFor []<-chan struct{} // The task begins once all of these are closed.
	done    chan struct{}     // If it isn't nil, it is closed when the task's last request has ended.

	errs        []error // the outcome of each entry
	interrupted bool    // An entry failed, and the job has stopped, so that may be why.

	// size returns the most bytes that entry i can take in a request.
	size func(i int) int
	// send makes the request for the entries from lo to hi.
	send func(lo, hi int) error
	// record adds the outcomes to the report. It runs on the caller's goroutine.
	record func()
}

// fail gives err to the entries from lo to hi.
func (t *task) fail(lo, hi int, err error) {
	for i := lo; i < hi; i++ {
		t.errs[i] = err
	}
}

// start runs t in the background. It never blocks, and must not be called concurrently.
func (j *job) start(ctx context.Context, t *task) {
	j.uncollected.Add(1)
	started := j.enqueue(t)
	j.spawn(func() {
		j.acquireSlot(t)
		close(started)
		defer j.completeTask(ctx, t)
		j.sender.run(ctx, t)
	})
}

// enqueue makes tasks begin in the order of the input: t waits until the task before it has a
// slot. The next task waits until the returned channel is closed.
func (j *job) enqueue(t *task) (started chan struct{}) {
	if j.lastStarted != nil {
		t.waitFor = append(t.waitFor, j.lastStarted)
	}
	j.lastStarted = make(chan struct{})
	return j.lastStarted
}

// acquireSlot waits for the tasks that t depends on, and then for a free slot.
func (j *job) acquireSlot(t *task) {
	for _, earlier := range t.waitFor {
		<-earlier
	}
	j.slots <- struct{}{}
}

// completeTask lets other tasks begin, and leaves t for collect to record.
func (j *job) completeTask(ctx context.Context, t *task) {
	failed := slices.ContainsFunc(t.errs, func(err error) bool { return err != nil })
	t.interrupted = failed && j.sender.stopCause(ctx) != nil
	<-j.slots
	if t.done != nil {
		close(t.done)
	}
	j.finished <- t
}

// spawn prefers a goroutine that has run a batch already, and so has the stack for one.
// Growing a new stack each time took a tenth of a bulk write's CPU.
func (j *job) spawn(work func()) {
	select {
	case j.idleWorkers <- work:
	default:
		go func() {
			work()
			for work := range j.idleWorkers {
				work()
			}
		}()
	}
}

func (j *job) finish(t *task) {
	t.record()
	j.unfinished = slices.DeleteFunc(j.unfinished, func(first int) bool { return first == t.first })
	if t.interrupted {
		j.firstInterrupted = min(j.firstInterrupted, t.first)
	}
}

// hasBacklog tells whether collect has anything to do.
func (j *job) hasBacklog(limit int) bool {
	return len(j.finished) > 0 || j.uncollected.Load() > int64(limit)
}

// collect records the batches that have finished, and waits until at most limit are left.
func (j *job) collect(limit int) {
	for j.hasBacklog(limit) {
		t := <-j.finished
		j.uncollected.Add(-1)
		j.finish(t)
		j.reportProgress()
	}
}

// collectAll waits for every task, and records it.
func (j *job) collectAll() { j.collect(0) }

func (j *job) reportProgress() {
	j.progress.Settled = min(j.consumed, j.firstInterrupted)
	for _, first := range j.unfinished {
		j.progress.Settled = min(j.progress.Settled, first)
	}
	if j.onProgress != nil && j.progress != j.reported {
		j.reported = j.progress
		j.onProgress(j.progress)
	}
}

// shutdown is deferred. After a panic in the input or the progress function, it
// waits for the requests under way: canceling them wouldn't keep them from landing.
func (j *job) shutdown() {
	j.sender.stop(errNotSent)
	for j.uncollected.Load() > 0 {
		<-j.finished
		j.uncollected.Add(-1)
	}
	close(j.idleWorkers)
}
