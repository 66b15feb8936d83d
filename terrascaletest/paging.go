package terrascaletest

import (
	"cmp"
	"encoding/base64"
	"slices"
	"strconv"
	"strings"
)

const defaultPageSize = 20

// cursorMark encodes as "++//", so that a client that fails to escape a cursor is refused.
const cursorMark = "\xfb\xef\xff"

// pageParams are a list's paging parameters.
type pageParams struct {
	Limit  int    `json:"limit"`
	Cursor string `json:"cursor"`
}

func (c *call) pageParams() pageParams {
	limit, err := strconv.Atoi(cmp.Or(c.query.Get("limit"), "0"))
	if err != nil {
		limit = -1
	}
	return pageParams{limit, c.query.Get("cursor")}
}

// parse returns the page size and the position that the cursor holds.
func (p pageParams) parse() (size int, position string, refusal reply) {
	decoded, err := base64.StdEncoding.DecodeString(p.Cursor)
	position, marked := strings.CutPrefix(string(decoded), cursorMark)
	isOurs := err == nil && marked
	switch {
	case p.Limit < 0:
		refusal = badRequest("The limit is invalid")
	case p.Cursor != "" && !isOurs:
		refusal = badRequest("The cursor is invalid")
	}
	return cmp.Or(p.Limit, defaultPageSize), position, refusal
}

func cursorAt(position string) *string {
	return new(base64.StdEncoding.EncodeToString([]byte(cursorMark + position)))
}

// pageByID answers with a page of list in the order of creation. Its cursor
// stays good when entries are deleted.
func pageByID[T any](p pageParams, list []T, id func(T) string, answer func(page []T, next *string) reply) reply {
	size, after, refusal := p.parse()
	if refusal.refused() {
		return refusal
	}
	list = slices.DeleteFunc(append([]T{}, list...), func(v T) bool { return id(v) <= after })
	slices.SortFunc(list, func(a, b T) int { return strings.Compare(id(a), id(b)) })
	if len(list) <= size {
		return answer(list, nil)
	}
	return answer(list[:size], cursorAt(id(list[size-1])))
}

// pageByOffset answers with a page of list in the order given.
func pageByOffset[T any](p pageParams, list []T, answer func(page []T, next *string) reply) reply {
	size, position, refusal := p.parse()
	offset, err := strconv.Atoi(cmp.Or(position, "0"))
	switch {
	case refusal.refused():
		return refusal
	case err != nil || offset < 0:
		return badRequest("The cursor is invalid")
	}
	list = list[min(offset, len(list)):]
	if len(list) <= size {
		return answer(append([]T{}, list...), nil) // never nil, which would be sent as null
	}
	return answer(list[:size], cursorAt(strconv.Itoa(offset+size)))
}

// valuesWhere returns the values of m that keep accepts.
func valuesWhere[T any](m map[string]T, keep func(T) bool) []T {
	var list []T
	for _, v := range m {
		if keep(v) {
			list = append(list, v)
		}
	}
	return list
}
