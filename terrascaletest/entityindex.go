package terrascaletest

import (
	"cmp"
	"slices"
	"strings"
)

// maxIndexes bounds the work that each write does to keep the indexes current.
const maxIndexes = 16

// entityIndex is the entities that pass one filter, in one order. Writes keep it
// current, so only a query's first page has to read the whole repository.
type entityIndex struct {
	name string
	test func(attributes) bool
	tree sortedSet[*entity]
}

// index returns the index called name, and builds it unless it is among the most recently used.
func (r *repository) index(name string, test func(attributes) bool, sortBy string) sortedSet[*entity] {
	var x *entityIndex
	i := slices.IndexFunc(r.indexes, func(x *entityIndex) bool { return x.name == name })
	if i >= 0 {
		x = r.indexes[i]
		r.indexes = slices.Delete(r.indexes, i, i+1)
	} else {
		x = r.buildIndex(name, test, sortBy)
	}
	r.indexes = append(r.indexes, x)
	if len(r.indexes) > maxIndexes {
		r.indexes = r.indexes[1:]
	}
	return x.tree
}

func (r *repository) buildIndex(name string, test func(attributes) bool, sortBy string) *entityIndex {
	less := func(a, b *entity) bool {
		return cmp.Or(a.compare(b, sortBy), strings.Compare(a.ID, b.ID)) < 0
	}
	x := &entityIndex{name: name, test: test, tree: newSortedSet(less)}
	for _, e := range r.entities {
		x.add(e)
	}
	return x
}

func (x *entityIndex) add(e *entity) {
	if e != nil && x.test(e.Data) {
		x.tree.Set(e)
	}
}

// store replaces the entity with the given ID by next, or deletes it if next is nil.
func (r *repository) store(id string, next *entity) {
	for _, x := range r.indexes {
		if old := r.entities[id]; old != nil {
			x.tree.Delete(old)
		}
		x.add(next)
	}
	if next == nil {
		delete(r.entities, id)
	} else {
		r.entities[id] = next
	}
	r.ItemCount = len(r.entities)
}

func (e *entity) compare(other *entity, field string) int {
	switch field {
	case "":
		return 0
	case "createdAt":
		return e.CreatedAt.Compare(other.CreatedAt)
	case "updatedAt":
		return e.UpdatedAt.Compare(other.UpdatedAt)
	}
	order, _ := compareJSON(e.Data[field], other.Data[field])
	return cmp.Or(strings.Compare(kindOf(e.Data[field]), kindOf(other.Data[field])), order)
}
