package merge

import "slices"

// none is the index of no element.
const none = -1

// pairing links the elements of an old list, one to one, with those of a new list. Here and in
// its callers, i is an index of the old list and j one of the new.
type pairing struct {
	source []int // for each new element, its old one
	target []int // for each old element, its new one
}

func newPairing(oldCount, newCount int) pairing {
	return pairing{source: slices.Repeat([]int{none}, newCount), target: slices.Repeat([]int{none}, oldCount)}
}

// link pairs two elements, unless one of them is paired already.
func (p pairing) link(i, j int) {
	if p.target[i] == none && p.source[j] == none {
		p.target[i] = j
		p.source[j] = i
	}
}

func (p pairing) unpairedOld() []int { return indexesOfNone(p.target) }
func (p pairing) unpairedNew() []int { return indexesOfNone(p.source) }

func indexesOfNone(partners []int) []int {
	var indexes []int
	for index, partner := range partners {
		if partner == none {
			indexes = append(indexes, index)
		}
	}
	return indexes
}

func (p pairing) linkInOrder(olds, news []int) {
	for n := range min(len(olds), len(news)) {
		p.link(olds[n], news[n])
	}
}

// linkEqual pairs elements with the same text. Duplicates keep their order, or their positions
// if their number has changed.
func (p pairing) linkEqual(oldTexts, newTexts []string) {
	olds, news := groupBy(oldTexts, p.unpairedOld()), groupBy(newTexts, p.unpairedNew())
	for i, text := range oldTexts {
		if len(olds[text]) != len(news[text]) && i < len(newTexts) && newTexts[i] == text {
			p.link(i, i)
		}
	}
	olds, news = groupBy(oldTexts, p.unpairedOld()), groupBy(newTexts, p.unpairedNew())
	for text := range olds {
		p.linkInOrder(olds[text], news[text])
	}
}

func groupBy(texts []string, indexes []int) map[string][]int {
	groups := map[string][]int{}
	for _, index := range indexes {
		groups[texts[index]] = append(groups[texts[index]], index)
	}
	return groups
}

// linkUnique pairs elements by a trait that only one element of each list has.
func (p pairing) linkUnique(oldTraits, newTraits [][]trait) {
	olds, news := holdersOf(oldTraits), holdersOf(newTraits)
	for _, i := range p.unpairedOld() {
		for _, t := range oldTraits[i] {
			if len(olds[t]) == 1 && len(news[t]) == 1 {
				p.link(i, news[t][0])
			}
		}
	}
}

// linkSubsequence pairs the elements if some were only inserted, or only removed and it is clear
// which, and reports whether it did. That tells duplicates apart by their neighbours.
func (p pairing) linkSubsequence(oldTexts, newTexts []string) bool {
	if targets := firstEmbedding(oldTexts, newTexts); targets != nil {
		for i, j := range targets {
			p.link(i, j)
		}
		return true
	}
	sources := firstEmbedding(newTexts, oldTexts)
	if sources == nil || !slices.Equal(sources, lastEmbedding(newTexts, oldTexts)) {
		return false
	}
	for j, i := range sources {
		p.link(i, j)
	}
	return true
}

// firstEmbedding returns the earliest indexes at which whole has the elements of part in their
// order, or nil if it hasn't.
func firstEmbedding(part, whole []string) []int {
	var indexes []int
	for index, text := range whole {
		if len(indexes) < len(part) && part[len(indexes)] == text {
			indexes = append(indexes, index)
		}
	}
	if len(indexes) < len(part) {
		return nil
	}
	return indexes
}

// lastEmbedding is [firstEmbedding] for the latest indexes.
func lastEmbedding(part, whole []string) []int {
	indexes := reversed(firstEmbedding(reversed(part), reversed(whole)))
	for n, fromEnd := range indexes {
		indexes[n] = len(whole) - 1 - fromEnd
	}
	return indexes
}

func reversed[E any](list []E) []E {
	list = slices.Clone(list)
	slices.Reverse(list)
	return list
}
