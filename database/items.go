package database

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/auth"
	"github.com/terrascale-go/terrascale/internal/jsonx"
	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/paging"
	"github.com/terrascale-go/terrascale/internal/transport"
)

const itemsRoute = "/api/v1/databases/{databaseId}/items"

// Collection is a database's items, seen as values of type T. It is a view, not
// a filter: the server knows nothing of T.
type Collection[T any] struct{ c *Client }

// Items returns the view of c's items as T. It costs nothing to make.
func Items[T any](c *Client) Collection[T] { return Collection[T]{c} }

// PutResult is the server's receipt for a Put.
type PutResult struct {
	Key       Key
	UpdatedAt time.Time
}

// Put creates or replaces an item of up to 400 KiB. It takes at most one
// condition; if that doesn't hold, the error matches [terrascale.ErrConflict].
// A conditional Put is never resent on a guess. An attribute named "ttl" may make
// the service delete the item at that Unix time.
//
// PUT /api/v1/databases/{databaseId}/items
func (s Collection[T]) Put(ctx context.Context, key Key, value T, condition ...Condition) (PutResult, error) {
	enc, _ := s.c.encoders.Get().(*jsonx.Encoder)
	if enc == nil {
		enc = new(jsonx.Encoder)
	}
	w := newWrite(actionPut, key, condition).withValue(enc, &value)
	if w.err != nil {
		return PutResult{}, operr.Wrap("Items.Put", w.err)
	}
	body := make(jsonx.Encoded, 0, w.size())
	body = w.appendTo(body, "")
	s.c.encoders.Put(enc)
	effect := terrascale.EffectIdempotent
	if w.condition != "" {
		effect = terrascale.EffectUnsafe
	}
	var receipt wireItem[json.RawMessage]
	err := fetch(ctx, s.c, terrascale.Request{
		Operation: "Items.Put", Method: http.MethodPut, Route: itemsRoute, Args: []string{s.c.id},
		Body: body, Effect: effect, Scope: terrascale.ScopeDatabaseWrite, Redact: []string{key.PK, key.SK},
	}, &receipt)
	if err != nil {
		return PutResult{}, err
	}
	return PutResult{Key: key, UpdatedAt: time.Time(receipt.UpdatedAt)}, nil
}

// Get returns an item, or [terrascale.ErrNotFound], which a wrong database ID gives
// too. A key that a URL can't carry safely goes through the batch route instead.
//
// GET /api/v1/databases/{databaseId}/items/{pk}[/{sk}]
func (s Collection[T]) Get(ctx context.Context, key Key) (Item[T], error) {
	const operation = "Items.Get"
	if err := key.check(); err != nil {
		return Item[T]{}, operr.Wrap(operation, err)
	}
	if !key.fitsPath() {
		sendOnce := func(send func() error) error { return send() }
		results := s.getBatch(auth.WithPin(ctx), operation, []Key{key}, sendOnce)
		found := results[0]
		if found.missing {
			found.err = fmt.Errorf("%w: no item has this key", terrascale.ErrNotFound)
		}
		return found.item, operr.Wrap(operation, found.err)
	}

	req := s.c.itemRequest(operation, http.MethodGet, key)
	req.Effect = terrascale.EffectRead
	req.Scope = terrascale.ScopeDatabaseRead
	reply, err := fetchWithFallback[wireItem[T], wireItem[json.RawMessage]](ctx, s.c, req, nil, (*wireItem[T]).hasData)
	var item Item[T]
	switch {
	case err != nil:
		return item, err
	case !reply.isTyped:
		item, err = decodeItem[T](s.c.decoder, reply.raw.item())
	case reply.typed.PK == "":
		err = errors.New("the response holds no item")
	default:
		item = reply.typed.item()
	}
	return item, operr.Wrap(operation, err)
}

// Delete removes an item. A key that a URL can't carry safely goes through the
// batch route instead.
//
// DELETE /api/v1/databases/{databaseId}/items/{pk}[/{sk}]
func (s Collection[T]) Delete(ctx context.Context, key Key) error {
	const operation = "Items.Delete"
	if err := key.check(); err != nil {
		return operr.Wrap(operation, err)
	}
	if !key.fitsPath() {
		writes := []Write{Delete(key)}
		body := encodeWrites(writes, "operation", "")
		errs := make([]error, 1)
		if err := s.c.writeBatch(ctx, operation, body, writes, errs); err != nil {
			return err
		}
		return operr.Wrap(operation, errs[0])
	}
	req := s.c.itemRequest(operation, http.MethodDelete, key)
	req.Effect = terrascale.EffectDelete
	req.Scope = terrascale.ScopeDatabaseWrite
	return s.c.send(ctx, req, transport.Empty())
}

func (c *Client) itemRequest(operation, method string, key Key) terrascale.Request {
	route := itemsRoute + "/{pk}/{sk}"
	args := []string{c.id, key.PK, key.SK}
	if key.SK == "" {
		route = itemsRoute + "/{pk}"
		args = args[:2]
	}
	return terrascale.Request{Operation: operation, Method: method, Route: route, Args: args, Redact: args[1:]}
}

// readRequest is a POST that only reads items.
func (c *Client) readRequest(operation, route string, redact []string) terrascale.Request {
	return terrascale.Request{
		Operation: operation, Method: http.MethodPost, Route: itemsRoute + route, Args: []string{c.id},
		Effect: terrascale.EffectRead, Scope: terrascale.ScopeDatabaseRead, Redact: redact,
	}
}

// itemList is a decoded wireItems.
type itemList[T any] struct {
	paging.Page[Item[T]]
	scanned     int
	unprocessed []Key
}

func (s Collection[T]) readItems(ctx context.Context, req terrascale.Request) (itemList[T], error) {
	allHaveData := func(w *wireItems[T]) bool { return every(w.Items, (*wireItem[T]).hasData) }
	reply, err := fetchWithFallback[wireItems[T], wireItems[json.RawMessage]](ctx, s.c, req, nil, allHaveData)
	if err != nil {
		return itemList[T]{}, err
	}
	if reply.isTyped {
		convert := func(w *wireItem[T]) (Item[T], error) { return w.item(), nil }
		return listItems(req.Operation, &reply.typed, convert)
	}
	decode := func(w *wireItem[json.RawMessage]) (Item[T], error) { return decodeItem[T](s.c.decoder, w.item()) }
	return listItems(req.Operation, &reply.raw, decode)
}

func listItems[T, W any](operation string, w *wireItems[W], decode func(*wireItem[W]) (Item[T], error)) (itemList[T], error) {
	if w.Items == nil && w.Count > 0 {
		return itemList[T]{}, operr.Wrap(operation, errItemsMissing)
	}
	list := itemList[T]{scanned: w.ScannedCount, unprocessed: w.UnprocessedKeys}
	list.Next = w.NextCursor
	list.Values = make([]Item[T], 0, len(w.Items))
	for i := range w.Items {
		item, err := decode(&w.Items[i])
		list.Add(item, operr.Wrap(operation, err))
	}
	return list, nil
}

var errItemsMissing = errors.New("the response counts items but holds none")
