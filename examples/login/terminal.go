package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"golang.org/x/term"
)

var (
	errInputEnded  = errors.New("the input ended")
	errInterrupted = errors.New("interrupted")
)

// terminal asks the person at the keyboard, or reads piped answers.
type terminal struct{ lines *bufio.Scanner }

// ask returns a line without the space around it.
func (t terminal) ask(ctx context.Context, label string) (string, error) {
	return prompt(ctx, label, func() (string, error) {
		line, err := t.readLine()
		return strings.TrimSpace(line), err
	})
}

// askSecret returns a line with the space around it, and doesn't echo it.
func (t terminal) askSecret(ctx context.Context, label string) (string, error) {
	fd := int(os.Stdin.Fd())
	// term.ReadPassword ignores Ctrl-D, so this reads the keys through a term.Terminal.
	state, err := term.MakeRaw(fd)
	if err != nil { // the input is piped
		return prompt(ctx, label, t.readLine)
	}
	defer term.Restore(fd, state) //nolint:errcheck // it fails only if the terminal is gone
	defer fmt.Print("\r")         // In raw mode, a newline doesn't go back to the margin.
	editor := term.NewTerminal(keyboard{os.Stdin, io.Discard}, "")
	return prompt(ctx, label, func() (string, error) {
		line, err := editor.ReadPassword("")
		if errors.Is(err, io.EOF) {
			return "", errInputEnded
		}
		if err != nil {
			return "", err
		}
		fmt.Print("\r\n")
		return line, nil
	})
}

// keyboard is a terminal in raw mode, where Ctrl-C is a key and sends no signal.
type keyboard struct {
	keys io.Reader
	io.Writer
}

// Read takes one byte, so that what follows the line is left for the next question.
func (k keyboard) Read(p []byte) (int, error) {
	const ctrlC = 3
	n, err := io.LimitReader(k.keys, 1).Read(p)
	if n == 1 && p[0] == ctrlC {
		return 0, errInterrupted
	}
	return n, err
}

func (t terminal) readLine() (string, error) {
	if !t.lines.Scan() {
		return "", errors.Join(errInputEnded, t.lines.Err())
	}
	return t.lines.Text(), nil
}

// prompt asks until the answer isn't empty.
func prompt(ctx context.Context, label string, read func() (string, error)) (string, error) {
	for {
		fmt.Print(label, ": ")
		line, err := readUntilInterrupted(ctx, read)
		if err != nil {
			fmt.Println()
			return "", err
		}
		if line != "" {
			return line, nil
		}
	}
}

// readUntilInterrupted returns when read does or ctx ends. In the second case read keeps
// running, since a read of a terminal can't be canceled.
func readUntilInterrupted(ctx context.Context, read func() (string, error)) (string, error) {
	if ctx.Err() != nil {
		return "", errInterrupted
	}
	var line string
	done := make(chan error, 1)
	go func() {
		var err error
		line, err = read()
		done <- err
	}()
	select {
	case err := <-done:
		return line, err
	case <-ctx.Done():
		return "", errInterrupted
	}
}
