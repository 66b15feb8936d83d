package contract

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"github.com/stretchr/testify/require"

	ts "github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
)

type object = json.RawMessage

func dataBindings() map[string]binding {
	const (
		items    = "/api/v1/databases/{databaseId}/items"
		entities = "/api/v1/repositories/{repositoryId}"
		sql      = "/databases/{databaseId}/sql"
	)
	short, long := database.Key{PK: "pk"}, database.Key{PK: "pk", SK: "sk"}
	type value struct{ Data object }
	return map[string]binding{
		"PUT " + items:                      putItem,
		"GET " + items + "/{pk}":            func(c caller) (any, error) { return getItem(c, short) },
		"GET " + items + "/{pk}/{sk}":       func(c caller) (any, error) { return getItem(c, long) },
		"DELETE " + items + "/{pk}":         func(c caller) (any, error) { return nil, c.items().Delete(c.ctx, short) },
		"DELETE " + items + "/{pk}/{sk}":    func(c caller) (any, error) { return nil, c.items().Delete(c.ctx, long) },
		"POST " + items + "/query":          query,
		"POST " + items + "/scan":           scan,
		"POST " + items + "/batch/write":    batchWrite,
		"POST " + items + "/batch/get":      batchGet,
		"POST " + items + "/transact/write": transactWrite,
		"POST " + items + "/transact/get":   transactGet,

		"POST " + entities:                   func(c caller) (any, error) { return c.entities().Create(c.ctx, body[value](c).Data) },
		"GET " + entities:                    func(c caller) (any, error) { return entityPage(c.entities().List(c.ctx, ts.ListOptions{})) },
		"GET " + entities + "/{entityId}":    func(c caller) (any, error) { return c.entities().Get(c.ctx, "entityId") },
		"PUT " + entities + "/{entityId}":    func(c caller) (any, error) { return c.entities().Update(c.ctx, "entityId", body[value](c).Data) },
		"DELETE " + entities + "/{entityId}": func(c caller) (any, error) { return nil, c.entities().Delete(c.ctx, "entityId") },
		"POST " + entities + "/query":        queryEntities,

		"POST " + sql + "/query":                    querySQL,
		"POST " + sql + "/execute":                  func(c caller) (any, error) { return c.db.ExecuteSQL(c.ctx, body[struct{ SQL string }](c).SQL) },
		"GET " + sql + "/tables":                    func(c caller) (any, error) { return as[database.Table]("tables")(c.db.ListTables(c.ctx)) },
		"GET " + sql + "/tables/{tableName}/schema": func(c caller) (any, error) { return c.db.GetTableSchema(c.ctx, "tableName") },
	}
}

func (c caller) items() database.Collection[object] { return database.Items[object](c.db) }

func (c caller) entities() database.Repository[object] {
	return database.Entities[object](c.db, repositoryID)
}

func each[From, To any](list []From, convert func(From) To) (converted []To) {
	for _, from := range list {
		converted = append(converted, convert(from))
	}
	return converted
}

type documentedWrite struct {
	database.Key
	Operation, Action   string
	Data                object
	ConditionExpression database.Condition
}

func (w documentedWrite) conditions() []database.Condition {
	return slices.DeleteFunc([]database.Condition{w.ConditionExpression}, func(c database.Condition) bool { return c == "" })
}

func (w documentedWrite) write() database.Write {
	return map[string]database.Write{
		"Put":            database.Put(w.Key, w.Data, w.conditions()...),
		"Update":         database.Update(w.Key, w.Data, w.conditions()...),
		"Delete":         database.Delete(w.Key, w.conditions()...),
		"ConditionCheck": database.ConditionCheck(w.Key, w.ConditionExpression),
	}[w.Operation+w.Action]
}

func putItem(c caller) (any, error) {
	w := body[documentedWrite](c)
	result, err := c.items().Put(c.ctx, w.Key, w.Data, w.conditions()...)
	return fields{"pk": result.Key.PK, "sk": result.Key.SK, "updatedAt": result.UpdatedAt}, err
}

func itemFields(item database.Item[object]) fields {
	return fields{"pk": item.Key.PK, "sk": item.Key.SK, "data": item.Data, "createdAt": item.CreatedAt, "updatedAt": item.UpdatedAt}
}

func getItem(c caller, key database.Key) (any, error) {
	item, err := c.items().Get(c.ctx, key)
	return itemFields(item), err
}

func itemPage(page database.ItemPage[object], err error) (any, error) {
	return fields{
		"items": each(page.Items, itemFields), "count": len(page.Items), "scannedCount": page.ScannedCount, "nextCursor": page.NextCursor,
	}, err
}

type documentedScan struct {
	FilterExpression map[string]any
	Limit            int
	Cursor           string
}

func scan(c caller) (any, error) {
	s := body[documentedScan](c)
	return itemPage(c.items().ScanPage(c.ctx, database.Scan{Filter: s.FilterExpression, PageSize: s.Limit, Cursor: s.Cursor}))
}

func query(c caller) (any, error) {
	q := body[struct {
		documentedScan
		PartitionKey, SortKeyCondition string
		ScanForward                    bool
	}](c)
	prefix, ok := strings.CutPrefix(q.SortKeyCondition, "begins_with:")
	require.True(c.t, ok, "this binding knows only begins_with")
	return itemPage(c.items().QueryPage(c.ctx, database.Query{
		PartitionKey: q.PartitionKey, SortKey: database.BeginsWith(prefix), Descending: !q.ScanForward,
		Filter: q.FilterExpression, PageSize: q.Limit, Cursor: q.Cursor,
	}))
}

func batchWrite(c caller) (any, error) {
	writes := each(body[struct{ Items []documentedWrite }](c).Items, documentedWrite.write)
	report, err := c.db.BatchWrite(c.ctx, slices.Values(writes))
	require.Equal(c.t, len(report.Failed) > 0, err != nil, "a partial failure, and only that, is an error: %v", err)
	return fields{"successCount": report.Written, "failedCount": len(report.Failed), "errors": each(report.Failed, func(f database.Failure) fields {
		var apiErr *ts.APIError
		require.ErrorAs(c.t, f.Err, &apiErr)
		return fields{"pk": f.Key.PK, "sk": f.Key.SK, "error": apiErr.Message}
	})}, nil
}

func batchGet(c caller) (any, error) {
	report, err := c.items().GetAll(c.ctx, body[struct{ Keys []database.Key }](c).Keys)
	return fields{"items": each(report.Items, itemFields), "unprocessedKeys": report.Failed}, err
}

type documentedTransaction[E any] struct {
	Items              []E
	ClientRequestToken string
}

func transactWrite(c caller) (any, error) {
	tx := body[documentedTransaction[documentedWrite]](c)
	err := c.db.TransactWrite(c.ctx, database.TransactWriteRequest{
		Items: each(tx.Items, documentedWrite.write), ClientRequestToken: tx.ClientRequestToken,
	})
	rollback, ok := errors.AsType[*database.RollbackError](err)
	if !ok { // all or nothing, so a nil error stands for the count
		return fields{"successCount": len(tx.Items), "errors": nil}, err
	}
	return fields{"successCount": 0, "errors": each(rollback.Reasons, func(r database.RollbackReason) fields {
		return fields{"itemIndex": r.Index, "pk": r.Key.PK, "sk": r.Key.SK, "error": r.Message, "errorType": r.Type}
	})}, nil
}

func transactGet(c caller) (any, error) {
	type read struct {
		database.Key
		ProjectionExpression []string
	}
	tx := body[documentedTransaction[read]](c)
	results, err := c.db.TransactGet(c.ctx, database.TransactGetRequest{
		Items:              each(tx.Items, func(r read) database.Read { return database.Read{Key: r.Key, Projection: r.ProjectionExpression} }),
		ClientRequestToken: tx.ClientRequestToken,
	})
	return fields{"items": each(results, func(r database.ReadResult) fields {
		return fields{"pk": r.Item.Key.PK, "sk": r.Item.Key.SK, "item": r.Item.Data, "itemExists": r.Exists}
	})}, err
}

func entityPage(page database.EntityPage[object], err error) (any, error) {
	return fields{"entities": page.Items, "nextCursor": page.NextCursor, "totalCount": page.TotalCount}, err
}

func queryEntities(c caller) (any, error) {
	q := body[struct {
		Filter, Cursor, SortBy, SortOrder string
		FilterValues                      map[string]any
		Limit                             int
	}](c)
	return entityPage(c.entities().QueryPage(c.ctx, database.EntityQuery{
		Filter: q.Filter, FilterValues: q.FilterValues, SortBy: q.SortBy, Descending: q.SortOrder == "desc", PageSize: q.Limit, Cursor: q.Cursor,
	}))
}

func querySQL(c caller) (any, error) {
	q := body[struct {
		SQL, PageToken string
		Parameters     map[string]any
		Limit          int
	}](c)
	page, err := database.QuerySQLPage[object](c.ctx, c.db, database.SQLQuery{SQL: q.SQL, Parameters: q.Parameters, PageSize: q.Limit, Cursor: q.PageToken})
	return fields{
		"rows": page.Items, "rowCount": page.RowCount, "columns": page.Columns,
		"nextPageToken": page.NextCursor, "executionTimeMs": page.ExecutionTime.Milliseconds(),
	}, err
}
