package safefile

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"syscall"
	"time"

	"github.com/terrascale-go/terrascale/internal/backoff"
)

// pipeTimeout is how long a named pipe may take to give its content.
const pipeTimeout = 5 * time.Second

var errPipeTimeout = errors.New("it is a named pipe, and nobody finished writing to it within 5 seconds")

// open opens path for reading, and never waits for a pipe's writer. It tries again if the file
// seems missing: when Kubernetes swaps a secret, a link may lead into a folder that has just gone.
func open(path string) (file *os.File, err error) {
	const tries = 5 // A swap is over at once, so a file that stays missing is missing.
	for range tries {
		err = retryWhileBusy(func() (err error) {
			file, err = os.OpenFile(path, os.O_RDONLY|nonblocking, 0) //nolint:gosec // the caller chose the path
			return err
		})
		if !errors.Is(err, fs.ErrNotExist) {
			break
		}
	}
	return file, err
}

// readerOf returns file itself, unless it is a named pipe. For a pipe, it returns a reader
// that gives up after pipeTimeout or when ctx ends.
func readerOf(ctx context.Context, file *os.File) io.Reader {
	info, err := file.Stat()
	if err != nil || info.Mode()&fs.ModeNamedPipe == 0 {
		return file
	}
	hasBegun := false
	deadline := time.Now().Add(pipeTimeout)
	return readerFunc(func(p []byte) (int, error) {
		for {
			n, err := readNonblocking(file, p)
			if n > 0 {
				hasBegun = true
			}
			// Until the first byte, the end of the pipe may only mean that no writer has come yet.
			awaitsWriter := !hasBegun && errors.Is(err, io.EOF)
			awaitsData := errors.Is(err, syscall.EAGAIN)
			if !awaitsWriter && !awaitsData {
				return n, err
			}
			if time.Now().After(deadline) {
				return 0, errPipeTimeout
			}
			if err := backoff.Sleep(ctx, pollInterval); err != nil {
				return 0, err
			}
		}
	})
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }
