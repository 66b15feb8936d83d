package terrascaletest

import "github.com/tidwall/btree"

// sortedSet is the part of a B-tree that the server uses. If Server's fields named the tree's
// own type, every package that imports this one would compile the tree's methods again.
type sortedSet[T any] interface {
	Set(T) (replaced T, found bool)
	Delete(T) (deleted T, found bool)
	Len() int
	Scan(visit func(T) bool)
	Reverse(visit func(T) bool)
	Ascend(from T, visit func(T) bool)
	Descend(from T, visit func(T) bool)
}

func newSortedSet[T any](less func(a, b T) bool) sortedSet[T] { return btree.NewBTreeG(less) }
