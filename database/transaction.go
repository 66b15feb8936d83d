package database

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/jsonx"
	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/redact"
	"github.com/terrascale-go/terrascale/internal/transport"
)

const (
	maxRequestBytes = 4 << 20
	// The server forgets a request token after 10 minutes, and a resend after
	// that could apply the transaction twice.
	resendWindow = 9 * time.Minute
)

// TransactWriteRequest is up to 25 writes of 4 MiB in all. Their keys differ, except
// that a [ConditionCheck] may share its key with a write.
type TransactWriteRequest struct {
	Items []Write
	// ClientRequestToken makes the server apply the transaction once, however
	// often it arrives within 10 minutes. One is generated if it is empty. Give
	// your own to be able to repeat the call after [terrascale.ErrOutcomeUnknown].
	// A repeat gets the first result, a rollback too, whatever its items are.
	ClientRequestToken string
}

// RollbackType is the kind of reason for a rollback.
type RollbackType string

// The documented rollback types.
const (
	RollbackTypeConditionFailed RollbackType = "ConditionalCheckFailed"
	RollbackTypeSizeLimit       RollbackType = "ItemCollectionSizeLimitExceeded"
	RollbackTypeCanceled        RollbackType = "TransactionCanceled"
	RollbackTypeValidation      RollbackType = "ValidationError"
	RollbackTypeInternal        RollbackType = "InternalServerError"
)

// RollbackReason is one write's part in a rollback.
type RollbackReason struct {
	// Index is the write's position in the request.
	Index   int
	Key     Key
	Type    RollbackType
	Message string
}

// RollbackError is a transaction of which nothing was applied.
type RollbackError struct {
	Reasons []RollbackReason
}

// Error lists the reasons by index.
func (e *RollbackError) Error() string {
	text := []byte("the transaction was rolled back")
	for _, r := range e.Reasons {
		text = fmt.Appendf(text, "; item %d: %s (%s)", r.Index, r.Message, r.Type)
	}
	return string(text)
}

// Is matches [terrascale.ErrConflict] if a condition failed.
func (e *RollbackError) Is(target error) bool {
	return target == terrascale.ErrConflict &&
		slices.ContainsFunc(e.Reasons, func(r RollbackReason) bool { return r.Type == RollbackTypeConditionFailed })
}

type wireWriteResult struct {
	SuccessCount int `json:"successCount"`
	Errors       []struct {
		Key
		ItemIndex int          `json:"itemIndex"`
		Error     string       `json:"error"`
		ErrorType RollbackType `json:"errorType"`
	} `json:"errors"`
}

// TransactWrite applies all the writes or none. It is never split, and the SDK's own
// resends apply it only once. A rollback is a [*RollbackError]. One that was only for a clash
// with another transaction or an internal error is tried again under the retry policy,
// unless the request has a token of the caller's.
//
// POST /api/v1/databases/{databaseId}/items/transact/write
func (c *Client) TransactWrite(ctx context.Context, req TransactWriteRequest) error {
	const operation = "TransactWrite"
	if err := req.check(); err != nil {
		return operr.Wrap(operation, err)
	}
	encode := func() jsonx.Encoded {
		return encodeWrites(req.Items, "action", cmp.Or(req.ClientRequestToken, rand.Text()))
	}
	body := encode()
	if err := checkRequestSize(body); err != nil {
		return operr.Wrap(operation, err)
	}

	ctx, cancel := context.WithTimeout(ctx, resendWindow)
	defer cancel()
	var result wireWriteResult
	redactions := keyRedactions(req.Items, writeKey)
	reader := transport.Into(&result, c.decoder.Unmarshal)
	reader.Rejection = func(resp transport.Response) *transport.Rejection {
		rollback := parseRollback(resp, redactions)
		switch {
		case rollback == nil:
			return nil
		case rollback.isTransient() && req.ClientRequestToken == "":
			return &transport.Rejection{Err: rollback, RetryBody: encode()} // With the old token, the server would repeat the rollback.
		default:
			return &transport.Rejection{Err: rollback}
		}
	}
	err := c.send(ctx, terrascale.Request{
		Operation: operation, Method: http.MethodPost, Route: itemsRoute + "/transact/write", Args: []string{c.id},
		Body: body, Effect: terrascale.EffectIdempotent, Scope: terrascale.ScopeDatabaseWrite, Redact: redactions,
	}, reader)
	if err != nil {
		return err
	}
	committed := result.SuccessCount != 0 && len(result.Errors) == 0
	if !committed {
		return operr.Wrap(operation, fmt.Errorf("%w: the server reported neither success nor a reason", terrascale.ErrOutcomeUnknown))
	}
	return nil
}

func (r TransactWriteRequest) check() error {
	if err := checkTransaction(len(r.Items), maxWrites, r.ClientRequestToken); err != nil {
		return err
	}
	for i, w := range r.Items {
		if err := w.check(); err != nil {
			return fmt.Errorf("item %d: %w", i, err)
		}
		if j := slices.IndexFunc(r.Items[:i], w.conflictsWith); j >= 0 {
			return invalid("items %d and %d have the same key", j, i)
		}
	}
	return nil
}

// conflictsWith tells whether w and other can't be in one transaction. A key may have one
// write and one check.
func (w *Write) conflictsWith(other Write) bool {
	isCheck := w.action == actionCheck
	otherIsCheck := other.action == actionCheck
	return w.key == other.key && isCheck == otherIsCheck
}

// parseRollback is nil for any other response, another server's list of errors included.
func parseRollback(resp transport.Response, redactions []string) *RollbackError {
	// The vendor doesn't say under which status a rollback comes.
	statuses := []int{http.StatusOK, http.StatusBadRequest, http.StatusConflict, http.StatusInternalServerError}
	if !slices.Contains(statuses, resp.Status) {
		return nil
	}
	var result wireWriteResult
	// The error is ignored, so that a member of an unexpected type doesn't hide a rollback.
	_ = json.Unmarshal(resp.Body, &result)
	if len(result.Errors) == 0 {
		return nil
	}
	// Without an error type, the list may come from a proxy, or from a crash partway through.
	first := result.Errors[0]
	hasDetails := first.Error != "" || first.PK != ""
	isServerError := resp.Status == http.StatusInternalServerError
	if first.ErrorType == "" && (!hasDetails || isServerError) {
		return nil
	}
	rollback := new(RollbackError)
	for _, e := range result.Errors {
		reason := RollbackReason{Index: e.ItemIndex, Key: e.Key, Type: e.ErrorType, Message: redact.Text(e.Error, redactions...)}
		rollback.Reasons = append(rollback.Reasons, reason)
	}
	return rollback
}

// isTransient tells whether the same writes may well succeed in a moment.
func (e *RollbackError) isTransient() bool {
	for _, reason := range e.Reasons {
		if reason.Type != RollbackTypeCanceled && reason.Type != RollbackTypeInternal {
			return false
		}
	}
	return true
}

func checkTransaction(items, limit int, token string) error {
	switch {
	case items == 0 || items > limit:
		return invalid("the transaction has %d items, and must have 1 to %d", items, limit)
	case !utf8.ValidString(token):
		return invalid("the ClientRequestToken is not valid UTF-8")
	}
	return nil
}

func checkRequestSize(body []byte) error {
	if len(body) > maxRequestBytes {
		return invalid("the transaction has %d bytes, over the limit of 4 MiB (%d bytes)", len(body), maxRequestBytes)
	}
	return nil
}
