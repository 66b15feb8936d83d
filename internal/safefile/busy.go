package safefile

import (
	"errors"
	"runtime"
	"syscall"
	"time"
)

const busyTimeout = 5 * time.Second

// retryWhileBusy repeats do while Windows says that another program, such as a virus
// scanner or a backup, has the file open.
func retryWhileBusy(do func() error) error {
	start := time.Now()
	for {
		err := do()
		if !isBusy(err) || time.Since(start) >= busyTimeout {
			return err
		}
		time.Sleep(pollInterval)
	}
}

// isBusy reports whether err is how Windows says that another program has the file open.
func isBusy(err error) bool {
	const (
		accessDenied     = 5
		sharingViolation = 32
		lockViolation    = 33
	)
	if runtime.GOOS != "windows" {
		return false
	}
	errno, _ := errors.AsType[syscall.Errno](err)
	return errno == accessDenied || errno == sharingViolation || errno == lockViolation
}
