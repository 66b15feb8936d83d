package terrascale

import (
	"cmp"
	"context"
	"encoding/json"
	"iter"
	"net/http"
	"time"
)

const (
	repositoriesRoute = databaseRoute + "/repositories"
	repositoryRoute   = repositoriesRoute + "/{repositoryId}"
)

// RepositoriesService manages a database's repositories, each a set of
// entities of one kind. The entities are the business of package database.
type RepositoriesService struct{ core *core }

// RepositoryStatus is the state of a repository.
type RepositoryStatus string

// RepositoryStatusActive is the only documented repository status.
const RepositoryStatusActive RepositoryStatus = "Active"

// Repository describes a repository.
type Repository struct {
	RepositoryID string           `json:"repositoryId"`
	DatabaseID   string           `json:"databaseId"`
	Name         string           `json:"name"`
	EntityName   string           `json:"entityName"`
	Status       RepositoryStatus `json:"status"`
	Schema       Schema           `json:"schema"`
	ItemCount    int64            `json:"itemCount"`
	CreatedAt    time.Time        `json:"createdAt"`
	UpdatedAt    time.Time        `json:"updatedAt"`
}

// Schema holds the rules for an entity's fields, by name.
type Schema map[string]SchemaField

// FieldType is the JSON type of a field.
type FieldType string

// The documented field types.
const (
	FieldTypeString  FieldType = "string"
	FieldTypeNumber  FieldType = "number"
	FieldTypeBoolean FieldType = "boolean"
	FieldTypeArray   FieldType = "array"
	FieldTypeObject  FieldType = "object"
)

// SchemaField is the rule for one field. A nil or empty bound is no bound.
type SchemaField struct {
	Type     FieldType `json:"type"`
	Required bool      `json:"required"`
	// Default is a JSON value; false, 0 and "" count as set.
	Default any `json:"default,omitzero"`

	// For strings.
	MinLength *int   `json:"minLength,omitzero"`
	MaxLength *int   `json:"maxLength,omitzero"`
	Pattern   string `json:"pattern,omitempty"`

	// For numbers, in exact decimal form, as in Min: "0".
	Min json.Number `json:"min,omitempty"`
	Max json.Number `json:"max,omitempty"`

	// For arrays.
	Items    *SchemaField `json:"items,omitzero"`
	MinItems *int         `json:"minItems,omitzero"`
	MaxItems *int         `json:"maxItems,omitzero"`

	// For objects.
	Properties Schema `json:"properties,omitzero"`
}

// CreateRepositoryRequest describes a new repository. Schema is optional.
type CreateRepositoryRequest struct {
	Name       string `json:"name"`
	EntityName string `json:"entityName"`
	Schema     Schema `json:"schema,omitzero"`
}

// Create makes a repository.
//
// POST /api/v1/management/databases/{databaseId}/repositories
func (s *RepositoriesService) Create(ctx context.Context, databaseID string, req CreateRepositoryRequest) (Repository, error) {
	return fetch[Repository](ctx, s.core, Request{
		Operation: "Repositories.Create", Method: http.MethodPost, Route: repositoriesRoute, Args: []string{databaseID},
		Body: req, Effect: EffectUnsafe, invalid: cmp.Or(require("Name", req.Name), require("EntityName", req.EntityName)),
	})
}

// List returns one page of a database's repositories.
//
// GET /api/v1/management/databases/{databaseId}/repositories
func (s *RepositoriesService) List(ctx context.Context, databaseID string, opts ListOptions) (Page[Repository], error) {
	reply, err := fetch[struct {
		Items      []Repository `json:"repositories"`
		NextCursor string       `json:"nextCursor"`
	}](ctx, s.core, listRequest("Repositories.List", repositoriesRoute, opts, databaseID))
	return Page[Repository](reply), err
}

// All ranges over every repository of a database.
func (s *RepositoriesService) All(ctx context.Context, databaseID string) iter.Seq2[Repository, error] {
	return all(ctx, func(ctx context.Context, opts ListOptions) (Page[Repository], error) {
		return s.List(ctx, databaseID, opts)
	})
}

// Get returns one repository.
//
// GET /api/v1/management/databases/{databaseId}/repositories/{repositoryId}
func (s *RepositoriesService) Get(ctx context.Context, databaseID, repositoryID string) (Repository, error) {
	return get[Repository](ctx, s.core, "Repositories.Get", repositoryRoute, databaseID, repositoryID)
}

// Delete removes a repository with all its entities.
//
// DELETE /api/v1/management/databases/{databaseId}/repositories/{repositoryId}
func (s *RepositoriesService) Delete(ctx context.Context, databaseID, repositoryID string) error {
	return s.core.remove(ctx, "Repositories.Delete", repositoryRoute, databaseID, repositoryID)
}
