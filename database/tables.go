package database

import (
	"context"
	"net/http"
	"time"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/jsonx"
)

// Table describes a SQL table.
type Table struct {
	Name      string
	RowCount  int64
	CreatedAt time.Time
}

// TableSchema is a SQL table's definition.
type TableSchema struct {
	TableName  string        `json:"tableName"`
	Columns    []TableColumn `json:"columns"`
	PrimaryKey PrimaryKey    `json:"primaryKey"`
	Indexes    []Index       `json:"indexes"`
}

// TableColumn is a column's definition.
type TableColumn struct {
	Name            string `json:"name"`
	Type            string `json:"type"`
	IsPartitionKey  bool   `json:"isPartitionKey"`
	IsClusteringKey bool   `json:"isClusteringKey"`
	IsNullable      bool   `json:"isNullable"`
	// DefaultValue is a JSON value, or nil.
	DefaultValue any `json:"defaultValue"`
}

// PrimaryKey names the columns that identify a row.
type PrimaryKey struct {
	PartitionKeys  []string `json:"partitionKeys"`
	ClusteringKeys []string `json:"clusteringKeys"`
}

// Index is a secondary index.
type Index struct {
	Name     string   `json:"name"`
	Columns  []string `json:"columns"`
	IsUnique bool     `json:"isUnique"`
}

// ListTables returns every SQL table.
//
// GET /databases/{databaseId}/sql/tables
func (c *Client) ListTables(ctx context.Context) ([]Table, error) {
	var reply struct {
		Tables []struct {
			Name      string     `json:"name"`
			RowCount  int64      `json:"rowCount"`
			CreatedAt jsonx.Time `json:"createdAt"`
		} `json:"tables"`
	}
	if err := fetch(ctx, c, tablesRequest("ListTables", "/tables", c.id), &reply); err != nil {
		return nil, err
	}
	tables := make([]Table, len(reply.Tables))
	for i, t := range reply.Tables {
		tables[i] = Table{Name: t.Name, RowCount: t.RowCount, CreatedAt: time.Time(t.CreatedAt)}
	}
	return tables, nil
}

// GetTableSchema returns a SQL table's definition.
//
// GET /databases/{databaseId}/sql/tables/{tableName}/schema
func (c *Client) GetTableSchema(ctx context.Context, tableName string) (TableSchema, error) {
	var schema TableSchema
	err := fetch(ctx, c, tablesRequest("GetTableSchema", "/tables/{tableName}/schema", c.id, tableName), &schema)
	return schema, err
}

func tablesRequest(operation, route string, args ...string) terrascale.Request {
	return terrascale.Request{
		Operation: operation, Method: http.MethodGet, Route: sqlRoute + route, Args: args,
		Effect: terrascale.EffectRead, Scope: terrascale.ScopeDatabaseRead,
	}
}
