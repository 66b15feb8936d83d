package terrascaletest

import (
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/terrascale-go/terrascale/internal/jsonx"
)

type entity struct {
	ID        string     `json:"id"`
	Data      attributes `json:"data"`
	CreatedAt time.Time  `json:"createdAt"`
	UpdatedAt time.Time  `json:"updatedAt"`
}

type entityBody struct {
	Data json.RawMessage `json:"data"`
}

// applySchema fills in the schema's top-level defaults, and checks the result.
func (r *repository) applySchema(data json.RawMessage) (attributes, reply) {
	if refusal := checkData(data, 0); refusal.refused() {
		return nil, refusal
	}
	a := attributesOf(data)
	for name, f := range r.Schema {
		if a[name] == nil && f.Default != nil {
			a[name] = f.Default
		}
	}
	if err := r.Schema.validate(a); err != nil {
		return nil, badRequest("The entity doesn't fit the schema: %v", err)
	}
	return a, reply{}
}

func createEntity(c *call, body entityBody) reply {
	data, refusal := c.repo.applySchema(body.Data)
	if refusal.refused() {
		return refusal
	}
	e := &entity{c.newID("ent"), data, c.now, c.now}
	c.repo.store(e.ID, e)
	return created(e)
}

func getEntity(c *call) reply {
	if e := c.repo.entities[c.args["entityId"]]; e != nil {
		return ok(e)
	}
	return notFound("Entity")
}

func updateEntity(c *call, body entityBody) reply {
	data, refusal := c.repo.applySchema(body.Data)
	if refusal.refused() {
		return refusal
	}
	if e := c.repo.entities[c.args["entityId"]]; e != nil {
		c.repo.store(e.ID, &entity{e.ID, data, e.CreatedAt, c.now})
	}
	return getEntity(c)
}

func deleteEntity(c *call) reply {
	if c.repo.entities[c.args["entityId"]] == nil {
		return notFound("Entity")
	}
	c.repo.store(c.args["entityId"], nil)
	return noContent()
}

func listEntities(c *call) reply {
	return queryEntities(c, queryEntitiesBody{pageParams: c.pageParams()})
}

type queryEntitiesBody struct {
	Filter       string     `json:"filter"`
	FilterValues attributes `json:"filterValues"`
	SortBy       string     `json:"sortBy"`
	SortOrder    string     `json:"sortOrder"`
	pageParams
}

func queryEntities(c *call, body queryEntitiesBody) reply {
	test, refusal := compile(body.Filter, body.FilterValues)
	switch {
	case refusal.refused():
		return refusal
	case !slices.Contains([]string{"", "asc", "desc"}, body.SortOrder):
		return badRequest("The sort order must be asc or desc")
	}
	size, position, refusal := body.parse()
	// The cursor holds as much of the previous page's last entity as the order needs.
	var after *entity
	if position != "" {
		if err := json.Unmarshal([]byte(position), &after); err != nil {
			return badRequest("The cursor is invalid")
		}
	}
	if refusal.refused() {
		return refusal
	}

	indexName := fmt.Sprintf("%q %q %q", body.Filter, body.FilterValues, body.SortBy)
	tree := c.repo.index(indexName, test, body.SortBy)
	page, hasMore := entitiesAfter(tree, after, size, body.SortOrder == "desc")
	var next *string
	if hasMore {
		next = page[size-1].cursor(body.SortBy)
	}
	return ok(struct {
		Entities []*entity `json:"entities"`
		Next     *string   `json:"nextCursor"`
		Total    int       `json:"totalCount"`
	}{page, next, tree.Len()})
}

// entitiesAfter returns up to size entities that follow after, or the first ones if after is nil.
func entitiesAfter(tree sortedSet[*entity], after *entity, size int, descending bool) (page []*entity, hasMore bool) {
	page = []*entity{}
	visit := func(e *entity) bool {
		if len(page) == size {
			hasMore = true
			return false
		}
		if after == nil || e.ID != after.ID {
			page = append(page, e)
		}
		return true
	}
	switch {
	case after == nil && descending:
		tree.Reverse(visit)
	case after == nil:
		tree.Scan(visit)
	case descending:
		tree.Descend(after, visit)
	default:
		tree.Ascend(after, visit)
	}
	return page, hasMore
}

func (e *entity) cursor(sortBy string) *string {
	sortFields := entity{e.ID, attributes{sortBy: e.Data[sortBy]}, e.CreatedAt, e.UpdatedAt}
	position, _ := jsonx.Marshal(sortFields) // Its values are valid JSON.
	return cursorAt(string(position))
}
