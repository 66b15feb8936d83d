package terrascaletest

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"time"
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
	c.repo.entities[e.ID] = e
	c.repo.ItemCount++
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
		e.Data, e.UpdatedAt = data, c.now
	}
	return getEntity(c)
}

func deleteEntity(c *call) reply {
	if c.repo.entities[c.args["entityId"]] == nil {
		return notFound("Entity")
	}
	delete(c.repo.entities, c.args["entityId"])
	c.repo.ItemCount--
	return noContent()
}

func entityPage(total int) func([]*entity, *string) reply {
	return func(page []*entity, next *string) reply {
		return ok(struct {
			Entities []*entity `json:"entities"`
			Next     *string   `json:"nextCursor"`
			Total    int       `json:"totalCount"`
		}{page, next, total})
	}
}

func listEntities(c *call) reply {
	list := slices.Collect(maps.Values(c.repo.entities))
	return pageByID(c.pageParams(), list, func(e *entity) string { return e.ID }, entityPage(len(list)))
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
	list := where(c.repo.entities, func(e *entity) bool { return test(e.Data) })
	slices.SortFunc(list, func(a, b *entity) int { return cmp.Or(a.compare(b, body.SortBy), strings.Compare(a.ID, b.ID)) })
	if body.SortOrder == "desc" {
		slices.Reverse(list)
	}
	return pageByOffset(body.pageParams, list, entityPage(len(list)))
}

func (e *entity) compare(other *entity, field string) int {
	switch field {
	case "createdAt":
		return e.CreatedAt.Compare(other.CreatedAt)
	case "updatedAt":
		return e.UpdatedAt.Compare(other.UpdatedAt)
	}
	order, _ := compareJSON(e.Data[field], other.Data[field])
	return cmp.Or(strings.Compare(kindOf(e.Data[field]), kindOf(other.Data[field])), order)
}
