package terrascale

import (
	"context"
	"iter"
	"net/http"

	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/paging"
)

// ListOptions selects a page. The zero value is the first page.
type ListOptions struct {
	// PageSize is the most items to return. 0 leaves it to the server, whose default is 20.
	PageSize int
	// Cursor is the NextCursor of the page before.
	Cursor string
}

// Page is one part of a list. Each List method that returns one has a twin, All,
// that ranges over every page: lazily, anew for each loop, and ending after an
// error. If the client changes user or organization during a loop, that error is
// [ErrSessionMismatch].
type Page[T any] struct {
	Items []T
	// NextCursor is empty on the last page. An empty page need not be the last.
	NextCursor string
}

// listRequest asks for the page that opts selects.
func listRequest(operation, route string, opts ListOptions, args ...string) Request {
	req := Request{
		Operation: operation, Method: http.MethodGet, Route: route, Args: args,
		Query: paging.Query(opts.PageSize, opts.Cursor), Effect: EffectRead,
	}
	if opts.PageSize < 0 {
		req.invalid = operr.Invalid("PageSize is negative")
	}
	return req
}

func all[T any](ctx context.Context, list func(context.Context, ListOptions) (Page[T], error)) iter.Seq2[T, error] {
	return paging.All(ctx, "", func(ctx context.Context, cursor string) (paging.Page[T], error) {
		page, err := list(ctx, ListOptions{Cursor: cursor})
		return paging.Page[T]{Values: page.Items, Next: page.NextCursor}, err
	})
}
