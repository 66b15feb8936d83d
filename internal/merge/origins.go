package merge

import (
	"bytes"
	"slices"
)

// origins says which old element of an array each new one came from. JSON doesn't record that,
// so it is shown in one of three ways, or else the old element is reported as ambiguous.
type origins struct {
	pairing
	old           []place
	new           [][]byte
	isSubsequence bool  // elements were only inserted or only removed, and it is clear which
	inPlace       bool  // no element is known to have moved or gone
	disputed      []int // old elements whose IDs may have been handed out anew
	evidence      evidence
}

func findOrigins(old []place, elements [][]byte) origins {
	o := origins{pairing: newPairing(len(old), len(elements)), old: old, new: elements}
	before := make([][]byte, len(old))
	for i, element := range old {
		before[i] = element.before
	}

	// 1. The element is unchanged.
	oldTexts, newTexts := textsOf(before), textsOf(elements)
	o.isSubsequence = o.linkSubsequence(oldTexts, newTexts)
	o.linkEqual(oldTexts, newTexts)
	if len(o.unpairedOld()) == 0 || len(o.unpairedNew()) == 0 {
		return o
	}

	// 2. It has kept an ID that no other has.
	oldTraits, newTraits := traitsOfEach(before), traitsOfEach(elements)
	o.linkByID(oldTraits, newTraits)

	// 3. It has kept its position, as all others have, and nothing speaks against an edit.
	o.evidence = weigh(before, oldTraits, newTraits, o.pairing)
	o.inPlace = len(elements) >= len(old) && !o.anyMoved()
	for _, i := range o.unpairedOld() {
		if o.inPlace && o.evidence.allowsEdit(i) {
			o.link(i, i)
		}
	}
	return o
}

// linkByID doesn't trust the ID of an element that has moved, or whose array has shrunk, if the
// rest of it is that of another changed element. The IDs may have been renumbered.
func (o *origins) linkByID(oldTraits, newTraits [][]trait) {
	oldRests, newRests := signatures(withoutIDs(oldTraits)), signatures(withoutIDs(newTraits))
	byRest := groupBy(oldRests, o.unpairedOld())
	byID := newPairing(len(o.old), len(o.new))
	byID.linkUnique(idsOf(oldTraits), idsOf(newTraits))
	for i, j := range byID.target {
		if j == none {
			continue
		}
		others := byRest[newRests[j]]
		isDisplaced := i != j || len(o.new) < len(o.old)
		if isDisplaced && len(others) == 1 && others[0] != i {
			o.disputed = append(o.disputed, i, others[0])
		} else {
			o.link(i, j)
		}
	}
}

func textsOf(elements [][]byte) []string {
	texts := make([]string, len(elements))
	for i, element := range elements {
		texts[i] = string(element)
	}
	return texts
}

func (o origins) anyMoved() bool {
	for i, j := range o.target {
		if j != none && j != i {
			return true
		}
	}
	return false
}

// ambiguous returns the old elements that may have been removed, and may as well live on.
func (o origins) ambiguous() []place {
	var ambiguous []place
	for _, i := range slices.Concat(o.disputed, o.mayHaveChanged()) {
		ambiguous = append(ambiguous, o.old[i])
	}
	return append(ambiguous, o.ambiguousDuplicates()...)
}

// mayHaveChanged returns the unpaired old elements of which an unpaired new one may be an edit.
func (o origins) mayHaveChanged() []int {
	// A gap is known by the paired element before it.
	successors := map[int][]int{}
	gap := none
	for j, i := range o.source {
		switch {
		case i != none:
			gap = i
		case isObject(o.new[j]) || isArray(o.new[j]): // nothing else could hold a member
			successors[gap] = append(successors[gap], j)
		}
	}

	var indexes []int
	gap = none
	for i, j := range o.target {
		if j != none {
			gap = i
			continue
		}
		mayBeEdit := func(j int) bool { return !o.evidence.idsDiffer(i, j) }
		wasOverwritten := o.inPlace && !isEmpty(o.new[i]) // An element that was set to nil is just gone.
		if wasOverwritten || slices.ContainsFunc(successors[gap], mayBeEdit) || o.evidence.hasLookalike(i) {
			indexes = append(indexes, i)
		}
	}
	return indexes
}

// ambiguousDuplicates returns the elements that the type can't tell apart though they are stored
// differently, where some of them are gone and others aren't.
func (o origins) ambiguousDuplicates() []place {
	if o.isSubsequence {
		return nil
	}
	duplicates := map[string][]int{}
	for i, element := range o.old {
		duplicates[string(element.before)] = append(duplicates[string(element.before)], i)
	}
	var ambiguous []place
	for i, element := range o.old {
		group := duplicates[string(element.before)]
		if i != group[0] {
			continue
		}
		someGone := slices.ContainsFunc(group, func(i int) bool { return o.target[i] == none })
		someStay := slices.ContainsFunc(group, func(i int) bool { return o.target[i] != none })
		differ := slices.ContainsFunc(group, func(i int) bool { return !bytes.Equal(o.old[i].stored, element.stored) })
		if someGone && someStay && differ {
			for _, i := range group {
				ambiguous = append(ambiguous, o.old[i])
			}
		}
	}
	return ambiguous
}
