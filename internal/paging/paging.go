// Package paging turns a call for one page into an iterator over all of them.
package paging

import (
	"context"
	"errors"
	"iter"
	"net/url"
	"slices"
	"strconv"

	"github.com/terrascale-go/terrascale/internal/auth"
)

// ErrCursorLoop ends an iteration that would never finish.
var ErrCursorLoop = errors.New("terrascale: paging: the server returned a cursor it had returned before")

// Page is what one call fetched.
type Page[T any] struct {
	Values []T
	// Errs is nil, or holds for each value the reason it is incomplete.
	Errs []error
	// Next is the cursor of the following page, and empty after the last.
	Next string
}

// Add appends a value. err says why the value is incomplete, and is nil if it is whole.
func (p *Page[T]) Add(value T, err error) {
	if err != nil && p.Errs == nil {
		p.Errs = make([]error, len(p.Values), len(p.Values)+1)
	}
	p.Values = append(p.Values, value)
	if p.Errs != nil {
		p.Errs = append(p.Errs, err)
	}
}

// Complete returns the values that have no error.
func (p *Page[T]) Complete() []T {
	if p.Errs == nil {
		return p.Values
	}
	var values []T
	for i, value := range p.Values {
		if p.Errs[i] == nil {
			values = append(values, value)
		}
	}
	return values
}

// Query returns the query parameters that ask a list for a page.
func Query(size int, cursor string) url.Values {
	query := url.Values{}
	if size > 0 {
		query.Set("limit", strconv.Itoa(size))
	}
	if cursor != "" {
		query.Set("cursor", cursor)
	}
	return query
}

// All yields the values of every page from the cursor start on. It fetches a
// page only when the loop needs one. Each loop begins anew, and stays with the user
// and organization of its first page.
func All[T any](ctx context.Context, start string, fetch func(ctx context.Context, cursor string) (Page[T], error)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		var zero T
		var seen cursorHistory
		ctx := auth.WithPin(ctx)
		cursor := start
		for {
			if seen.contains(cursor) {
				yield(zero, ErrCursorLoop)
				return
			}
			seen.add(cursor)
			page, err := fetch(ctx, cursor)
			if err != nil {
				yield(zero, err)
				return
			}
			for i, value := range page.Values {
				var err error
				if page.Errs != nil {
					err = page.Errs[i]
				}
				if !yield(value, err) {
					return
				}
			}
			if page.Next == "" {
				return
			}
			cursor = page.Next
		}
	}
}

// cursorHistory finds a repeated cursor in constant memory. A loop of up to
// len(recent) pages is caught before any page is fetched twice; a longer one
// is caught by Brent's algorithm within a few rounds.
type cursorHistory struct {
	recent     [64]string
	checkpoint string
	count      int
}

// contains reports whether cursor is one that h still remembers.
func (h *cursorHistory) contains(cursor string) bool {
	if cursor == "" {
		return false
	}
	return cursor == h.checkpoint || slices.Contains(h.recent[:], cursor)
}

func (h *cursorHistory) add(cursor string) {
	if cursor == "" {
		return
	}
	h.recent[h.count%len(h.recent)] = cursor
	h.count++
	isPowerOfTwo := h.count&(h.count-1) == 0
	if isPowerOfTwo {
		h.checkpoint = cursor
	}
}
