package terrascaletest

import (
	"encoding/json"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"time"
)

type database struct {
	DatabaseID string          `json:"databaseId"`
	Name       string          `json:"name"`
	Region     string          `json:"region"`
	Status     string          `json:"status"`
	CreatedAt  time.Time       `json:"createdAt"`
	UpdatedAt  time.Time       `json:"updatedAt"`
	Settings   json.RawMessage `json:"settings"`
	Usage      databaseUsage   `json:"usage"`

	org     *organization
	items   map[itemKey]*item
	keys    sortedSet[itemKey]
	commits map[string]commit
	tables  []Table
	regions []string // those added after Region
}

type databaseUsage struct {
	ItemCount    int       `json:"itemCount"`
	StorageBytes int       `json:"storageBytes"`
	Reads        int       `json:"readUnitsConsumed"`
	Writes       int       `json:"writeUnitsConsumed"`
	LastUpdated  time.Time `json:"lastUpdated"`
}

// isAvailable reports whether the database serves requests for data.
func (db *database) isAvailable() bool { return db.Status == "Active" || db.Status == "BackingUp" }

// findDatabase returns the database in org whose ID or name is id, or nil.
func (s *state) findDatabase(org *organization, id string) *database {
	for _, db := range s.databases {
		isNamed := db.DatabaseID == id || db.Name == id
		if isNamed && db.org == org {
			return db
		}
	}
	return nil
}

func (s *Server) newDatabase(org *organization, name, region string) (*database, reply) {
	valid, _ := regexp.MatchString(`^[a-z][a-z0-9-]{2,62}$`, name)
	switch {
	case !valid:
		return nil, badRequest("The name must have 3 to 63 of a-z, 0-9 and -, and start with a letter")
	case region == "":
		return nil, badRequest("The region is required")
	case s.findDatabase(org, name) != nil:
		return nil, problem(http.StatusConflict, "The name is in use")
	}
	now := s.Now()
	db := &database{
		DatabaseID: s.newID("db"), Name: name, Region: region, Status: "Active", CreatedAt: now, UpdatedAt: now,
		Usage: databaseUsage{LastUpdated: now}, org: org, items: map[itemKey]*item{}, commits: map[string]commit{},
		keys: newSortedSet(func(a, b itemKey) bool { return a.compare(b) < 0 }),
	}
	s.databases[db.DatabaseID] = db
	return db, reply{}
}

func (s *state) dropDatabase(db *database) {
	delete(s.databases, db.DatabaseID)
	maps.DeleteFunc(s.repositories, func(_ string, r *repository) bool { return r.db == db })
}

type createDatabaseBody struct {
	Name     string          `json:"name"`
	Region   string          `json:"region"`
	Settings json.RawMessage `json:"settings"`
}

func createDatabase(c *call, body createDatabaseBody) reply {
	db, refusal := c.newDatabase(c.org, body.Name, body.Region)
	if refusal.refused() {
		return refusal
	}
	db.Settings = body.Settings
	first := *db
	first.Status = "Creating"
	return created(first)
}

func listDatabases(c *call) reply {
	list := valuesWhere(c.databases, func(db *database) bool { return db.org == c.org })
	return pageByID(c.pageParams(), list, func(db *database) string { return db.DatabaseID }, func(page []*database, next *string) reply {
		return ok(struct {
			Databases []*database `json:"databases"`
			Next      *string     `json:"nextCursor"`
		}{page, next})
	})
}

func getDatabase(c *call) reply { return ok(c.db) }

type addRegionBody struct {
	Region string `json:"region"`
}

func addRegion(c *call, body addRegionBody) reply {
	switch {
	case body.Region == "":
		return badRequest("The region is required")
	case body.Region == c.db.Region, slices.Contains(c.db.regions, body.Region):
		return problem(http.StatusConflict, "The database is in this region already")
	}
	c.db.regions = append(c.db.regions, body.Region)
	return noContent()
}

func deleteDatabase(c *call) reply {
	c.dropDatabase(c.db)
	return noContent()
}

type repository struct {
	RepositoryID string    `json:"repositoryId"`
	DatabaseID   string    `json:"databaseId"`
	Name         string    `json:"name"`
	EntityName   string    `json:"entityName"`
	Status       string    `json:"status"`
	Schema       schema    `json:"schema"`
	ItemCount    int       `json:"itemCount"`
	CreatedAt    time.Time `json:"createdAt"`
	UpdatedAt    time.Time `json:"updatedAt"`

	db       *database
	entities map[string]*entity
	indexes  []*entityIndex // from the least to the most recently used
}

func (s *Server) newRepository(db *database, name, entityName string) *repository {
	now := s.Now()
	r := &repository{
		RepositoryID: s.newID("repo"), DatabaseID: db.DatabaseID, Name: name, EntityName: entityName, Status: "Active",
		CreatedAt: now, UpdatedAt: now, db: db, entities: map[string]*entity{},
	}
	s.repositories[r.RepositoryID] = r
	return r
}

type createRepositoryBody struct {
	Name       string `json:"name"`
	EntityName string `json:"entityName"`
	Schema     schema `json:"schema"`
}

func createRepository(c *call, body createRepositoryBody) reply {
	err := body.Schema.check()
	namesakes := valuesWhere(c.repositories, func(r *repository) bool { return r.db == c.db && r.Name == body.Name })
	switch {
	case body.Name == "" || body.EntityName == "":
		return badRequest("The name and the entity name are required")
	case err != nil:
		return badRequest("The schema is invalid: %v", err)
	case len(namesakes) > 0:
		return problem(http.StatusConflict, "The name is in use")
	}
	r := c.newRepository(c.db, body.Name, body.EntityName)
	r.Schema = body.Schema
	return created(r)
}

func listRepositories(c *call) reply {
	list := valuesWhere(c.repositories, func(r *repository) bool { return r.db == c.db })
	return pageByID(c.pageParams(), list, func(r *repository) string { return r.RepositoryID }, func(page []*repository, next *string) reply {
		return ok(struct {
			Repositories []*repository `json:"repositories"`
			Next         *string       `json:"nextCursor"`
		}{page, next})
	})
}

func getRepository(c *call) reply { return ok(c.repo) }

func deleteRepository(c *call) reply {
	delete(c.repositories, c.repo.RepositoryID)
	return noContent()
}
