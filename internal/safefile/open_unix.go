//go:build unix

package safefile

import (
	"io"
	"os"
	"syscall"
)

const nonblocking = syscall.O_NONBLOCK

// readNonblocking fails with EAGAIN where file.Read would wait.
func readNonblocking(file *os.File, p []byte) (n int, err error) {
	raw, err := file.SyscallConn()
	if err != nil {
		return 0, err
	}
	rawErr := raw.Read(func(fd uintptr) bool {
		n, err = syscall.Read(int(fd), p)
		return true
	})
	if rawErr != nil {
		return 0, rawErr
	}
	if n == 0 && err == nil {
		err = io.EOF
	}
	return max(n, 0), err
}
