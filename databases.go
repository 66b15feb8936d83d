package terrascale

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"slices"
	"time"

	"github.com/terrascale-go/terrascale/internal/auth"
	"github.com/terrascale-go/terrascale/internal/backoff"
	"github.com/terrascale-go/terrascale/internal/operr"
	"github.com/terrascale-go/terrascale/internal/session"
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

// WaitUntilActive polls until the database is active or ctx ends. It waits out outages and rate
// limits, and if ctx ends during one, the error has that failure too. It fails at once after a
// refusal, or if the status is Inactive, Deleting or Error. With an error it returns the
// database as last seen.
func (s *DatabasesService) WaitUntilActive(ctx context.Context, databaseID string) (Database, error) {
	db, err := s.waitUntilActive(auth.WithPin(ctx), databaseID)
	return db, operr.Wrap("Databases.WaitUntilActive", err)
}

func (s *DatabasesService) waitUntilActive(ctx context.Context, databaseID string) (Database, error) {
	polling := backoff.Policy{Base: 250 * time.Millisecond, Max: 10 * time.Second}
	hopeless := []DatabaseStatus{DatabaseStatusInactive, DatabaseStatusDeleting, DatabaseStatusError}
	var last Database
	var obstacle error // This is why the last poll didn't end the wait.
	for n := 0; ; n++ {
		db, err := s.Get(ctx, databaseID)
		switch {
		case err == nil && db.Status == DatabaseStatusActive:
			return db, nil
		case err == nil && slices.Contains(hopeless, db.Status):
			return db, fmt.Errorf("the database's status is %s, and it won't become active", db.Status)
		case err == nil:
			last = db
			obstacle = fmt.Errorf("the database's status is still %s", db.Status)
		case errors.Is(err, ctx.Err()) && obstacle != nil:
			return last, fmt.Errorf("%w: %w", obstacle, err)
		case transport.IsTransient(err), errors.Is(err, session.ErrUnavailable) && !errors.Is(err, session.ErrAccessRefused):
			obstacle = err
		default:
			return last, err
		}
		if err := backoff.Sleep(ctx, max(polling.Delay(n), retryAfter(obstacle))); err != nil {
			return last, fmt.Errorf("%w: %w", obstacle, err)
		}
	}
}
