package terrascale

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/redact"
	"github.com/terrascale-go/terrascale/internal/session"
	"github.com/terrascale-go/terrascale/internal/transport"
)

// Errors to test for with [errors.Is]. One error may match several.
var (
	// ErrUnauthorized is a 401, or a login with wrong credentials.
	ErrUnauthorized = errors.New("unauthorized")
	// ErrForbidden is a 403: a key lacks a scope, or a user a role.
	ErrForbidden = errors.New("forbidden")
	// ErrNotFound means that the resource or item doesn't exist.
	ErrNotFound = operr.ErrNotFound
	// ErrConflict is a failed condition, or something that exists already.
	ErrConflict = operr.ErrConflict
	// ErrRateLimited is a 429 that retrying didn't get past. See [APIError.RetryAfter].
	ErrRateLimited = errors.New("rate limited")

	// ErrNotLoggedIn means that the client has no session and can't get one.
	ErrNotLoggedIn = session.ErrNotLoggedIn
	// ErrSessionExpired means that the server has ended the session. Since a gateway
	// may have sent the rejection, a call asks again after a minute, doubling to an hour.
	ErrSessionExpired = session.ErrExpired
	// ErrSessionMismatch means that going on would have acted as someone else:
	// the store holds another session, or the session changed during the call.
	ErrSessionMismatch = session.ErrMismatch

	// ErrOutcomeUnknown means that a write may or may not have taken effect.
	// The error also wraps the cause.
	ErrOutcomeUnknown = operr.ErrOutcomeUnknown
	// ErrInvalidArgument means that the input was refused and nothing was sent.
	ErrInvalidArgument = operr.ErrInvalidArgument
	// ErrClosed means that the client was used after Close.
	ErrClosed = operr.ErrClosed
)

// ErrorCode is the machine-readable code that SQL routes give a failure.
type ErrorCode string

// The documented error codes.
const (
	ErrorCodeSQLSyntax        ErrorCode = "SQL_SYNTAX_ERROR"
	ErrorCodeSQLValidation    ErrorCode = "SQL_VALIDATION_ERROR"
	ErrorCodeSQLExecution     ErrorCode = "SQL_EXECUTION_ERROR"
	ErrorCodeAccessDenied     ErrorCode = "ACCESS_DENIED"      // matches ErrForbidden
	ErrorCodeTableNotFound    ErrorCode = "TABLE_NOT_FOUND"    // matches ErrNotFound
	ErrorCodeDatabaseNotFound ErrorCode = "DATABASE_NOT_FOUND" // matches ErrNotFound
)

// APIError is a failure that the server reported. Its text holds no secret and
// no item key, even where the server's did.
//
// A page from something in between, such as a proxy's HTML 404, is an APIError
// too. It says nothing about data or credentials, so of the Err variables it
// can match only [ErrRateLimited].
type APIError struct {
	// Operation names the request that failed, such as "APIKeys.Create". It is
	// the refresh or the login where one of those held a call up.
	Operation string
	// StatusCode is the HTTP status. It is 200 for a failure told in the body.
	StatusCode int
	// Code is set by SQL routes.
	Code ErrorCode
	// Message and Details are the server's words, where it gave any.
	Message, Details string
	// RetryAfter is how long the server asked the client to wait, or 0.
	RetryAfter time.Duration
	// RequiredScope is what the operation needs, on a 403 to an API key.
	RequiredScope Scope
	// RequestID is the X-Request-Id header or the body's traceId, to quote to
	// whoever runs the server. It is empty if there was neither.
	RequestID string

	// notFromService is set for a response that isn't known to be the service's.
	notFromService bool
	serverTime     time.Time // by the server's clock
	advice         string    // the SDK's own, for the text
}

// Error gives the status and the server's words.
func (e *APIError) Error() string {
	status := fmt.Sprintf("HTTP %d %s", e.StatusCode, http.StatusText(e.StatusCode))
	parts := []string{strings.TrimSpace(status)}
	for _, part := range []string{string(e.Code), e.Message, e.Details} {
		if part != "" && part != http.StatusText(e.StatusCode) {
			parts = append(parts, part)
		}
	}
	text := strings.Join(parts, ": ")
	if e.RequiredScope != "" {
		text += fmt.Sprintf(" (the API key needs the scope %s)", e.RequiredScope)
	}
	if e.advice != "" {
		text += " (" + e.advice + ")"
	}
	if e.RetryAfter > 0 {
		text += fmt.Sprintf(" (retry after %s)", e.RetryAfter)
	}
	if e.RequestID != "" {
		text += fmt.Sprintf(" (request ID %s)", e.RequestID)
	}
	return text
}

// Is matches the Err variable for the status or code.
func (e *APIError) Is(target error) bool {
	if e.notFromService && target != ErrRateLimited {
		return false
	}
	switch target {
	case ErrUnauthorized:
		return e.StatusCode == http.StatusUnauthorized
	case ErrForbidden:
		return e.StatusCode == http.StatusForbidden || e.Code == ErrorCodeAccessDenied
	case ErrNotFound:
		return e.StatusCode == http.StatusNotFound || e.Code == ErrorCodeTableNotFound || e.Code == ErrorCodeDatabaseNotFound
	case ErrConflict:
		return e.StatusCode == http.StatusConflict
	case ErrRateLimited:
		return e.StatusCode == http.StatusTooManyRequests
	}
	return false
}

// LoginError is a login that didn't succeed. It comes from [LoginResult.Err]
// and from an automatic login.
type LoginError struct {
	Status LoginStatus
	// Message is the reason, where one is known.
	Message string
}

// Error says what happened, and gives the status and the reason.
func (e *LoginError) Error() string {
	text := fmt.Sprintf("%s (login status %q)", e.Status.meaning(), e.Status)
	if e.Message != "" {
		text += ": " + e.Message
	}
	return text
}

// meaning says in plain words why a login with this status didn't succeed.
func (s LoginStatus) meaning() string {
	switch s {
	case LoginStatusInvalidCredentials:
		return "the email or the password is wrong"
	case LoginStatusMFARequired:
		return "the login needs an MFA code"
	case LoginStatusEmailVerificationRequired:
		return "the account's email address must be verified first"
	case LoginStatusError:
		return "the server couldn't complete the login"
	case LoginStatusSuccess, "":
		return "the login didn't finish"
	}
	return "the server didn't accept the login, for a reason that this SDK doesn't know"
}

// Is matches [ErrUnauthorized] for wrong credentials.
func (e *LoginError) Is(target error) bool {
	return target == ErrUnauthorized && e.Status == LoginStatusInvalidCredentials
}

// failureBody is the union of the API's failure shapes.
type failureBody struct {
	Title   string          `json:"title"`
	Detail  string          `json:"detail"`
	Error   string          `json:"error"`
	Message string          `json:"message"`
	Code    string          `json:"code"`
	Details string          `json:"details"`
	Errors  json.RawMessage `json:"errors"`
}

func parseFailure(body []byte) failureBody {
	var f failureBody
	_ = json.Unmarshal(body, &f) // A field of another type is skipped, and the rest are kept.
	return f
}

func (f failureBody) message() string { return cmp.Or(f.Error, f.Message, f.Detail, f.Title) }

// details joins "details" and "errors". The latter is a list for batches and transactions,
// and a map by field for ASP.NET's validation.
func (f failureBody) details() string {
	var list []struct {
		Error string `json:"error"`
	}
	var byField map[string][]string
	_ = json.Unmarshal(f.Errors, &list) // At most one of the two shapes fits.
	_ = json.Unmarshal(f.Errors, &byField)
	parts := []string{f.Details}
	for _, entry := range list {
		parts = append(parts, entry.Error)
	}
	for _, field := range slices.Sorted(maps.Keys(byField)) {
		parts = append(parts, field+": "+strings.Join(byField[field], " "))
	}
	parts = slices.DeleteFunc(parts, func(part string) bool { return part == "" })
	return strings.Join(parts, "; ")
}

// failureMessage says why resp is a failure, in the server's words if it has any. f is its parsed body.
func failureMessage(resp transport.Response, f failureBody) string {
	body := bytes.TrimSpace(resp.Body)
	isJSON := json.Valid(body)
	isPlainText := !isJSON && len(body) > 0 && !bytes.ContainsAny(body, "<{")
	message := f.message()
	switch {
	case resp.Status/100 == 3 && resp.Status != http.StatusNotModified:
		message = "redirects are not followed; check the base URL"
	case message == "" && resp.Status/100 == 2:
		message = "the server reported a failure and gave no reason"
	case isJSON && body[0] == '"':
		_ = json.Unmarshal(body, &message) // A valid JSON string always decodes.
	case isPlainText:
		message = string(body)
	}
	return message
}

func newAPIError(operation string, resp transport.Response, secrets []string) *APIError {
	f := parseFailure(bytes.TrimSpace(resp.Body))
	apiErr := &APIError{
		Operation:      operation,
		StatusCode:     resp.Status,
		Code:           ErrorCode(redact.Text(f.Code, secrets...)),
		Message:        redact.Text(failureMessage(resp, f), secrets...),
		Details:        redact.Text(f.details(), secrets...),
		RetryAfter:     resp.RetryAfter,
		RequestID:      redact.Text(transport.RequestID(resp), secrets...),
		notFromService: !transport.FromService(resp),
	}
	apiErr.serverTime, _ = http.ParseTime(resp.Header.Get("Date")) // It stays zero if there is no date.
	// Other statuses mean the same whoever sends them.
	if apiErr.notFromService && resp.Status/100 == 4 && resp.Status != http.StatusTooManyRequests {
		apiErr.Details = transport.ErrNotFromService.Error()
		if resp.Truncated {
			apiErr.Details = "the body was cut short, so it is unknown whether the service answered"
		}
	}
	return apiErr
}

// newNotFromServiceError is for a successful status with a body that doesn't answer the request.
func newNotFromServiceError(operation string, resp transport.Response, secrets []string) *APIError {
	return &APIError{
		Operation:      operation,
		StatusCode:     resp.Status,
		Message:        redact.Text(parseFailure(resp.Body).message(), secrets...),
		Details:        transport.ErrNotFromService.Error(),
		RequestID:      redact.Text(transport.RequestID(resp), secrets...),
		notFromService: true,
	}
}
