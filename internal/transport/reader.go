package transport

import (
	"bytes"
	"encoding/json"
	"errors"
	"net/http"
	"reflect"

	"github.com/terrascale-go/terrascale/internal/jsonx"
	"github.com/terrascale-go/terrascale/internal/operr"
)

// ErrNotFromService reports a response that didn't come from the service.
var ErrNotFromService = errors.New("something other than the service answered; check the base URL or proxy")

// FromService tells whether a failing response can be the service's, whose
// failures are JSON or empty. Any other says nothing about data or credentials.
func FromService(resp Response) bool {
	if resp.Truncated || resp.Status == http.StatusProxyAuthRequired {
		return false
	}
	body := bytes.TrimSpace(resp.Body)
	return len(body) == 0 || json.Valid(body)
}

// RequestID returns the ID under which the server has logged the request, if it gives one.
func RequestID(resp Response) string {
	if id := resp.Header.Get("X-Request-Id"); id != "" {
		return id
	}
	var problem struct {
		TraceID string `json:"traceId"`
	}
	_ = json.Unmarshal(resp.Body, &problem) // A body of any other shape has no ID.
	return problem.TraceID
}

// Reader turns the response to one request into its result.
type Reader struct {
	// Result reads a successful response. It fails if that doesn't answer the request.
	Result func(Response) error
	// Rejection, unless nil, sees each response first, whatever its status.
	Rejection func(Response) *Rejection
}

// Into returns a Reader that checks the response and decodes it into out.
func Into[T any](out *T, unmarshal func([]byte, any) error) *Reader {
	return &Reader{Result: func(resp Response) error {
		if err := CheckShape[T](resp.Body); err != nil {
			return err
		}
		var zero T
		*out = zero // An earlier attempt may have filled it.
		return unmarshal(resp.Body, out)
	}}
}

// IntoPointer returns a Reader that decodes into a value of the user's own, whose shape
// it knows nothing about. If out is nil, the Reader only checks that the body is JSON.
func IntoPointer(out any, decoder *jsonx.Decoder) (*Reader, error) {
	value := reflect.ValueOf(out)
	isPointer := value.Kind() == reflect.Pointer && !value.IsNil()
	if out != nil && !isPointer {
		return nil, operr.Invalid("out must be nil or a non-nil pointer")
	}
	return &Reader{Result: func(resp Response) error {
		switch {
		case resp.Status == http.StatusNoContent, resp.Status == http.StatusResetContent:
			return nil
		case bytes.HasPrefix(bytes.TrimSpace(resp.Body), []byte("<")):
			return ErrNotFromService
		case out == nil && len(resp.Body) == 0:
			return nil
		case out == nil:
			return jsonx.Standard(resp.Body, new(json.RawMessage))
		case string(resp.Body) == "null":
			return ErrNull
		}
		return decoder.UnmarshalInto(resp.Body, out)
	}}, nil
}

// acknowledgment is what a mock, or the service, may answer where no body is documented.
type acknowledgment struct {
	PK, KeyID, DatabaseID, RepositoryID, OrganizationID, UserID, Region, Regions, Deleted, Revoked json.RawMessage
}

// Empty returns a Reader for an operation that has no result.
func Empty() *Reader {
	return &Reader{Result: func(resp Response) error {
		if body := bytes.TrimSpace(resp.Body); len(body) == 0 || string(body) == "null" {
			return nil
		}
		return Into(new(acknowledgment), jsonx.Standard).Result(resp)
	}}
}
