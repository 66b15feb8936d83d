package terrascale

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"net/http"
	"time"

	"github.com/terrascale-go/terrascale/internal/auth"
	"github.com/terrascale-go/terrascale/internal/backoff"
	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/transport"
)

const (
	databasesRoute = "/api/v1/management/databases"
	databaseRoute  = databasesRoute + "/{databaseId}"
)

// DatabasesService manages the current organization's databases. Their
// contents are the business of package database.
type DatabasesService struct{ core *core }

// DatabaseStatus is the state of a database.
type DatabaseStatus string

// The documented database statuses.
const (
	DatabaseStatusCreating    DatabaseStatus = "Creating"
	DatabaseStatusActive      DatabaseStatus = "Active"
	DatabaseStatusInactive    DatabaseStatus = "Inactive"
	DatabaseStatusMaintenance DatabaseStatus = "Maintenance"
	DatabaseStatusDeleting    DatabaseStatus = "Deleting"
	DatabaseStatusError       DatabaseStatus = "Error"
	DatabaseStatusBackingUp   DatabaseStatus = "BackingUp"
	DatabaseStatusRestoring   DatabaseStatus = "Restoring"
)

// Database describes a database.
type Database struct {
	DatabaseID string         `json:"databaseId"`
	Name       string         `json:"name"`
	Region     string         `json:"region"`
	Status     DatabaseStatus `json:"status"`
	// Settings is the JSON value given at creation.
	Settings  any           `json:"settings"`
	Usage     DatabaseUsage `json:"usage"`
	CreatedAt time.Time     `json:"createdAt"`
	UpdatedAt time.Time     `json:"updatedAt"`
}

// DatabaseUsage is a database's size and traffic as of LastUpdated.
type DatabaseUsage struct {
	ItemCount          int64     `json:"itemCount"`
	StorageBytes       int64     `json:"storageBytes"`
	ReadUnitsConsumed  int64     `json:"readUnitsConsumed"`
	WriteUnitsConsumed int64     `json:"writeUnitsConsumed"`
	LastUpdated        time.Time `json:"lastUpdated"`
}

// CreateDatabaseRequest describes a new database.
type CreateDatabaseRequest struct {
	// Name has 3 to 63 of a-z, 0-9 and "-", and starts with a letter.
	Name   string `json:"name"`
	Region string `json:"region"`
	// Settings is optional, and passed through as JSON: the vendor documents no shape.
	Settings any `json:"settings,omitzero"`
}

// Create starts making a database. See [DatabasesService.WaitUntilActive].
//
// POST /api/v1/management/databases
func (s *DatabasesService) Create(ctx context.Context, req CreateDatabaseRequest) (Database, error) {
	return fetch[Database](ctx, s.core, Request{
		Operation: "Databases.Create", Method: http.MethodPost, Route: databasesRoute,
		Body: req, Effect: EffectUnsafe, invalid: cmp.Or(require("Name", req.Name), require("Region", req.Region)),
	})
}

// List returns one page of databases.
//
// GET /api/v1/management/databases
func (s *DatabasesService) List(ctx context.Context, opts ListOptions) (Page[Database], error) {
	reply, err := fetch[struct {
		Items      []Database `json:"databases"`
		NextCursor string     `json:"nextCursor"`
	}](ctx, s.core, listRequest("Databases.List", databasesRoute, opts))
	return Page[Database](reply), err
}

// All ranges over every database.
func (s *DatabasesService) All(ctx context.Context) iter.Seq2[Database, error] {
	return all(ctx, s.List)
}

// Get returns one database.
//
// GET /api/v1/management/databases/{databaseId}
func (s *DatabasesService) Get(ctx context.Context, databaseID string) (Database, error) {
	return get[Database](ctx, s.core, "Databases.Get", databaseRoute, databaseID)
}

// Delete removes a database with all its data.
//
// DELETE /api/v1/management/databases/{databaseId}
func (s *DatabasesService) Delete(ctx context.Context, databaseID string) error {
	return s.core.remove(ctx, "Databases.Delete", databaseRoute, databaseID)
}

// AddRegionRequest names a region to replicate a database to.
type AddRegionRequest struct {
	Region string `json:"region"`
}

// AddRegion replicates a database to another region. The route is documented only
// in a blog post of the vendor's, which shows no response.
//
// POST /api/v1/management/databases/{databaseId}/regions
func (s *DatabasesService) AddRegion(ctx context.Context, databaseID string, req AddRegionRequest) error {
	return s.core.do(ctx, Request{
		Operation: "Databases.AddRegion", Method: http.MethodPost, Route: databaseRoute + "/regions", Args: []string{databaseID},
		Body: req, Effect: EffectUnsafe, invalid: require("Region", req.Region),
	}, transport.Empty())
}

// WaitUntilActive polls until the database is active or ctx ends. It fails at
// once if the status is Inactive, Deleting or Error. With an error it returns
// the database as last seen.
func (s *DatabasesService) WaitUntilActive(ctx context.Context, databaseID string) (Database, error) {
	const operation = "Databases.WaitUntilActive"
	ctx = auth.WithPin(ctx)
	polling := backoff.Policy{Base: 250 * time.Millisecond, Max: 10 * time.Second}
	var last Database
	for n := 0; ; n++ {
		db, err := s.Get(ctx, databaseID)
		if err != nil {
			return last, operr.Wrap(operation, err)
		}
		last = db
		switch db.Status { //nolint:exhaustive // Any other status may be temporary.
		case DatabaseStatusActive:
			return db, nil
		case DatabaseStatusInactive, DatabaseStatusDeleting, DatabaseStatusError:
			return db, operr.Wrap(operation, fmt.Errorf("the database's status is %s, and it won't become active", db.Status))
		}
		if err := backoff.Sleep(ctx, polling.Delay(n)); err != nil {
			return db, operr.Wrap(operation, fmt.Errorf("the database's status is still %s: %w", db.Status, err))
		}
	}
}
