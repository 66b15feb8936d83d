package terrascaletest

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/terrascale-go/terrascale"
)

// SQLAnswer is what the server says to a scripted statement.
type SQLAnswer struct {
	// Rows and Columns answer a query. The rows are paged.
	Rows    []map[string]any
	Columns []Column
	// AffectedRows answers a statement that changes something.
	AffectedRows int
	// Code makes the answer a failure. Message is its text, or a success's.
	Code    terrascale.ErrorCode
	Message string
}

// Column is a column of a result or a table. A result has only Name and Type.
type Column struct {
	Name, Type                            string
	PartitionKey, ClusteringKey, Nullable bool
}

// Table is a table for the routes that describe tables. It holds no rows.
type Table struct {
	Name     string
	RowCount int
	Columns  []Column
}

// ScriptSQL answers statement, matched to the letter, in every database. The
// server has no SQL engine and refuses any statement that isn't scripted. The
// parameters that a client sent are in [Server.Requests].
func (s *Server) ScriptSQL(statement string, answer SQLAnswer) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sql[statement] = answer
}

// AddTable adds a table to a database's list.
func (s *Server) AddTable(databaseID string, table Table) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	db := s.databases[databaseID]
	if db == nil {
		return fmt.Errorf("terrascaletest: no database %q", databaseID)
	}
	db.tables = append(db.tables, table)
	return nil
}

// dataError is a refusal in the shape of the call's route.
func (c *call) dataError(status int, code, message string) reply {
	if !strings.Contains(c.route.name, "/sql/") {
		return problem(status, message)
	}
	return respond(status, map[string]*string{"code": &code, "message": &message, "details": nil})
}

func (c *call) scriptedAnswer(statement string) (SQLAnswer, reply) {
	isExecuteRoute := strings.HasSuffix(c.route.name, "/execute")
	if !c.hasAccess(accessFor(statement, isExecuteRoute)) {
		return SQLAnswer{}, c.dataError(http.StatusForbidden, "ACCESS_DENIED", "Insufficient permissions")
	}
	answer, known := c.sql[statement]
	code := string(answer.Code)
	status := http.StatusBadRequest
	switch {
	case !known:
		code = "SQL_EXECUTION_ERROR"
		answer.Message = "terrascaletest can't run SQL; give this statement to ScriptSQL"
	case code == "":
		return answer, reply{}
	case code == "ACCESS_DENIED":
		status = http.StatusForbidden
	case strings.HasSuffix(code, "_NOT_FOUND"):
		status = http.StatusNotFound
	}
	return answer, c.dataError(status, code, answer.Message)
}

type resultColumn struct {
	Name string `json:"name"`
	Type string `json:"type"`
}

type querySQLBody struct {
	SQL        string     `json:"sql"`
	Parameters attributes `json:"parameters"`
	Limit      int        `json:"limit"`
	PageToken  string     `json:"pageToken"`
}

func querySQL(c *call, body querySQLBody) reply {
	answer, refusal := c.scriptedAnswer(body.SQL)
	if refusal.refused() {
		return refusal
	}
	columns := []resultColumn{}
	for _, column := range answer.Columns {
		columns = append(columns, resultColumn{column.Name, column.Type})
	}
	return pageByOffset(pageParams{body.Limit, body.PageToken}, answer.Rows, func(rows []map[string]any, next *string) reply {
		return ok(struct {
			Rows     []map[string]any `json:"rows"`
			RowCount int              `json:"rowCount"`
			Columns  []resultColumn   `json:"columns"`
			Next     *string          `json:"nextPageToken"`
			Millis   int              `json:"executionTimeMs"`
		}{rows, cmp.Or(len(rows), answer.AffectedRows), columns, next, 0})
	})
}

type executeSQLBody struct {
	SQL string `json:"sql"`
}

func executeSQL(c *call, body executeSQLBody) reply {
	answer, refusal := c.scriptedAnswer(body.SQL)
	if refusal.refused() {
		return refusal
	}
	return ok(struct {
		Success      bool   `json:"success"`
		Message      string `json:"message"`
		AffectedRows int    `json:"affectedRows"`
	}{true, answer.Message, answer.AffectedRows})
}

func listTables(c *call) reply {
	type entry struct {
		Name      string    `json:"name"`
		RowCount  int       `json:"rowCount"`
		CreatedAt time.Time `json:"createdAt"`
	}
	tables := []entry{}
	for _, t := range c.db.tables {
		tables = append(tables, entry{t.Name, t.RowCount, c.db.CreatedAt})
	}
	return ok(map[string][]entry{"tables": tables})
}

func getTableSchema(c *call) reply {
	i := slices.IndexFunc(c.db.tables, func(t Table) bool { return t.Name == c.args["tableName"] })
	if i < 0 {
		return c.dataError(http.StatusNotFound, "TABLE_NOT_FOUND", "Table not found")
	}
	type column struct {
		resultColumn
		IsPartitionKey  bool    `json:"isPartitionKey"`
		IsClusteringKey bool    `json:"isClusteringKey"`
		IsNullable      bool    `json:"isNullable"`
		DefaultValue    *string `json:"defaultValue"`
	}
	columns := []column{}
	partition := []string{}
	clustering := []string{}
	for _, col := range c.db.tables[i].Columns {
		columns = append(columns, column{resultColumn{col.Name, col.Type}, col.PartitionKey, col.ClusteringKey, col.Nullable, nil})
		if col.PartitionKey {
			partition = append(partition, col.Name)
		}
		if col.ClusteringKey {
			clustering = append(clustering, col.Name)
		}
	}
	return ok(struct {
		TableName  string              `json:"tableName"`
		Columns    []column            `json:"columns"`
		PrimaryKey map[string][]string `json:"primaryKey"`
		Indexes    [0]struct{}         `json:"indexes"`
	}{
		TableName: c.db.tables[i].Name, Columns: columns,
		PrimaryKey: map[string][]string{"partitionKeys": partition, "clusteringKeys": clustering},
	})
}
