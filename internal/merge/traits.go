package merge

import (
	"cmp"
	"slices"
	"strings"

	"github.com/terrascale-go/terrascale/internal/jsonx"
)

// trait is a single value somewhere in an array's element. Elements are compared by their traits.
type trait struct {
	path        string // the members that lead to it, as in ".address.city", without array indexes
	value       string // as JSON
	isReference bool   // its member's name says that it is the ID of something
}

// traitsOf returns an element's traits, sorted and each once.
func traitsOf(element []byte) []trait {
	traits := appendTraits(nil, trait{}, element)
	slices.SortFunc(traits, compareTraits)
	return slices.Compact(traits)
}

func compareTraits(a, b trait) int {
	return cmp.Or(strings.Compare(a.path, b.path), strings.Compare(a.value, b.value))
}

// appendTraits adds the traits of value. at is their place, and has no value yet.
func appendTraits(traits []trait, at trait, value []byte) []trait {
	switch {
	case isObject(value):
		for _, member := range jsonx.Members(value) {
			inner := trait{path: at.path + "." + strings.ToLower(member.Name), isReference: isReferenceName(member.Name)}
			traits = appendTraits(traits, inner, member.Value)
		}
	case isArray(value):
		for _, element := range jsonx.Elements(value) {
			traits = appendTraits(traits, trait{path: at.path + "[]"}, element)
		}
	default:
		at.value = string(jsonx.NormalizeEscapes(value))
		traits = append(traits, at)
	}
	return traits
}

func traitsOfEach(elements [][]byte) [][]trait {
	traits := make([][]trait, len(elements))
	for i, element := range elements {
		traits[i] = traitsOf(element)
	}
	return traits
}

// holdersOf returns the indexes of the elements that have each trait.
func holdersOf(elements [][]trait) map[trait][]int {
	holders := map[trait][]int{}
	for i, traits := range elements {
		for _, t := range traits {
			holders[t] = append(holders[t], i)
		}
	}
	return holders
}

// shared returns the traits of a that b has too.
func shared(a, b []trait) []trait {
	return slices.DeleteFunc(slices.Clone(a), func(t trait) bool {
		_, found := slices.BinarySearchFunc(b, t, compareTraits)
		return !found
	})
}

func (t trait) isZero() bool { return slices.Contains([]string{"null", "false", "0", `""`}, t.value) }

// isLabel tells whether a trait may say which thing an element is, as text or a reference does,
// and not how much there is of it or what state it is in.
func (t trait) isLabel() bool {
	isText := t.value[0] == '"'
	isReference := t.isReference && t.value != "true"
	isState := strings.HasSuffix(t.path, statusEnding) || strings.HasSuffix(t.path, stateEnding)
	return !t.isZero() && !isState && (isText || isReference)
}

func labelsOf(traits []trait) []trait {
	return slices.DeleteFunc(slices.Clone(traits), func(t trait) bool { return !t.isLabel() })
}

func (t trait) isName() bool { return isOneOf(titlePaths, t.path) }

// isCategory tells whether a trait says what sort of thing an element is, and not which one.
func (t trait) isCategory() bool { return isOneOf(categoryPaths, t.path) }

// titleOf returns the one trait that an element most likely goes by, or none. That is its name
// or title, or else the first label that isn't a category, or else the first value.
func titleOf(element []byte) []trait {
	traits := slices.DeleteFunc(appendTraits(nil, trait{}, element), func(t trait) bool { return strings.Contains(t.path, "[]") })
	labels := slices.DeleteFunc(labelsOf(traits), trait.isCategory)
	if i := slices.IndexFunc(labels, trait.isName); i >= 0 {
		return labels[i : i+1]
	}
	if len(labels) > 0 {
		return labels[:1]
	}
	return traits[:min(1, len(traits))]
}

// idOf returns the one trait that is an element's ID, or none.
func idOf(traits []trait) []trait {
	for path := range strings.SplitSeq(idPaths, " ") {
		i := slices.IndexFunc(traits, func(t trait) bool { return t.path == path && !t.isZero() })
		if i >= 0 {
			return traits[i : i+1]
		}
	}
	return nil
}

func idsOf(elements [][]trait) [][]trait {
	ids := make([][]trait, len(elements))
	for i, traits := range elements {
		ids[i] = idOf(traits)
	}
	return ids
}

func withoutIDs(elements [][]trait) [][]trait {
	rests := make([][]trait, len(elements))
	for i, traits := range elements {
		id := idOf(traits)
		rests[i] = slices.DeleteFunc(slices.Clone(traits), func(t trait) bool { return slices.Contains(id, t) })
	}
	return rests
}
