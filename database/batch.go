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
	// unprocessedRetries counts rounds in a row that process no key.
	unprocessedRetries = 6
)

// wireBytes is the most that an entry can take: a key's byte may need six.
func wireBytes(key Key, data []byte) int { return 64 + 6*(len(key.PK)+len(key.SK)) + len(data) }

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
	texts := keyTexts(writes, writeKey)
	var requestID string
	var repeat bool
	decode := transport.Into(&result, c.decoder.Unmarshal).Result
	err := c.send(ctx, terrascale.Request{
		Operation: operation, Method: http.MethodPost, Route: itemsRoute + "/batch/write", Args: []string{c.id},
		Body: body, Effect: terrascale.EffectIdempotent, Scope: terrascale.ScopeDatabaseWrite, Redact: texts,
	}, &transport.Reader{Result: func(resp transport.Response) error {
		err := decode(resp)
		repeat = resp.Repeat
		if len(result.Errors) > 0 {
			requestID = redact.Text(transport.RequestID(resp), texts...)
		}
		return err
	}})
	if err != nil {
		return err
	}

	named := 0
	for i := range errs {
		errs[i] = nil
		if at := slices.IndexFunc(result.Errors, func(f batchFailure) bool { return f.Key == writes[i].key }); at >= 0 {
			errs[i] = refusal(operation, result.Errors[at].Error, requestID, texts)
			named++
		}
	}
	if repeat {
		doubt(errs)
	}
	// Success is taken only from an answer that adds up.
	if named < max(result.FailedCount, len(result.Errors)) || result.SuccessCount+named < len(writes) {
		for i := range errs {
			if errs[i] == nil {
				errs[i] = errUnaccounted
			}
		}
	}
	return nil
}

// doubt is for the refusals that follow an attempt which may have been applied.
func doubt(errs []error) {
	for i, err := range errs {
		errs[i] = inDoubt(err)
	}
}

// inDoubt makes an error match ErrOutcomeUnknown. It returns nil for nil.
func inDoubt(err error) error {
	if err == nil || errors.Is(err, terrascale.ErrOutcomeUnknown) {
		return err
	}
	return fmt.Errorf("%w: %w", terrascale.ErrOutcomeUnknown, err)
}

func refusal(operation, reason, requestID string, keyTexts []string) error {
	err := &terrascale.APIError{Operation: operation, StatusCode: http.StatusOK, Message: redact.Text(reason, keyTexts...), RequestID: requestID}
	if strings.HasPrefix(strings.ToLower(reason), "condition") { // a batch has no error types
		return fmt.Errorf("%w: %w", terrascale.ErrConflict, err)
	}
	return err
}

// lookup is what became of one key of a batch get.
type lookup[T any] struct {
	item    Item[T]
	missing bool
	err     error
}

var (
	errUnprocessed = fmt.Errorf("the server still left the key unprocessed after %d retries", unprocessedRetries)
	errStrayKey    = errors.New("the server answered for a key that wasn't asked for, so this one may exist")
)

// getBatch reads up to maxReads different keys, asking again for those that the
// server leaves unprocessed. Each request is made through try.
func (s Collection[T]) getBatch(ctx context.Context, operation string, keys []Key, try func(send func() error) error) []lookup[T] {
	found := make([]lookup[T], len(keys))
	open := make(map[Key]*lookup[T], len(keys))
	for i, key := range keys {
		open[key] = &found[i]
	}
	var err error
	for stalls := 0; ; stalls++ {
		req := s.c.readRequest(operation, "/batch/get", keyTexts(keys, func(k Key) Key { return k }))
		req.Body = struct {
			Keys []Key `json:"keys"`
		}{keys}
		var list itemList[T]
		if err = try(func() (err error) { list, err = s.readItems(ctx, req); return err }); err != nil {
			break
		}
		rest := settle(keys, open, list)
		if len(rest) < len(keys) {
			stalls = 0
		}
		if keys, err = rest, errUnprocessed; len(keys) == 0 || stalls == unprocessedRetries {
			break
		}
		if err = backoff.Sleep(ctx, backoff.Policy{Base: 50 * time.Millisecond, Max: 2 * time.Second}.Delay(stalls)); err != nil {
			break
		}
	}
	for _, l := range open {
		l.err = err
	}
	return found
}

// settle closes the lookups that list answers, and returns the unprocessed keys.
func settle[T any](keys []Key, open map[Key]*lookup[T], list itemList[T]) (rest []Key) {
	stray := false
	for i, item := range list.Values {
		l, ok := open[item.Key]
		if stray = stray || !ok; !ok {
			continue
		}
		if l.item = item; list.Errs != nil {
			l.err = list.Errs[i]
		}
		delete(open, item.Key)
	}
	unprocessed := map[Key]bool{}
	for _, key := range list.unprocessed {
		unprocessed[key], stray = true, stray || open[key] == nil
	}
	for _, key := range keys {
		switch l := open[key]; {
		case l == nil:
		case unprocessed[key]:
			rest = append(rest, key)
		case stray:
			l.err = errStrayKey
			delete(open, key)
		default:
			l.missing = true
			delete(open, key)
		}
	}
	return rest
}
