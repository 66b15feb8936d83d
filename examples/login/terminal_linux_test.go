package main

import (
	"bufio"
	"fmt"
	"os"
	"syscall"
	"testing"
	"time"
	"unsafe"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/term"

	"github.com/terrascale-go/terrascale/internal/test/kit"
)

// attachTerminal makes a pseudo-terminal the standard input and output, and returns the person's end.
func attachTerminal(t *testing.T) *os.File {
	t.Helper()
	outer, err := os.OpenFile("/dev/ptmx", os.O_RDWR|syscall.O_NOCTTY, 0)
	require.NoError(t, err)
	conn, err := outer.SyscallConn()
	require.NoError(t, err)
	var locked, number uint32
	require.NoError(t, conn.Control(func(fd uintptr) {
		_, _, errno := syscall.Syscall(syscall.SYS_IOCTL, fd, syscall.TIOCSPTLCK, uintptr(unsafe.Pointer(&locked)))
		require.Zero(t, errno)
		_, _, errno = syscall.Syscall(syscall.SYS_IOCTL, fd, syscall.TIOCGPTN, uintptr(unsafe.Pointer(&number)))
		require.Zero(t, errno)
	}))
	inner, err := os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|syscall.O_NOCTTY, 0)
	require.NoError(t, err)
	stdin, stdout := os.Stdin, os.Stdout
	os.Stdin, os.Stdout = inner, inner
	t.Cleanup(func() {
		os.Stdin, os.Stdout = stdin, stdout
		assert.NoError(t, outer.Close())
		assert.NoError(t, inner.Close())
	})
	return outer
}

func TestKeysAtThePasswordPromptOfARealTerminal(t *testing.T) {
	for name, c := range map[string]struct {
		keys, want string
		err        error
	}{
		"Ctrl-D ends the input":        {keys: "\x04", err: errInputEnded},
		"Ctrl-D after an empty line":   {keys: "\r\x04", err: errInputEnded},
		"Ctrl-D within a line is idle": {keys: "secret\x04!\r", want: "secret!"},
		"Ctrl-C interrupts":            {keys: "secret\x03", err: errInterrupted},
		"spaces and accents are kept":  {keys: " secret é😀 \r", want: " secret é😀 "},
		"Ctrl-U and backspace erase":   {keys: "x\x15secreté\x7f\n", want: "secret"},
	} {
		t.Run(name, func(t *testing.T) {
			outer := attachTerminal(t)
			require.NoError(t, outer.SetDeadline(time.Now().Add(10*time.Second)))
			before, err := term.GetState(int(os.Stdin.Fd()))
			require.NoError(t, err)
			var got string
			done := make(chan error, 1)
			go func() {
				var err error
				got, err = terminal{}.askSecret(t.Context(), "Password")
				fmt.Print("$")
				done <- err
			}()

			screen := bufio.NewReader(outer)
			require.NoError(t, kit.Second(screen.ReadString(' ')))
			require.NoError(t, kit.Second(outer.WriteString(c.keys)))
			shown, err := screen.ReadString('$')
			require.NoError(t, err, "the prompt still waits")
			require.ErrorIs(t, <-done, c.err)
			assert.Equal(t, c.want, got)
			assert.NotContains(t, shown, "secret")
			after, err := term.GetState(int(os.Stdin.Fd()))
			require.NoError(t, err)
			assert.Equal(t, before, after)
		})
	}
}
