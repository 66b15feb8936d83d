package terrascale

import (
	"bytes"
	"cmp"
	"encoding/json"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/terrascale-go/terrascale/internal/redact"
	"github.com/terrascale-go/terrascale/internal/transport"
)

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
	_ = json.Unmarshal(body, &f) // a field of another type mustn't cost the rest
	return f
}

func (f failureBody) message() string { return cmp.Or(f.Error, f.Message, f.Detail, f.Title) }

// details also reads "errors": a list for batches and transactions, a map by
// field for ASP.NET's validation.
func (f failureBody) details() string {
	var list []struct {
		Error string `json:"error"`
	}
	var byField map[string][]string
	_, _ = json.Unmarshal(f.Errors, &list), json.Unmarshal(f.Errors, &byField)
	parts := []string{f.Details}
	for _, entry := range list {
		parts = append(parts, entry.Error)
	}
	for _, field := range slices.Sorted(maps.Keys(byField)) {
		parts = append(parts, field+": "+strings.Join(byField[field], " "))
	}
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), "; ")
}

func newAPIError(operation string, resp transport.Response, secrets []string) *APIError {
	body := bytes.TrimSpace(resp.Body)
	isJSON := json.Valid(body)
	f := parseFailure(body)
	message := f.message()
	switch {
	case resp.Status/100 == 3 && resp.Status != http.StatusNotModified:
		message = "redirects are not followed; check the base URL"
	case message == "" && resp.Status/100 == 2:
		message = "the server reported a failure and gave no reason"
	case isJSON && body[0] == '"':
		_ = json.Unmarshal(body, &message)
	case !isJSON && len(body) > 0 && !bytes.ContainsAny(body, "<{"):
		message = string(body)
	}
	apiErr := &APIError{
		Operation:  operation,
		StatusCode: resp.Status,
		Code:       ErrorCode(redact.Text(f.Code, secrets...)),
		Message:    redact.Text(message, secrets...),
		Details:    redact.Text(f.details(), secrets...),
		RetryAfter: resp.RetryAfter,
		RequestID:  redact.Text(transport.RequestID(resp), secrets...),
		foreign:    !transport.FromService(resp),
	}
	apiErr.date, _ = http.ParseTime(resp.Header.Get("Date")) // zero if there is none
	// Other statuses mean the same whoever sends them.
	if apiErr.foreign && resp.Status/100 == 4 && resp.Status != http.StatusTooManyRequests {
		if apiErr.Details = transport.ErrForeign.Error(); resp.Cut {
			apiErr.Details = "the body was cut short, so it is unknown whether the service answered"
		}
	}
	return apiErr
}

// newForeignError is for a successful status with a body that is no answer.
func newForeignError(operation string, resp transport.Response, secrets []string) *APIError {
	return &APIError{
		Operation: operation, StatusCode: resp.Status,
		Message: redact.Text(parseFailure(resp.Body).message(), secrets...), Details: transport.ErrForeign.Error(),
		RequestID: redact.Text(transport.RequestID(resp), secrets...), foreign: true,
	}
}
