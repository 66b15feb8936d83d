//go:build !unix

package safefile

import "os"

const nonblocking = 0

func readNonblocking(file *os.File, p []byte) (int, error) { return file.Read(p) }
