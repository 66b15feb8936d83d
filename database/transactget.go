package database

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/terrascale-go/terrascale/internal/jsonx"
	"github.com/terrascale-go/terrascale/internal/operr"
)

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
	request := c.readRequest("TransactGet", "/transact/get", keyRedactions(req.Items, func(r Read) Key { return r.Key }))
	entries := make([]wireRead, len(req.Items))
	for i, r := range req.Items {
		if err := r.Key.check(); err != nil {
			return nil, operr.Wrap(request.Operation, fmt.Errorf("item %d: %w", i, err))
		}
		entries[i] = wireRead{r.Key, r.Projection}
	}
	if err := checkTransaction(len(entries), maxReads, req.ClientRequestToken); err != nil {
		return nil, operr.Wrap(request.Operation, err)
	}
	token := cmp.Or(req.ClientRequestToken, rand.Text())
	body, err := new(jsonx.Encoder).MarshalExact(wireTransaction[wireRead]{entries, token})
	if err != nil {
		return nil, operr.Wrap(request.Operation, invalid("%w", err))
	}
	if err := checkRequestSize(body); err != nil {
		return nil, operr.Wrap(request.Operation, err)
	}
	request.Body = jsonx.Encoded(body)

	var reply wireTransaction[wireReadResult]
	if err := fetch(ctx, c, request, &reply); err != nil {
		return nil, err
	}
	results := make([]ReadResult, len(req.Items))
	for i, r := range req.Items {
		// Matched by key, since the vendor promises no order.
		at := slices.IndexFunc(reply.Items, func(w wireReadResult) bool { return w.Key == r.Key })
		if at < 0 || !reply.Items[at].isConclusive() {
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

type wireReadResult struct {
	Key
	Item   *json.RawMessage `json:"item"`
	Exists *bool            `json:"itemExists"`
}

func (w wireReadResult) exists() bool { return w.Item != nil && !w.saysMissing() }

func (w wireReadResult) saysMissing() bool { return w.Exists != nil && !*w.Exists }

// isConclusive tells whether w holds the item or says that there is none.
func (w wireReadResult) isConclusive() bool { return w.Item != nil || w.saysMissing() }

type wireTransaction[E any] struct {
	Items []E    `json:"items"`
	Token string `json:"clientRequestToken,omitempty"`
}
