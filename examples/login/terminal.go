package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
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

// askSecret returns a line exactly as it was typed, and doesn't echo it.
func (t terminal) askSecret(ctx context.Context, label string) (string, error) {
	fd := int(os.Stdin.Fd())
	state, err := term.GetState(fd)
	if err != nil { // the input is piped
		return prompt(ctx, label, t.readLine)
	}
	defer term.Restore(fd, state) //nolint:errcheck // it only puts the echo back after an interrupt
	return prompt(ctx, label, func() (string, error) {
		line, err := term.ReadPassword(fd)
		if err != nil {
			return "", errors.Join(errInputEnded, err)
		}
		fmt.Println()
		return string(line), nil
	})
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
