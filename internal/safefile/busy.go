package safefile

import (
	"errors"
	"runtime"
	"syscall"
	"time"
)

const busyFor = 5 * time.Second

// whileBusy repeats do while Windows says that another program, such as a virus
// scanner or a backup, has the file open.
func whileBusy(do func() error) error {
	const accessDenied, sharingViolation, lockViolation = 5, 32, 33
	for start := time.Now(); ; time.Sleep(pollEvery) {
		err := do()
		errno, _ := errors.AsType[syscall.Errno](err)
		busy := runtime.GOOS == "windows" && (errno == accessDenied || errno == sharingViolation || errno == lockViolation)
		if !busy || time.Since(start) >= busyFor {
			return err
		}
	}
}
