package database

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"reflect"
	"strings"
	"time"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/paging"
)

const sqlRoute = "/databases/{databaseId}/sql"

// SQLQuery is a SELECT, INSERT, UPDATE or DELETE. Only a SELECT is resent
// freely. A failure's [terrascale.APIError] has a Code.
type SQLQuery struct {
	SQL string
	// Args holds a value for each ? in the statement, in order, as in database/sql. They
	// travel apart from the statement, so users' text belongs here. A [database/sql.Named]
	// value keeps its name, and the others are named p1, p2 and so on by position. Naming a
	// value after its column is right whether the server binds by name or by position.
	// Unless Args is nil, a wrong count or a name used twice is [terrascale.ErrInvalidArgument].
	//
	// A [database/sql/driver.Valuer] with no JSON or text methods is sent as its Value,
	// and bytes from it as text, which must be UTF-8. A []byte or an sql.Null[[]byte]
	// is sent as base64.
	Args []any
	// Parameters holds the values by name, in place of Args. A map has no order, so the one
	// in which they are sent is a guess from the column beside each ?. Prefer Args.
	Parameters map[string]any
	// PageSize is the most rows in one request; 0 leaves it to the server. Cursor
	// is as in [Query].
	PageSize int
	Cursor   string
}

// RowPage is one part of a statement's result.
type RowPage[T any] struct {
	Items []T
	// NextCursor is empty on the last page. An empty page need not be the last.
	NextCursor string
	// RowCount is the server's count of rows.
	RowCount      int
	Columns       []Column
	ExecutionTime time.Duration
}

// Column is a column of a result.
type Column struct {
	Name string `json:"name"`
	Type string `json:"type"`
}

// QuerySQL ranges over a statement's rows. A column goes to the field with its name in a json
// tag, or else in a db tag, or else to the field of that name, with or without the column's
// underscores. Values are decoded as by encoding/json, but a field that is a
// [database/sql.Scanner] with no JSON or text methods is filled by Scan. A row that
// doesn't fit T, or of which no column matches a field, comes with a [*DecodeError], and the loop may go on.
//
// Each loop runs the statement, and none runs without a loop, so change data with
// [QuerySQLPage].
func QuerySQL[T any](ctx context.Context, c *Client, q SQLQuery) iter.Seq2[T, error] {
	return paging.All(ctx, q.Cursor, func(ctx context.Context, cursor string) (paging.Page[T], error) {
		_, rows, err := querySQL[T](ctx, c, q, cursor)
		return rows, err
	})
}

// QuerySQLPage runs a statement and returns one page of rows. If some don't fit
// T, it returns the page without them, and an error.
//
// POST /databases/{databaseId}/sql/query
func QuerySQLPage[T any](ctx context.Context, c *Client, q SQLQuery) (RowPage[T], error) {
	reply, rows, err := querySQL[T](ctx, c, q, q.Cursor)
	return RowPage[T]{
		Items: rows.Complete(), NextCursor: rows.Next, RowCount: reply.RowCount, Columns: reply.Columns,
		ExecutionTime: time.Duration(reply.ExecutionTimeMs * float64(time.Millisecond)),
	}, cmp.Or(err, errors.Join(rows.Errs...))
}

type wireSQL struct {
	SQL        string          `json:"sql"`
	Parameters json.RawMessage `json:"parameters,omitempty"`
	Limit      int             `json:"limit,omitempty"`
	PageToken  string          `json:"pageToken,omitempty"`
}

type wireRows[T any] struct {
	Rows []T `json:"rows"`
	rowsInfo
}

type rowsInfo struct {
	RowCount        int      `json:"rowCount"`
	Columns         []Column `json:"columns"`
	NextPageToken   string   `json:"nextPageToken"`
	ExecutionTimeMs float64  `json:"executionTimeMs"`
}

func querySQL[T any](ctx context.Context, c *Client, q SQLQuery, cursor string) (rowsInfo, paging.Page[T], error) {
	q.Cursor = cursor
	req, err := c.sqlRequest("QuerySQL", "/query", q)
	if err != nil {
		return rowsInfo{}, paging.Page[T]{}, err
	}
	decoder := c.rows.For(reflect.TypeFor[T]())
	reply, err := fetchWithFallback[wireRows[T], wireRows[json.RawMessage]](ctx, c, req, decoder.Needed, func(w *wireRows[T]) bool {
		return every(w.Rows, func(row *T) bool { return !isBlank(row) })
	})
	switch {
	case err != nil:
		return rowsInfo{}, paging.Page[T]{}, err
	case reply.isTyped:
		if len(reply.typed.Rows) == 0 {
			reply.typed.Rows = nil
		}
		return reply.typed.rowsInfo, paging.Page[T]{Values: reply.typed.Rows, Next: reply.typed.NextPageToken}, nil
	}
	rows := paging.Page[T]{Next: reply.raw.NextPageToken}
	for i, raw := range reply.raw.Rows {
		var row, zero T
		err := decoder.Unmarshal(raw, &row)
		if err != nil {
			row = zero
			err = operr.Wrap(req.Operation, fmt.Errorf("row %d of the page: %w", i, &DecodeError{Err: err}))
		}
		rows.Add(row, err)
	}
	return reply.raw.rowsInfo, rows, nil
}

// isBlank tells whether nothing has reached a row's fields, which may mean that
// no column matches.
func isBlank[T any](row *T) bool {
	v := reflect.ValueOf(row).Elem()
	for v.Kind() == reflect.Pointer && !v.IsNil() {
		v = v.Elem()
	}
	return v.Kind() == reflect.Struct && v.NumField() > 0 && v.IsZero()
}

// ExecuteResult is the server's receipt for a statement.
type ExecuteResult struct {
	Message      string `json:"message"`
	AffectedRows int64  `json:"affectedRows"`
}

// ExecuteSQL runs a statement such as CREATE TABLE. The route takes no
// parameters, so never build the statement from untrusted text. For CREATE, ALTER
// and DROP, an API key is assumed to need [terrascale.ScopeDatabaseAll].
//
// POST /databases/{databaseId}/sql/execute
func (c *Client) ExecuteSQL(ctx context.Context, statement string) (ExecuteResult, error) {
	var result ExecuteResult
	req, err := c.sqlRequest("ExecuteSQL", "/execute", SQLQuery{SQL: statement})
	if err == nil {
		err = fetch(ctx, c, req, &result)
	}
	return result, err
}

func (c *Client) sqlRequest(operation, route string, q SQLQuery) (terrascale.Request, error) {
	parameters, err := encodeParameters(q)
	body := wireSQL{SQL: q.SQL, Parameters: parameters, Limit: q.PageSize, PageToken: q.Cursor}
	if strings.TrimSpace(body.SQL) == "" {
		err = invalid("the statement is empty")
	}
	req := terrascale.Request{
		Operation: operation, Method: http.MethodPost, Route: sqlRoute + route, Args: []string{c.id},
		Body: body, Effect: terrascale.EffectUnsafe, Scope: terrascale.ScopeDatabaseWrite,
	}
	switch {
	case onlySelects(body.SQL):
		req.Effect = terrascale.EffectRead
		req.Scope = terrascale.ScopeDatabaseRead
	case changesSchema(body.SQL):
		req.Scope = terrascale.ScopeDatabaseAll
	}
	return req, operr.Wrap(operation, cmp.Or(err, checkPageSize(body.Limit)))
}
