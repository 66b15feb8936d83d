package terrascaletest

import (
	"fmt"
	"log/slog"

	"github.com/terrascale-go/terrascale/internal/redact"
)

// Every type that holds a secret masks it for fmt and slog.

// Format prints a with its secrets masked.
func (a Account) Format(state fmt.State, verb rune) { redact.Format(state, verb, a) }

// LogValue logs a with its secrets masked.
func (a Account) LogValue() slog.Value { return redact.LogValue(a) }

// Format prints e with its secrets masked.
func (e Email) Format(state fmt.State, verb rune) { redact.Format(state, verb, e) }

// LogValue logs e with its secrets masked.
func (e Email) LogValue() slog.Value { return redact.LogValue(e) }

// Format prints f with its secrets masked.
func (f Fixture) Format(state fmt.State, verb rune) { redact.Format(state, verb, f) }

// LogValue logs f with its secrets masked.
func (f Fixture) LogValue() slog.Value { return redact.LogValue(f) }

// Format prints r with its secrets masked.
func (r Request) Format(state fmt.State, verb rune) { redact.Format(state, verb, r) }

// LogValue logs r with its secrets masked.
func (r Request) LogValue() slog.Value { return redact.LogValue(r) }

// Format prints u with its secrets masked.
func (u User) Format(state fmt.State, verb rune) { redact.Format(state, verb, u) }

// LogValue logs u with its secrets masked.
func (u User) LogValue() slog.Value { return redact.LogValue(u) }
