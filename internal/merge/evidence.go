package merge

import (
	"slices"
	"strings"
)

const (
	// labelWeight makes one shared label count for more than the amounts of any ordinary element.
	labelWeight = 100
	// A trait that more changed elements than this have says little about any of them, and
	// comparing them all with each other would take quadratic time.
	maxHolders = 32
)

// evidence is what the traits of an array's changed elements say about their origins.
type evidence struct {
	old, new   [][]trait
	titles     map[int][]trait     // the result of titleOf for each changed old element
	oldHolders map[trait][]int     // the old elements that have each trait
	newHolders map[trait][]int     // the new ones that do
	common     map[trait]bool      // see commonLabels
	likeness   map[int]map[int]int // the weight of what a changed old element shares with each changed new one
	rivals     map[int][]int       // the changed old elements that share something with a changed new one
}

func weigh(before [][]byte, oldTraits, newTraits [][]trait, pairs pairing) evidence {
	e := evidence{
		old: oldTraits, new: newTraits, common: commonLabels(oldTraits),
		oldHolders: holdersOf(oldTraits), newHolders: holdersOf(newTraits),
		titles: map[int][]trait{}, likeness: map[int]map[int]int{}, rivals: map[int][]int{},
	}
	changedOld := holdersOf(only(oldTraits, pairs.unpairedOld()))
	changedNew := holdersOf(only(newTraits, pairs.unpairedNew()))
	for _, i := range pairs.unpairedOld() {
		e.titles[i] = titleOf(before[i])
		e.likeness[i] = map[int]int{}
		for _, t := range oldTraits[i] {
			if len(changedOld[t]) > maxHolders || len(changedNew[t]) > maxHolders {
				continue
			}
			for _, j := range changedNew[t] {
				e.likeness[i][j] += weightOf(t)
			}
		}
		for j := range e.likeness[i] {
			e.rivals[j] = append(e.rivals[j], i)
		}
	}
	return e
}

func weightOf(t trait) int {
	if t.isLabel() {
		return labelWeight
	}
	return 1
}

// only returns elements with the traits of those at other indexes left out.
func only(elements [][]trait, indexes []int) [][]trait {
	kept := make([][]trait, len(elements))
	for _, index := range indexes {
		kept[index] = elements[index]
	}
	return kept
}

// commonLabels returns the labels that otherwise different elements share, such as a currency.
func commonLabels(elements [][]trait) map[trait]bool {
	common := map[trait]bool{}
	firstSeenIn := map[trait]string{}
	for _, traits := range elements {
		labels := labelsOf(traits)
		all := signature(labels)
		for _, label := range labels {
			first, seen := firstSeenIn[label]
			if !seen {
				firstSeenIn[label] = all
			} else if first != all {
				common[label] = true
			}
		}
	}
	return common
}

// allowsEdit tells whether nothing speaks against the new element at i being the old one there.
func (e evidence) allowsEdit(i int) bool {
	if e.idsDiffer(i, i) {
		return false
	}
	if e.keepsUniqueName(i) {
		return true
	}
	sharesNothing := len(e.old[i]) > 1 && len(shared(e.old[i], e.new[i])) == 0
	return !sharesNothing && !e.isRelabeled(i, i) && !e.fitsElsewhere(i)
}

// keepsUniqueName tells whether the elements at i have a name that no other has, old or new.
func (e evidence) keepsUniqueName(i int) bool {
	return slices.ContainsFunc(e.titles[i], func(t trait) bool {
		isUnique := len(e.oldHolders[t]) == 1 && slices.Equal(e.newHolders[t], []int{i})
		mayBeRenumbered := strings.ContainsAny(t.value, "0123456789") // A sort may turn "Day 2" into "Day 1".
		return t.isName() && isUnique && !mayBeRenumbered
	})
}

func (e evidence) idsDiffer(i, j int) bool {
	oldID, newID := idOf(e.old[i]), idOf(e.new[j])
	return oldID != nil && newID != nil && !slices.Equal(oldID, newID)
}

// isRelabeled tells whether a label has given way to another, and the element has lost its title
// with it, or has nothing left that sets it apart. An ID makes up for a title.
func (e evidence) isRelabeled(i, j int) bool {
	oldLabels, newLabels := labelsOf(e.old[i]), labelsOf(e.new[j])
	kept := shared(oldLabels, newLabels)
	replaced := len(kept) < len(oldLabels) && len(kept) < len(newLabels)
	lostTitle := !e.keepsTitle(i, j) && idOf(kept) == nil
	standsApart := slices.ContainsFunc(kept, func(label trait) bool { return !e.common[label] })
	return replaced && (lostTitle || !standsApart)
}

func (e evidence) keepsTitle(i, j int) bool {
	return len(shared(e.titles[i], e.new[j])) == len(e.titles[i])
}

// fitsElsewhere tells whether another pairing explains the old or the new element at i better
// than an edit in place does, or as well and by other traits.
func (e evidence) fitsElsewhere(i int) bool {
	own := e.likeness[i][i]
	for j, likeness := range e.likeness[i] {
		mayBePushedBack := j >= len(e.old) && likeness == own && !e.keepsTitle(i, i)
		mayBeSwapped := e.likeness[j][i] > 0 && likeness+e.likeness[j][i] >= own+e.likeness[j][j]
		byOtherTraits := !slices.Equal(shared(e.old[i], e.new[j]), shared(e.old[i], e.new[i]))
		fitsAsWell := byOtherTraits && (mayBePushedBack || mayBeSwapped)
		if likeness > own || fitsAsWell {
			return true
		}
	}
	return slices.ContainsFunc(e.rivals[i], func(rival int) bool { return e.likeness[rival][i] > own })
}

// hasLookalike tells whether a changed new element, wherever it is, has something that only the
// old element i had, and may be an edit of it.
func (e evidence) hasLookalike(i int) bool {
	for j := range e.likeness[i] {
		hasOwnTrait := slices.ContainsFunc(shared(e.old[i], e.new[j]), func(t trait) bool { return len(e.oldHolders[t]) == 1 })
		if hasOwnTrait && !e.idsDiffer(i, j) && !e.isRelabeled(i, j) {
			return true
		}
	}
	return false
}
