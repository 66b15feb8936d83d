package database

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/jsonx"
	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/redact"
)

const (
	maxRequestBytes = 4 << 20
	// The server forgets a request token after 10 minutes, and a resend after
	// that could apply the transaction twice.
	resendWindow = 9 * time.Minute
)

// TransactWriteRequest is up to 25 writes, to different keys, of 4 MiB in all.
type TransactWriteRequest struct {
	Items []Write
	// ClientRequestToken makes the server apply the transaction once, however
	// often it arrives within 10 minutes. One is generated if it is empty. Give
	// your own to be able to repeat the call after [terrascale.ErrOutcomeUnknown].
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

type wireTransaction[E any] struct {
	Items []E    `json:"items"`
	Token string `json:"clientRequestToken,omitempty"`
}

type wireCommit struct {
	SuccessCount int `json:"successCount"`
	Errors       []struct {
		Key
		ItemIndex int          `json:"itemIndex"`
		Error     string       `json:"error"`
		ErrorType RollbackType `json:"errorType"`
	} `json:"errors"`
}

// TransactWrite applies all the writes or none. It is never split, and is safe
// to resend. A rollback is a [*RollbackError].
//
// POST /api/v1/databases/{databaseId}/items/transact/write
func (c *Client) TransactWrite(ctx context.Context, req TransactWriteRequest) error {
	const operation = "TransactWrite"
	entries := make([]wireWrite, len(req.Items))
	for i, w := range req.Items {
		if err := w.check(); err != nil {
			return operr.Wrap(operation, fmt.Errorf("item %d: %w", i, err))
		}
		if j := slices.IndexFunc(req.Items[:min(i, maxWrites)], func(other Write) bool { return other.key == w.key }); j >= 0 {
			return operr.Wrap(operation, invalid("items %d and %d have the same key", j, i))
		}
		entries[i] = w.wire()
		entries[i].Action = w.action
	}
	body, err := encodeTransaction(entries, cmp.Or(req.ClientRequestToken, rand.Text()), maxWrites)
	if err != nil {
		return operr.Wrap(operation, err)
	}

	ctx, cancel := context.WithTimeout(ctx, resendWindow)
	defer cancel()
	var result wireCommit
	texts := keyTexts(req.Items, writeKey)
	err = fetch(ctx, c, terrascale.Request{
		Operation: operation, Method: http.MethodPost, Route: itemsRoute + "/transact/write", Args: []string{c.id},
		Body: body, Effect: terrascale.EffectIdempotent, Scope: terrascale.ScopeDatabaseWrite, Redact: texts,
		// The vendor doesn't say under which status a rollback comes.
		Intercept: func(status int, body []byte) bool {
			var r wireCommit
			if status != http.StatusOK && status != http.StatusBadRequest && status != http.StatusConflict ||
				json.Unmarshal(body, &r) != nil || !r.rolledBack() {
				return false
			}
			result = r
			return true
		},
	}, &result)
	if err != nil {
		return err
	}
	return operr.Wrap(operation, result.outcome(texts))
}

// rolledBack is false for another server's list of errors.
func (w wireCommit) rolledBack() bool {
	return len(w.Errors) > 0 && (w.Errors[0].ErrorType != "" || w.Errors[0].Error != "" || w.Errors[0].PK != "")
}

func (w wireCommit) outcome(keyTexts []string) error {
	if w.rolledBack() {
		rollback := new(RollbackError)
		for _, e := range w.Errors {
			rollback.Reasons = append(rollback.Reasons, RollbackReason{e.ItemIndex, e.Key, e.ErrorType, redact.Text(e.Error, keyTexts...)})
		}
		return rollback
	}
	if w.SuccessCount == 0 || len(w.Errors) > 0 {
		return fmt.Errorf("%w: the server reported neither success nor a reason", terrascale.ErrOutcomeUnknown)
	}
	return nil
}

func encodeTransaction[E any](entries []E, token string, limit int) (json.RawMessage, error) {
	if len(entries) == 0 || len(entries) > limit {
		return nil, invalid("the transaction has %d items, and must have 1 to %d", len(entries), limit)
	}
	body, err := jsonx.MarshalExact(wireTransaction[E]{entries, token})
	switch {
	case err != nil:
		return nil, invalid("%w", err)
	case len(body) > maxRequestBytes:
		return nil, invalid("the transaction has %d bytes, over the limit of 4 MiB (%d bytes)", len(body), maxRequestBytes)
	}
	return body, nil
}

// Read is one item of a transactional get.
type Read struct {
	Key Key
	// Projection names the attributes to return. Empty means all.
	Projection []string
}

// TransactGetRequest is up to 100 reads.
type TransactGetRequest struct {
	Items []Read
	// ClientRequestToken is generated if it is empty.
	ClientRequestToken string
}

// ReadResult is the answer to a [Read]. Give Item a type with [Decode].
type ReadResult struct {
	Exists bool
	// Item has only its Key set if the item doesn't exist.
	Item Item[json.RawMessage]
}

// TransactGet reads items as of one moment, and returns them in the order asked.
//
// POST /api/v1/databases/{databaseId}/items/transact/get
func (c *Client) TransactGet(ctx context.Context, req TransactGetRequest) ([]ReadResult, error) {
	type wireRead struct {
		Key
		Projection []string `json:"projectionExpression,omitempty"`
	}
	request := c.readRequest("TransactGet", "/transact/get", keyTexts(req.Items, func(r Read) Key { return r.Key }))
	entries := make([]wireRead, len(req.Items))
	for i, r := range req.Items {
		if err := r.Key.check(); err != nil {
			return nil, operr.Wrap(request.Operation, fmt.Errorf("item %d: %w", i, err))
		}
		entries[i] = wireRead{r.Key, r.Projection}
	}
	var err error
	if request.Body, err = encodeTransaction(entries, cmp.Or(req.ClientRequestToken, rand.Text()), maxReads); err != nil {
		return nil, operr.Wrap(request.Operation, err)
	}

	var reply wireTransaction[wireResult]
	if err := fetch(ctx, c, request, &reply); err != nil {
		return nil, err
	}
	results := make([]ReadResult, len(req.Items))
	for i, r := range req.Items {
		// Matched by key, since the vendor promises no order.
		at := slices.IndexFunc(reply.Items, func(w wireResult) bool { return w.Key == r.Key })
		if at < 0 || !reply.Items[at].complete() {
			return nil, operr.Wrap(request.Operation, fmt.Errorf("item %d: %w", i, errNoAnswer))
		}
		results[i] = ReadResult{Exists: reply.Items[at].exists(), Item: Item[json.RawMessage]{Key: r.Key}}
		if results[i].Exists {
			results[i].Item.Data = *reply.Items[at].Item
		}
		reply.Items = slices.Delete(reply.Items, at, at+1)
	}
	return results, nil
}

var errNoAnswer = errors.New("the response has no answer for it")

type wireResult struct {
	Key
	Item   *json.RawMessage `json:"item"`
	Exists *bool            `json:"itemExists"`
}

func (w wireResult) exists() bool { return w.Item != nil && (w.Exists == nil || *w.Exists) }

// complete tells whether w holds the item or says that there is none.
func (w wireResult) complete() bool { return w.Item != nil || w.Exists != nil && !*w.Exists }
