package merge

import "strings"

// These are all the names that count as evidence of which element is which, in any case.
// One that begins with a dot counts only for a member of the element itself.
const (
	idPaths       = ".id ._id .uuid .key .sku" // An element's ID is the first of these that it has.
	titlePaths    = ".name .title"             // An element goes by one of these.
	categoryPaths = ".type .kind .role"        // These say what sort of thing it is, and not which one.
	// Ordinary edits change a member whose name ends in one of these two.
	statusEnding, stateEnding = "status", "state"
	// A name that ends in "id" refers to something, unless its last word is one of these.
	plainWords = "paid unpaid prepaid repaid overpaid valid invalid void grid liquid fluid solid acid"
)

func isOneOf(list, name string) bool {
	for entry := range strings.SplitSeq(list, " ") {
		if entry == name {
			return true
		}
	}
	return false
}

// isReferenceName is true for "userId", "user_id" and "userid", and false for "paid" and "amountPaid".
func isReferenceName(name string) bool {
	word := name[strings.LastIndexAny(name, "_- ")+1:]
	if word != strings.ToUpper(word) {
		lastCapital := strings.LastIndexAny(word, "ABCDEFGHIJKLMNOPQRSTUVWXYZ")
		word = word[max(lastCapital, 0):]
	}
	return strings.HasSuffix(strings.ToLower(name), "id") && !isOneOf(plainWords, strings.ToLower(word))
}
