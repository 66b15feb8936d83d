package database

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/answer"
	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/paging"
)

const sqlRoute = "/databases/{databaseId}/sql"

// SQLQuery is a SELECT, INSERT, UPDATE or DELETE. Only a SELECT is resent
// freely. A failure's [terrascale.APIError] has a Code.
type SQLQuery struct {
	SQL string
	// Parameters travel apart from the statement. Users' text belongs here.
	Parameters map[string]any
	// PageSize and Cursor are as in [Query].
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

// QuerySQL ranges over a statement's rows, decoded by column name. A row that
// doesn't fit T comes with an error, and the loop may go on. Each loop runs the
// statement, and none runs without a loop, so change data with [QuerySQLPage].
func QuerySQL[T any](ctx context.Context, c *Client, q SQLQuery) iter.Seq2[T, error] {
	return paging.All(q.Cursor, func(cursor string) (paging.Page[T], error) {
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
	SQL        string         `json:"sql"`
	Parameters map[string]any `json:"parameters,omitempty"`
	Limit      int            `json:"limit,omitempty"`
	PageToken  string         `json:"pageToken,omitempty"`
}

type wireRows struct {
	Rows            []json.RawMessage `json:"rows"`
	RowCount        int               `json:"rowCount"`
	Columns         []Column          `json:"columns"`
	NextPageToken   string            `json:"nextPageToken"`
	ExecutionTimeMs float64           `json:"executionTimeMs"`
}

func querySQL[T any](ctx context.Context, c *Client, q SQLQuery, cursor string) (wireRows, paging.Page[T], error) {
	const operation = "QuerySQL"
	var reply wireRows
	if err := c.sql(ctx, operation, "/query", wireSQL{q.SQL, q.Parameters, q.PageSize, cursor}, answer.Into(&reply, c.decoder.Unmarshal)); err != nil {
		return wireRows{}, paging.Page[T]{}, err
	}
	rows := paging.Page[T]{Next: reply.NextPageToken}
	for i, raw := range reply.Rows {
		row, err := decodeValue[T](raw)
		if err != nil {
			err = operr.Wrap(operation, fmt.Errorf("row %d of the page: %w", i, &DecodeError{Err: err}))
		}
		rows.Add(row, err)
	}
	return reply, rows, nil
}

// ExecuteResult is the server's receipt for a statement.
type ExecuteResult struct {
	Message      string `json:"message"`
	AffectedRows int64  `json:"affectedRows"`
}

// ExecuteSQL runs a statement such as CREATE TABLE. The route takes no
// parameters, so never build the statement from untrusted text.
//
// POST /databases/{databaseId}/sql/execute
func (c *Client) ExecuteSQL(ctx context.Context, statement string) (ExecuteResult, error) {
	var result ExecuteResult
	err := c.sql(ctx, "ExecuteSQL", "/execute", wireSQL{SQL: statement}, answer.Into(&result, c.decoder.Unmarshal))
	return result, err
}

func (c *Client) sql(ctx context.Context, operation, route string, body wireSQL, out *answer.Reader) error {
	err := checkPageSize(body.Limit)
	if strings.TrimSpace(body.SQL) == "" {
		err = invalid("the statement is empty")
	}
	if err != nil {
		return operr.Wrap(operation, err)
	}
	req := terrascale.Request{
		Operation: operation, Method: http.MethodPost, Route: sqlRoute + route, Args: []string{c.id},
		Body: body, Effect: terrascale.EffectUnsafe, Scope: terrascale.ScopeDatabaseWrite,
	}
	if onlySelects(body.SQL) {
		req.Effect, req.Scope = terrascale.EffectRead, terrascale.ScopeDatabaseRead
	}
	return c.send(ctx, req, out)
}

// onlySelects is true for what is surely one plain SELECT. The dialect is
// undocumented, so any doubt counts as a write, which only costs a retry.
func onlySelects(statement string) bool {
	rest := strings.ToUpper(statement)
	for skipped := true; skipped; {
		rest = strings.TrimLeft(rest, " \t\r\n(\uFEFF")
		var comment string
		switch {
		case strings.HasPrefix(rest, "--"):
			comment, rest, skipped = strings.Cut(rest, "\n")
		case strings.HasPrefix(rest, "/*"):
			comment, rest, skipped = strings.Cut(rest[2:], "*/")
		default:
			skipped = false
		}
		// Dialects differ on nested comments, and on a lone CR ending one.
		if strings.Contains(comment, "/*") || strings.HasPrefix(comment, "--") && strings.Contains(strings.TrimSpace(comment), "\r") {
			return false
		}
	}
	words := strings.FieldsFunc(rest, func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) && r != '_' })
	return strings.HasPrefix(rest, "SELECT") && words[0] == "SELECT" && !slices.Contains(words, "INTO") &&
		!strings.Contains(strings.TrimRight(rest, "; \t\r\n"), ";")
}
