package database

import (
	"errors"
	"fmt"
)

// A bulk call is made of these parts.
//
//   - A job (job.go) is one call, such as PutAll or GetAll. It runs tasks on a limited number of
//     goroutines, and counts their results on the caller's goroutine.
//   - A task is the work for one batch: up to 25 writes or 100 keys, with an outcome for each.
//   - The sender (sender.go) is the part of a job that its tasks share. It sends a task's entries,
//     halves a request that the server refuses, waits out a rate limit, and decides when to stop.
//   - A writer (writer.go) is a job that writes. It gathers its input into batches (batch.go),
//     starts a task for each, and makes tasks that write the same key run in order.
//
// bulkget.go does for reads what the writer does for writes, and batchrequest.go has the requests.

// BulkOption adjusts a bulk call.
type BulkOption func(*job)

// Progress counts the items that a bulk call has finished with.
type Progress struct {
	// Done is how many succeeded, and Failed how many didn't. Requests finish in
	// any order, so neither is a position in the input.
	Done, Failed int
	// Settled is how many items from the start of the input are written or have
	// failed, and so can be skipped after a crash. It doesn't count an item that was
	// cut off when the job stopped, or any after it. To try failed items again as
	// well, stop recording it once Failed is above 0.
	Settled int
}

// WithProgress calls report as requests finish, on the goroutine that made the
// bulk call. So it is not called while the input is waiting for an item.
func WithProgress(report func(Progress)) BulkOption { return func(j *job) { j.onProgress = report } }

// WithConcurrency sets how many requests run at once, from 1 to 256. The default is 16.
func WithConcurrency(n int) BulkOption { return func(j *job) { j.concurrency = n } }

// Failure is a key that a bulk call didn't succeed with, and why.
type Failure struct {
	Key Key
	Err error
}

// bulkError is a bulk call's error. It wraps the first failure of each list, and
// the reasons for stopping.
func bulkError(text string, stopCauses []error, lists ...[]Failure) error {
	err := errors.New(text)
	for _, list := range lists {
		if len(list) > 0 && !errors.Is(err, list[0].Err) {
			err = fmt.Errorf("%w; %w", err, list[0].Err)
		}
	}
	for _, stop := range stopCauses {
		if stop != nil && !errors.Is(err, stop) {
			err = fmt.Errorf("%w; stopped by: %w", err, stop)
		}
	}
	return err
}
