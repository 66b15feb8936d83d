package merge

import (
	"fmt"

	"github.com/terrascale-go/terrascale/internal/jsonx"
)

// transfers follows elements from one array to another, as from a cart to a wish list. A first
// merge collects the elements that leave and join arrays, and a second one uses their pairs.
type transfers struct {
	left, joined []place
	stored       map[string][]byte // the stored form of an element that joined, by its address
}

// address tells places apart even if their paths have dots in them.
func (p place) address() string { return fmt.Sprintf("%q", p.path) }

// leave notes an element that its array no longer has.
func (t *transfers) leave(element place) {
	if isObject(element.stored) || isArray(element.stored) { // nothing else could hold a member
		t.left = append(t.left, element)
	}
}

// join returns what is to be stored for an element that its array didn't have.
func (t *transfers) join(element place) []byte {
	t.joined = append(t.joined, element)
	if stored, found := t.stored[element.address()]; found {
		return stored
	}
	return element.after
}

// mergeWithTransfers is merge for a whole document.
func (m *merger) mergeWithTransfers(root place) ([]byte, error) {
	m.transfers = transfers{}
	merged, err := m.merge(root)
	if err != nil || len(m.transfers.left) == 0 || len(m.transfers.joined) == 0 {
		return merged, err
	}
	stored, err := m.pairTransfers(m.transfers.left, m.transfers.joined)
	if err != nil || len(stored) == 0 {
		return merged, err
	}
	m.transfers = transfers{stored: stored}
	return m.merge(root)
}

// pairTransfers pairs the elements that are unchanged. An ID may mean something in its own array
// alone, so one that turns up in a changed element only makes the old element ambiguous.
func (m *merger) pairTransfers(left, joined []place) (map[string][]byte, error) {
	o := origins{pairing: newPairing(len(left), len(joined)), old: left}
	oldTexts, newTexts := make([]string, len(left)), make([]string, len(joined))
	for i, element := range left {
		oldTexts[i] = element.withType(string(element.before))
	}
	for j, element := range joined {
		newTexts[j] = element.withType(string(element.after))
	}
	o.linkEqual(oldTexts, newTexts)

	stored := map[string][]byte{}
	newIDs := map[string]bool{}
	for j, element := range joined {
		if o.source[j] != none {
			stored[element.address()] = left[o.source[j]].stored
		} else {
			newIDs[element.withType(signature(idOf(traitsOf(element.after))))] = true
		}
	}
	ambiguous := o.ambiguousDuplicates()
	for _, i := range o.unpairedOld() {
		id := idOf(traitsOf(left[i].before))
		if id != nil && newIDs[left[i].withType(signature(id))] {
			ambiguous = append(ambiguous, left[i])
		}
	}
	return stored, m.refuseUnknown(ambiguous)
}

// withType keeps equal texts apart if they belong to elements of different types.
func (p place) withType(text string) string { return fmt.Sprint(jsonx.Indirect(p.goType), " ", text) }
