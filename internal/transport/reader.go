package transport

import (
	"bytes"
	"encoding/json"
	"errors"
	"net/http"

	"github.com/terrascale-go/terrascale/internal/jsonx"
)

// ErrForeign is a response that didn't come from the service.
var ErrForeign = errors.New("something other than the service answered; check the base URL or proxy")

// FromService tells whether a failing response can be the service's, whose
// failures are JSON or empty. Any other says nothing about data or credentials.
func FromService(resp Response) bool {
	body := bytes.TrimSpace(resp.Body)
	return !resp.Cut && resp.Status != http.StatusProxyAuthRequired && (len(body) == 0 || json.Valid(body))
}

// RequestID is the name under which the other side has logged the request.
func RequestID(resp Response) string {
	if id := resp.Header.Get("X-Request-Id"); id != "" {
		return id
	}
	var problem struct {
		TraceID string `json:"traceId"`
	}
	_ = json.Unmarshal(resp.Body, &problem) // any other body has none
	return problem.TraceID
}

// Reader takes the response to one of the SDK's own requests. Package database
// passes one to Do in place of a pointer to decode into.
type Reader struct {
	// Result reads a successful response. Its error means that there was no answer.
	Result func(Response) error
	// Rejection, unless nil, sees each response first, whatever its status.
	Rejection func(Response) *Rejection
}

// Into is a Reader that checks the response and decodes it into out.
func Into[T any](out *T, unmarshal func([]byte, any) error) *Reader {
	return &Reader{Result: func(resp Response) error {
		if err := CheckAnswer[T](resp.Body); err != nil {
			return err
		}
		var zero T
		*out = zero // an earlier attempt may have filled it
		return unmarshal(resp.Body, out)
	}}
}

// receipt is what a mock, or the service, may answer where no body is documented.
type receipt struct {
	PK, KeyID, DatabaseID, RepositoryID, OrganizationID, UserID, Region, Regions, Deleted, Revoked json.RawMessage
}

// Empty is a Reader for an operation that has no result.
func Empty() *Reader {
	return &Reader{Result: func(resp Response) error {
		if body := bytes.TrimSpace(resp.Body); len(body) == 0 || string(body) == "null" {
			return nil
		}
		return Into(new(receipt), jsonx.Standard).Result(resp)
	}}
}
