package database

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"iter"
	"net/http"
	"slices"
	"time"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/jsonx"
	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/paging"
	"github.com/terrascale-go/terrascale/internal/transport"
)

const (
	entitiesRoute = "/api/v1/repositories/{repositoryId}"
	entityRoute   = entitiesRoute + "/{entityId}"
)

// Repository is a repository's entities, seen as values of type T. An API key
// needs the repository scopes for it.
type Repository[T any] struct {
	c  *Client
	id string
}

// Entities returns the view of a repository as T. It costs nothing to make.
func Entities[T any](c *Client, repositoryID string) Repository[T] {
	return Repository[T]{c, repositoryID}
}

// Entity is a stored value with the ID that the server gave it.
type Entity[T any] struct {
	ID        string
	Data      T
	CreatedAt time.Time
	UpdatedAt time.Time
}

// EntityPage is one part of a list or a query.
type EntityPage[T any] struct {
	Items []Entity[T]
	// NextCursor is empty on the last page. An empty page need not be the last.
	NextCursor string
	// TotalCount is the number of entities on all pages.
	TotalCount int
}

// EntityQuery selects and orders entities. The zero value takes them all.
type EntityQuery struct {
	// Filter is an expression such as "industry = :industry". Users' text
	// belongs in FilterValues, under the placeholder with its colon.
	Filter       string
	FilterValues map[string]any
	// SortBy names a field, such as "createdAt".
	SortBy     string
	Descending bool
	// PageSize and Cursor are as in [Query].
	PageSize int
	Cursor   string
}

// Create stores a new entity. It is never resent on a guess.
//
// POST /api/v1/repositories/{repositoryId}
func (r Repository[T]) Create(ctx context.Context, value T) (Entity[T], error) {
	return r.write(ctx, value, terrascale.Request{
		Operation: "Entities.Create", Method: http.MethodPost, Route: entitiesRoute, Args: []string{r.id},
		Effect: terrascale.EffectUnsafe,
	})
}

// Update replaces an entity's value. There is no version check: the last write wins.
//
// PUT /api/v1/repositories/{repositoryId}/{entityId}
func (r Repository[T]) Update(ctx context.Context, entityID string, value T) (Entity[T], error) {
	return r.write(ctx, value, terrascale.Request{
		Operation: "Entities.Update", Method: http.MethodPut, Route: entityRoute, Args: []string{r.id, entityID},
		Effect: terrascale.EffectIdempotent,
	})
}

// Get returns an entity, or [terrascale.ErrNotFound].
//
// GET /api/v1/repositories/{repositoryId}/{entityId}
func (r Repository[T]) Get(ctx context.Context, entityID string) (Entity[T], error) {
	return r.fetchOne(ctx, r.getRequest("Entities.Get", entityID))
}

// Exists tells whether Get would find the entity. It is also false where the
// repository doesn't exist.
func (r Repository[T]) Exists(ctx context.Context, entityID string) (bool, error) {
	err := fetch(ctx, r.c, r.getRequest("Entities.Exists", entityID), new(wireEntity[json.RawMessage]))
	// A context's cause may be another call's ErrNotFound.
	if errors.Is(err, terrascale.ErrNotFound) && !errors.Is(err, ctx.Err()) {
		return false, nil
	}
	return err == nil, err
}

// Delete removes an entity.
//
// DELETE /api/v1/repositories/{repositoryId}/{entityId}
func (r Repository[T]) Delete(ctx context.Context, entityID string) error {
	return r.c.send(ctx, terrascale.Request{
		Operation: "Entities.Delete", Method: http.MethodDelete, Route: entityRoute, Args: []string{r.id, entityID},
		Effect: terrascale.EffectDelete, Scope: terrascale.ScopeRepositoryWrite,
	}, transport.Empty())
}

// List returns one page of entities. If some don't fit T, it returns the page
// without them, and an error with a [*DecodeError] for each.
//
// GET /api/v1/repositories/{repositoryId}
func (r Repository[T]) List(ctx context.Context, opts terrascale.ListOptions) (EntityPage[T], error) {
	list, err := r.list(ctx, opts)
	return list.page(), cmp.Or(err, errors.Join(list.Errs...))
}

// All ranges over every entity. One that doesn't fit T comes with a
// [*DecodeError], and the loop may go on.
func (r Repository[T]) All(ctx context.Context) iter.Seq2[Entity[T], error] {
	return paging.All(ctx, "", func(ctx context.Context, cursor string) (paging.Page[Entity[T]], error) {
		list, err := r.list(ctx, terrascale.ListOptions{PageSize: maxPageSize, Cursor: cursor})
		return list.Page, err
	})
}

// Query is [Repository.All] for the entities that q selects.
func (r Repository[T]) Query(ctx context.Context, q EntityQuery) iter.Seq2[Entity[T], error] {
	q.PageSize = cmp.Or(q.PageSize, maxPageSize)
	return paging.All(ctx, q.Cursor, func(ctx context.Context, cursor string) (paging.Page[Entity[T]], error) {
		list, err := r.query(ctx, q, cursor)
		return list.Page, err
	})
}

// QueryPage is [Repository.List] for the entities that q selects.
//
// POST /api/v1/repositories/{repositoryId}/query
func (r Repository[T]) QueryPage(ctx context.Context, q EntityQuery) (EntityPage[T], error) {
	list, err := r.query(ctx, q, q.Cursor)
	return list.page(), cmp.Or(err, errors.Join(list.Errs...))
}

func (r Repository[T]) getRequest(operation, entityID string) terrascale.Request {
	return terrascale.Request{
		Operation: operation, Method: http.MethodGet, Route: entityRoute, Args: []string{r.id, entityID},
		Effect: terrascale.EffectRead, Scope: terrascale.ScopeRepositoryRead,
	}
}

func (r Repository[T]) write(ctx context.Context, value T, req terrascale.Request) (Entity[T], error) {
	data, err := encodeObject(new(jsonx.Encoder), &value, 0)
	if err != nil {
		return Entity[T]{}, operr.Wrap(req.Operation, err)
	}
	req.Body = jsonx.Encoded(slices.Concat([]byte(`{"data":`), data, []byte("}")))
	req.Scope = terrascale.ScopeRepositoryWrite
	return r.fetchOne(ctx, req)
}

func (r Repository[T]) fetchOne(ctx context.Context, req terrascale.Request) (Entity[T], error) {
	reply, err := fetchWithFallback[wireEntity[T], wireEntity[json.RawMessage]](ctx, r.c, req, nil, (*wireEntity[T]).hasData)
	if err != nil {
		return Entity[T]{}, err
	}
	if reply.isTyped {
		return reply.typed.entity(), nil
	}
	entity, err := decodeEntity[T](r.c.decoder, &reply.raw)
	return entity, operr.Wrap(req.Operation, err)
}

type wireEntity[T any] struct {
	ID        string     `json:"id"`
	Data      T          `json:"data"`
	CreatedAt jsonx.Time `json:"createdAt"`
	UpdatedAt jsonx.Time `json:"updatedAt"`
}

func (w *wireEntity[T]) hasData() bool { return hasData(&w.Data) }

func (w *wireEntity[T]) entity() Entity[T] {
	return Entity[T]{ID: w.ID, Data: w.Data, CreatedAt: time.Time(w.CreatedAt), UpdatedAt: time.Time(w.UpdatedAt)}
}

// decodeEntity decodes an entity that was read raw. It keeps the ID with an error,
// since a Create has succeeded by then.
func decodeEntity[T any](decoder *jsonx.Decoder, w *wireEntity[json.RawMessage]) (Entity[T], error) {
	raw := w.entity()
	data, err := decodeValue[T](decoder, raw.Data)
	if err != nil {
		err = &DecodeError{EntityID: w.ID, Err: err}
	}
	return Entity[T]{ID: raw.ID, Data: data, CreatedAt: raw.CreatedAt, UpdatedAt: raw.UpdatedAt}, err
}

type wireEntities[T any] struct {
	Entities   []wireEntity[T] `json:"entities"`
	NextCursor string          `json:"nextCursor"`
	TotalCount int             `json:"totalCount"`
}

type entityList[T any] struct {
	paging.Page[Entity[T]]
	total int
}

func (l entityList[T]) page() EntityPage[T] {
	return EntityPage[T]{Items: l.Complete(), NextCursor: l.Next, TotalCount: l.total}
}

func (r Repository[T]) list(ctx context.Context, opts terrascale.ListOptions) (entityList[T], error) {
	return r.fetchPage(ctx, opts.PageSize, terrascale.Request{
		Operation: "Entities.List", Method: http.MethodGet, Route: entitiesRoute, Query: paging.Query(opts.PageSize, opts.Cursor),
	})
}

func (r Repository[T]) query(ctx context.Context, q EntityQuery, cursor string) (entityList[T], error) {
	order := ""
	if q.Descending {
		order = "desc"
	} else if q.SortBy != "" {
		order = "asc" // the vendor names no default
	}
	return r.fetchPage(ctx, q.PageSize, terrascale.Request{
		Operation: "Entities.Query", Method: http.MethodPost, Route: entitiesRoute + "/query",
		Body: struct {
			Filter       string         `json:"filter,omitempty"`
			FilterValues map[string]any `json:"filterValues,omitempty"`
			SortBy       string         `json:"sortBy,omitempty"`
			SortOrder    string         `json:"sortOrder,omitempty"`
			Limit        int            `json:"limit,omitempty"`
			Cursor       string         `json:"cursor,omitempty"`
		}{q.Filter, q.FilterValues, q.SortBy, order, q.PageSize, cursor},
	})
}

func (r Repository[T]) fetchPage(ctx context.Context, pageSize int, req terrascale.Request) (entityList[T], error) {
	if err := checkPageSize(pageSize); err != nil {
		return entityList[T]{}, operr.Wrap(req.Operation, err)
	}
	req.Args = []string{r.id}
	req.Effect = terrascale.EffectRead
	req.Scope = terrascale.ScopeRepositoryRead
	allHaveData := func(w *wireEntities[T]) bool { return every(w.Entities, (*wireEntity[T]).hasData) }
	reply, err := fetchWithFallback[wireEntities[T], wireEntities[json.RawMessage]](ctx, r.c, req, nil, allHaveData)
	if err != nil {
		return entityList[T]{}, err
	}
	if reply.isTyped {
		convert := func(w *wireEntity[T]) (Entity[T], error) { return w.entity(), nil }
		return listEntities(req.Operation, &reply.typed, convert), nil
	}
	decode := func(w *wireEntity[json.RawMessage]) (Entity[T], error) { return decodeEntity[T](r.c.decoder, w) }
	return listEntities(req.Operation, &reply.raw, decode), nil
}

func listEntities[T, W any](operation string, w *wireEntities[W], decode func(*wireEntity[W]) (Entity[T], error)) entityList[T] {
	list := entityList[T]{total: w.TotalCount}
	list.Next = w.NextCursor
	list.Values = slices.Grow(list.Values, len(w.Entities))
	for i := range w.Entities {
		entity, err := decode(&w.Entities[i])
		list.Add(entity, operr.Wrap(operation, err))
	}
	return list
}
