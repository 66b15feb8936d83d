package database

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/paging"
)

// maxPageSize spares requests, which are what users pay for.
const maxPageSize = 100

// Query selects items of one partition, in the order of their sort keys.
type Query struct {
	PartitionKey string
	SortKey      SortKeyCondition
	// Filter is passed through as the filterExpression, whose grammar the
	// vendor doesn't document.
	Filter     map[string]any
	Descending bool
	// PageSize is the most items in one request, not in all. If it is 0, an
	// iterator asks for 100, the documented most, and a single page is the
	// server's default of 20.
	PageSize int
	// Cursor resumes at the NextCursor of a page of the same query.
	Cursor string
}

// Scan selects items of all partitions, in no useful order. Its fields are as in [Query].
type Scan struct {
	Filter   map[string]any
	PageSize int
	Cursor   string
}

// ItemPage is one part of a query or a scan.
type ItemPage[T any] struct {
	Items []Item[T]
	// NextCursor is empty on the last page. An empty page need not be the last.
	NextCursor string
	// ScannedCount is how many items the server read before filtering.
	ScannedCount int
}

// Query ranges over the items that q selects. An item that doesn't fit T comes
// with a [*DecodeError], and the loop may go on.
func (s Collection[T]) Query(ctx context.Context, q Query) iter.Seq2[Item[T], error] {
	q.PageSize = cmp.Or(q.PageSize, maxPageSize)
	return paging.All(ctx, q.Cursor, func(ctx context.Context, cursor string) (paging.Page[Item[T]], error) {
		list, err := s.query(ctx, q, cursor)
		return list.Page, err
	})
}

// QueryPage returns one page of q. If some items don't fit T, it returns the
// page without them, and an error with a [*DecodeError] for each.
//
// POST /api/v1/databases/{databaseId}/items/query
func (s Collection[T]) QueryPage(ctx context.Context, q Query) (ItemPage[T], error) {
	list, err := s.query(ctx, q, q.Cursor)
	return list.page(), cmp.Or(err, errors.Join(list.Errs...))
}

// Scan is [Collection.Query] over all the database's items. It leaves entities out.
func (s Collection[T]) Scan(ctx context.Context, scan Scan) iter.Seq2[Item[T], error] {
	scan.PageSize = cmp.Or(scan.PageSize, maxPageSize)
	return paging.All(ctx, scan.Cursor, func(ctx context.Context, cursor string) (paging.Page[Item[T]], error) {
		list, err := s.scan(ctx, scan, cursor)
		return list.Page, err
	})
}

// ScanPage is [Collection.QueryPage] over the whole database.
//
// POST /api/v1/databases/{databaseId}/items/scan
func (s Collection[T]) ScanPage(ctx context.Context, scan Scan) (ItemPage[T], error) {
	list, err := s.scan(ctx, scan, scan.Cursor)
	return list.page(), cmp.Or(err, errors.Join(list.Errs...))
}

type wireScan struct {
	Filter map[string]any `json:"filterExpression,omitempty"`
	Limit  int            `json:"limit,omitempty"`
	Cursor string         `json:"cursor,omitempty"`
}

type wireQuery struct {
	PartitionKey     string `json:"partitionKey"`
	SortKeyCondition string `json:"sortKeyCondition,omitempty"`
	ScanForward      bool   `json:"scanForward"`
	wireScan
}

func (s Collection[T]) query(ctx context.Context, q Query, cursor string) (itemList[T], error) {
	req := s.c.readRequest("Items.Query", "/query", []string{q.PartitionKey, q.SortKey.value, q.SortKey.high, cursor})
	condition, isPastEnd, conditionErr := q.SortKey.encode(q.Descending)
	keyErr := Key{PK: q.PartitionKey}.check()
	if err := cmp.Or(keyErr, checkPageSize(q.PageSize), conditionErr); err != nil {
		return itemList[T]{}, operr.Wrap(req.Operation, err)
	}
	req.Body = wireQuery{q.PartitionKey, condition, !q.Descending, wireScan{q.Filter, q.PageSize, cursor}}
	list, err := s.readItems(ctx, req)
	if isPastEnd == nil {
		return list, err
	}
	end := slices.IndexFunc(list.Values, func(item Item[T]) bool { return isPastEnd(item.Key.SK) })
	if end >= 0 {
		list.Values = list.Values[:end]
		list.Errs = list.Errs[:min(end, len(list.Errs))]
		list.Next = ""
	}
	return list, err
}

func (s Collection[T]) scan(ctx context.Context, scan Scan, cursor string) (itemList[T], error) {
	req := s.c.readRequest("Items.Scan", "/scan", []string{cursor})
	if err := checkPageSize(scan.PageSize); err != nil {
		return itemList[T]{}, operr.Wrap(req.Operation, err)
	}
	req.Body = wireScan{scan.Filter, scan.PageSize, cursor}
	return s.readItems(ctx, req)
}

func checkPageSize(size int) error {
	if size < 0 {
		return invalid("PageSize is negative")
	}
	return nil
}

func (l itemList[T]) page() ItemPage[T] {
	return ItemPage[T]{Items: l.Complete(), NextCursor: l.Next, ScannedCount: l.scanned}
}
