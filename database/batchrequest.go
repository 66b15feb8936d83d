package database

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/backoff"
	"github.com/terrascale-go/terrascale/internal/jsonx"
	"github.com/terrascale-go/terrascale/internal/redact"
	"github.com/terrascale-go/terrascale/internal/transport"
)

const (
	maxWrites = 25
	maxReads  = 100
	// maxBatchBytes is within the request limit of "4 MB", however that is counted.
	maxBatchBytes = 4_000_000
	// maxUnprocessedRetries counts rounds in a row that process no key.
	maxUnprocessedRetries = 6
)

// maxWireBytes returns the most bytes that an entry can take, if every byte of its key is escaped.
func maxWireBytes(key Key, data []byte) int {
	const (
		entryOverhead = 64 // This covers the member names and the punctuation.
		longestEscape = len(`\u0000`)
	)
	return entryOverhead + longestEscape*(len(key.PK)+len(key.SK)) + len(data)
}

var errUnaccounted = fmt.Errorf("%w: the server's counts don't account for this write", terrascale.ErrOutcomeUnknown)

type batchFailure struct {
	Key
	Error string `json:"error"`
}

// writeBatch sends body, which holds writes with different keys. Unless that fails,
// it leaves each write's error in errs.
func (c *Client) writeBatch(ctx context.Context, operation string, body jsonx.Encoded, writes []Write, errs []error) error {
	var result struct {
		SuccessCount int            `json:"successCount"`
		FailedCount  int            `json:"failedCount"`
		Errors       []batchFailure `json:"errors"`
	}
	redactions := keyRedactions(writes, writeKey)
	var requestID string
	var maybeApplied bool
	decode := transport.Into(&result, c.decoder.Unmarshal).Result
	reader := &transport.Reader{Result: func(resp transport.Response) error {
		err := decode(resp)
		maybeApplied = resp.MaybeApplied
		if len(result.Errors) > 0 {
			requestID = redact.Text(transport.RequestID(resp), redactions...)
		}
		return err
	}}
	req := terrascale.Request{
		Operation: operation, Method: http.MethodPost, Route: itemsRoute + "/batch/write", Args: []string{c.id},
		Body: body, Effect: terrascale.EffectIdempotent, Scope: terrascale.ScopeDatabaseWrite, Redact: redactions,
	}
	if err := c.send(ctx, req, reader); err != nil {
		return err
	}

	refused := 0
	for i := range errs {
		errs[i] = nil
		at := slices.IndexFunc(result.Errors, func(f batchFailure) bool { return f.Key == writes[i].key })
		if at >= 0 {
			errs[i] = refusedWriteError(operation, result.Errors[at].Error, requestID, redactions)
			refused++
		}
	}
	if maybeApplied {
		markFailuresUnknown(errs)
	}
	// Success is taken only from an answer that adds up.
	everyFailureMatched := refused >= max(result.FailedCount, len(result.Errors))
	everyWriteCounted := result.SuccessCount+refused >= len(writes)
	if !everyFailureMatched || !everyWriteCounted {
		for i := range errs {
			if errs[i] == nil {
				errs[i] = errUnaccounted
			}
		}
	}
	return nil
}

// markFailuresUnknown makes each error match ErrOutcomeUnknown. A refusal proves nothing if an
// earlier attempt may have been applied.
func markFailuresUnknown(errs []error) {
	for i, err := range errs {
		errs[i] = asUnknownOutcome(err)
	}
}

// asUnknownOutcome makes an error match ErrOutcomeUnknown. It returns nil for nil.
func asUnknownOutcome(err error) error {
	if err == nil || errors.Is(err, terrascale.ErrOutcomeUnknown) {
		return err
	}
	return fmt.Errorf("%w: %w", terrascale.ErrOutcomeUnknown, err)
}

func refusedWriteError(operation, reason, requestID string, redactions []string) error {
	message := redact.Text(reason, redactions...)
	err := &terrascale.APIError{Operation: operation, StatusCode: http.StatusOK, Message: message, RequestID: requestID}
	if strings.HasPrefix(strings.ToLower(reason), "condition") { // a batch has no error types
		return fmt.Errorf("%w: %w", terrascale.ErrConflict, err)
	}
	return err
}

// getResult is what became of one key of a batch get.
type getResult[T any] struct {
	item    Item[T]
	missing bool
	err     error
}

var (
	errUnprocessed   = fmt.Errorf("the server still left the key unprocessed after %d retries", maxUnprocessedRetries)
	errUnexpectedKey = errors.New("the server answered for a key that wasn't asked for, so this one may exist")
)

// getBatch reads up to maxReads different keys, asking again for those that the
// server leaves unprocessed. Each request is made through retry.
func (s Collection[T]) getBatch(ctx context.Context, operation string, keys []Key, retry func(send func() error) error) []getResult[T] {
	results := make([]getResult[T], len(keys))
	pending := make(map[Key]*getResult[T], len(keys))
	for i, key := range keys {
		pending[key] = &results[i]
	}
	err := s.getPending(ctx, operation, keys, pending, retry)
	for _, result := range pending {
		result.err = err
	}
	return results
}

// getPending asks for keys until none is pending. Its error applies to the keys that are left.
func (s Collection[T]) getPending(ctx context.Context, operation string, keys []Key, pending map[Key]*getResult[T], retry func(send func() error) error) error {
	policy := backoff.Policy{Base: 50 * time.Millisecond, Max: 2 * time.Second}
	for retries := 0; ; retries++ {
		req := s.c.readRequest(operation, "/batch/get", keyRedactions(keys, func(k Key) Key { return k }))
		req.Body = struct {
			Keys []Key `json:"keys"`
		}{keys}
		var list itemList[T]
		err := retry(func() (err error) {
			list, err = s.readItems(ctx, req)
			return err
		})
		if err != nil {
			return err
		}

		remaining := applyAnswers(keys, pending, list)
		if len(remaining) == 0 {
			return nil
		}
		if len(remaining) < len(keys) {
			retries = 0
		}
		if retries == maxUnprocessedRetries {
			return errUnprocessed
		}
		keys = remaining
		if err := backoff.Sleep(ctx, policy.Delay(retries)); err != nil {
			return err
		}
	}
}

// applyAnswers fills in the result of each key that list settles, and removes the key from
// pending. It returns the keys that the server left unprocessed.
func applyAnswers[T any](keys []Key, pending map[Key]*getResult[T], list itemList[T]) (remaining []Key) {
	sawUnexpectedKey := false
	for i, item := range list.Values {
		result, ok := pending[item.Key]
		if !ok {
			sawUnexpectedKey = true
			continue
		}
		result.item = item
		if list.Errs != nil {
			result.err = list.Errs[i]
		}
		delete(pending, item.Key)
	}
	unprocessed := map[Key]bool{}
	for _, key := range list.unprocessed {
		unprocessed[key] = true
		if pending[key] == nil {
			sawUnexpectedKey = true
		}
	}
	for _, key := range keys {
		result, ok := pending[key]
		if !ok {
			continue
		}
		switch {
		case unprocessed[key]:
			remaining = append(remaining, key)
		case sawUnexpectedKey:
			result.err = errUnexpectedKey
			delete(pending, key)
		default:
			result.missing = true
			delete(pending, key)
		}
	}
	return remaining
}
