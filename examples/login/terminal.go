package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"

	"golang.org/x/term"
)

// terminal asks the person at the keyboard, or reads piped answers.
type terminal struct{ lines *bufio.Scanner }

// ask reads a line. An interrupt ends the wait, and puts the echo back on.
func (t terminal) ask(ctx context.Context, prompt string, hidden bool) (string, error) {
	fmt.Print(prompt, ": ")
	read := func() ([]byte, error) {
		if !t.lines.Scan() {
			return nil, errors.Join(errors.New("the input ended"), t.lines.Err())
		}
		return t.lines.Bytes(), nil
	}
	fd := int(os.Stdin.Fd())
	if state, err := term.GetState(fd); err == nil && hidden {
		defer func() { _ = term.Restore(fd, state); fmt.Println() }()
		read = func() ([]byte, error) { return term.ReadPassword(fd) }
	}

	var line []byte
	done := make(chan error, 1)
	go func() {
		var err error
		line, err = read()
		done <- err
	}()
	select {
	case err := <-done:
		return string(line), err
	case <-ctx.Done():
		return "", ctx.Err()
	}
}
