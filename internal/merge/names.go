package merge

import (
	"iter"
	"strings"
)

// names is a list with spaces between its entries.
type names string

// These are all the names that count as evidence of which element is which. They are matched in
// any case. A path, which begins with a dot, is that of a member of the element itself.
const (
	// An element's ID is the first of these that it has.
	idPaths names = ".id ._id .uuid .key .sku"
	// An element goes by one of these.
	titlePaths names = ".name .title"
	// These say what sort of thing an element is, so it doesn't go by them.
	categoryPaths names = ".type .kind .role"
	// A name that ends so, at any depth, is that of a state, which ordinary edits change.
	stateEndings names = "status state"
	// A name that ends so, at any depth, refers to something, unless its last word is a plain one.
	referenceEndings names = "id"
	plainWords       names = "paid unpaid prepaid repaid overpaid underpaid bid valid invalid void grid aid liquid fluid solid acid"
)

func (n names) all() iter.Seq[string] { return strings.SplitSeq(string(n), " ") }

func (n names) has(text string) bool {
	for name := range n.all() {
		if name == text {
			return true
		}
	}
	return false
}

// end tells whether text ends in one of the names.
func (n names) end(text string) bool {
	for name := range n.all() {
		if strings.HasSuffix(text, name) {
			return true
		}
	}
	return false
}

// isReferenceName is true for "userId", "user_id" and "userid", and false for "paid" and "amountPaid".
func isReferenceName(name string) bool {
	return referenceEndings.end(strings.ToLower(name)) && !plainWords.has(lastWord(name))
}

// lastWord returns, in lower case, the last word of a name in camel, snake or kebab case.
func lastWord(name string) string {
	name = name[strings.LastIndexAny(name, "_- ")+1:]
	if name != strings.ToUpper(name) {
		capital := strings.LastIndexAny(name, "ABCDEFGHIJKLMNOPQRSTUVWXYZ")
		name = name[max(capital, 0):]
	}
	return strings.ToLower(name)
}
