package terrascaletest

import (
	"encoding/json"
	"fmt"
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

// conform fills in the schema's top-level defaults, and checks the result.
func (r *repository) conform(data json.RawMessage) (attributes, reply) {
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
	data, refusal := c.repo.conform(body.Data)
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
	data, refusal := c.repo.conform(body.Data)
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
	case body.SortOrder != "" && body.SortOrder != "asc" && body.SortOrder != "desc":
		return badRequest("The sort order must be asc or desc")
	}
	size, position, refusal := body.open()
	var after *entity // as much of the last page's last entity as the order needs
	if position != "" && json.Unmarshal([]byte(position), &after) != nil {
		refusal = badRequest("The cursor is invalid")
	}
	if refusal.refused() {
		return refusal
	}

	tree := c.repo.index(fmt.Sprintf("%q %q %q", body.Filter, body.FilterValues, body.SortBy), test, body.SortBy)
	page := []*entity{}
	var next *string
	take := func(e *entity) bool {
		if len(page) == size {
			next = page[size-1].cursor(body.SortBy)
		} else if after == nil || e.ID != after.ID {
			page = append(page, e)
		}
		return next == nil
	}
	switch descending := body.SortOrder == "desc"; {
	case after == nil && descending:
		tree.Reverse(take)
	case after == nil:
		tree.Scan(take)
	case descending:
		tree.Descend(after, take)
	default:
		tree.Ascend(after, take)
	}
	return ok(struct {
		Entities []*entity `json:"entities"`
		Next     *string   `json:"nextCursor"`
		Total    int       `json:"totalCount"`
	}{page, next, tree.Len()})
}

func (e *entity) cursor(sortBy string) *string {
	position, _ := jsonx.Marshal(entity{e.ID, attributes{sortBy: e.Data[sortBy]}, e.CreatedAt, e.UpdatedAt}) // its values are valid JSON
	return cursorAt(string(position))
}
