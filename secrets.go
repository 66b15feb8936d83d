package terrascale

import (
	"fmt"
	"log/slog"

	"github.com/terrascale-go/terrascale/internal/redact"
)

// Every type that holds a secret masks it for fmt and slog.

// Format prints r with its secrets masked.
func (r AuthResponse) Format(f fmt.State, verb rune) { redact.Format(f, verb, r) }

// LogValue logs r with its secrets masked.
func (r AuthResponse) LogValue() slog.Value { return redact.LogValue(r) }

// Format prints k with its secrets masked.
func (k CreatedAPIKey) Format(f fmt.State, verb rune) { redact.Format(f, verb, k) }

// LogValue logs k with its secrets masked.
func (k CreatedAPIKey) LogValue() slog.Value { return redact.LogValue(k) }

// Format prints r with its secrets masked.
func (r LoginResult) Format(f fmt.State, verb rune) { redact.Format(f, verb, r) }

// LogValue logs r with its secrets masked.
func (r LoginResult) LogValue() slog.Value { return redact.LogValue(r) }

// Format prints e with its secrets masked.
func (e MFAEnrollment) Format(f fmt.State, verb rune) { redact.Format(f, verb, e) }

// LogValue logs e with its secrets masked.
func (e MFAEnrollment) LogValue() slog.Value { return redact.LogValue(e) }

// Format prints r with its secrets masked.
func (r MFAVerifyRequest) Format(f fmt.State, verb rune) { redact.Format(f, verb, r) }

// LogValue logs r with its secrets masked.
func (r MFAVerifyRequest) LogValue() slog.Value { return redact.LogValue(r) }

// Format prints r with its secrets masked.
func (r PasswordLoginRequest) Format(f fmt.State, verb rune) { redact.Format(f, verb, r) }

// LogValue logs r with its secrets masked.
func (r PasswordLoginRequest) LogValue() slog.Value { return redact.LogValue(r) }

// Format prints p with its secrets masked.
func (p PendingInfo) Format(f fmt.State, verb rune) { redact.Format(f, verb, p) }

// LogValue logs p with its secrets masked.
func (p PendingInfo) LogValue() slog.Value { return redact.LogValue(p) }

// Format prints p with its secrets masked.
func (p Portal) Format(f fmt.State, verb rune) { redact.Format(f, verb, p) }

// LogValue logs p with its secrets masked.
func (p Portal) LogValue() slog.Value { return redact.LogValue(p) }

// Format prints r with its secrets masked.
func (r RefreshTokenRequest) Format(f fmt.State, verb rune) { redact.Format(f, verb, r) }

// LogValue logs r with its secrets masked.
func (r RefreshTokenRequest) LogValue() slog.Value { return redact.LogValue(r) }

// Format prints r with its secrets masked.
func (r Request) Format(f fmt.State, verb rune) { redact.Format(f, verb, r) }

// LogValue logs r with its secrets masked.
func (r Request) LogValue() slog.Value { return redact.LogValue(r) }

// Format prints r with its secrets masked.
func (r ResendVerificationRequest) Format(f fmt.State, verb rune) { redact.Format(f, verb, r) }

// LogValue logs r with its secrets masked.
func (r ResendVerificationRequest) LogValue() slog.Value { return redact.LogValue(r) }

// Format prints r with its secrets masked.
func (r ResetPasswordRequest) Format(f fmt.State, verb rune) { redact.Format(f, verb, r) }

// LogValue logs r with its secrets masked.
func (r ResetPasswordRequest) LogValue() slog.Value { return redact.LogValue(r) }

// Format prints s with its secrets masked.
func (s Session) Format(f fmt.State, verb rune) { redact.Format(f, verb, s) }

// LogValue logs s with its secrets masked.
func (s Session) LogValue() slog.Value { return redact.LogValue(s) }

// Format prints r with its secrets masked.
func (r SignupRequest) Format(f fmt.State, verb rune) { redact.Format(f, verb, r) }

// LogValue logs r with its secrets masked.
func (r SignupRequest) LogValue() slog.Value { return redact.LogValue(r) }

// Format prints r with its secrets masked.
func (r SignupResult) Format(f fmt.State, verb rune) { redact.Format(f, verb, r) }

// LogValue logs r with its secrets masked.
func (r SignupResult) LogValue() slog.Value { return redact.LogValue(r) }

// Format prints t with its secrets masked.
func (t Token) Format(f fmt.State, verb rune) { redact.Format(f, verb, t) }

// LogValue logs t with its secrets masked.
func (t Token) LogValue() slog.Value { return redact.LogValue(t) }

// Format prints r with its secrets masked.
func (r VerifyEmailRequest) Format(f fmt.State, verb rune) { redact.Format(f, verb, r) }

// LogValue logs r with its secrets masked.
func (r VerifyEmailRequest) LogValue() slog.Value { return redact.LogValue(r) }

// Format prints r with its secrets masked.
func (r VerifyMFAEnrollmentRequest) Format(f fmt.State, verb rune) { redact.Format(f, verb, r) }

// LogValue logs r with its secrets masked.
func (r VerifyMFAEnrollmentRequest) LogValue() slog.Value { return redact.LogValue(r) }
