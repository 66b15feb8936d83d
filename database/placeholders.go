package database

import (
	"cmp"
	"slices"
	"strings"
	"unicode"
)

// inStatementOrder guesses the order of the names in SQLQuery.Parameters. A ? belongs to the
// parameter that is named after its column. The other placeholders go to names that occur
// elsewhere in the statement, and then to the rest in alphabetical order, with p2 before p10.
func inStatementOrder(statement string, names []string) []string {
	slices.SortFunc(names, compareNames)
	// The binder uses "" for "no match", so a parameter with an empty name is set aside and sent last.
	if len(names) > 0 && names[0] == "" {
		return append(inStatementOrder(statement, names[1:]), "")
	}
	b := newBinder(tokensOf(statement), names)
	ordered := b.bindPlaceholders()
	rest := b.takeRest(names)
	for i := range ordered {
		if ordered[i] == "" && len(rest) > 0 {
			ordered[i] = rest[0]
			rest = rest[1:]
		}
	}
	ordered = slices.DeleteFunc(ordered, func(name string) bool { return name == "" })
	return append(ordered, rest...)
}

// compareNames orders names alphabetically, and by number where they differ only in a final number.
func compareNames(a, b string) int {
	const digits = "0123456789"
	byStem := strings.Compare(strings.TrimRight(a, digits), strings.TrimRight(b, digits))
	return cmp.Or(byStem, cmp.Compare(len(a), len(b)), strings.Compare(a, b))
}

// binder hands each name out once.
type binder struct {
	tokens  []string
	listed  []string // see listedColumns
	free    map[string]bool
	byPlain map[string][]string // the names in order, by their plainName; some may be taken
}

func newBinder(tokens, names []string) *binder {
	b := &binder{tokens: tokens, listed: listedColumns(tokens), free: map[string]bool{}, byPlain: map[string][]string{}}
	for _, name := range names {
		b.free[name] = true
		plain := plainName(name)
		b.byPlain[plain] = append(b.byPlain[plain], name)
	}
	return b
}

// bindPlaceholders returns the name for each placeholder in turn, or "" for a ? that has none.
func (b *binder) bindPlaceholders() []string {
	var names []string
	for i, token := range b.tokens {
		switch {
		case token == "?":
			names = append(names, b.columnOf(i))
		case isNamedPlaceholder(token):
			if name := b.take(token); name != "" {
				names = append(names, name)
			}
		}
	}
	return names
}

// isNamedPlaceholder is true for :name, @name and $name, but not for $1.
func isNamedPlaceholder(token string) bool {
	return len(token) > 1 && strings.ContainsAny(token[:1], ":@$") && !unicode.IsDigit(rune(token[1]))
}

// takeRest returns the names that are still free, beginning with those that occur in the statement.
func (b *binder) takeRest(names []string) []string {
	var rest []string
	for _, token := range b.tokens {
		if name := b.take(token); name != "" {
			rest = append(rest, name)
		}
	}
	for _, name := range names {
		if b.free[name] {
			rest = append(rest, name)
		}
	}
	return rest
}

// plainName is a name without its case, underscores and sigil.
func plainName(name string) string {
	name = strings.TrimLeft(name, ":@$")
	name = strings.ReplaceAll(name, "_", "")
	return strings.ToLower(strings.ToUpper(name)) // Some letters have two lower-case forms.
}

// take returns the free name that word stands for, or "".
func (b *binder) take(word string) string {
	if word == literal {
		return ""
	}
	name := word
	plain := plainName(word)
	for !b.free[name] {
		candidates := b.byPlain[plain]
		if len(candidates) == 0 {
			return ""
		}
		name = candidates[0]
		b.byPlain[plain] = candidates[1:]
	}
	delete(b.free, name)
	return name
}

// columnOf takes the name for the ? at position at: that of its column in a list, or else the
// nearest in its own expression.
func (b *binder) columnOf(at int) string {
	if name := b.take(b.listed[at]); name != "" {
		return name
	}
	if name := b.columnBefore(at); name != "" {
		return name
	}
	return b.columnAfter(at)
}

// columnBefore also tries the keyword that begins the expression, so LIMIT ? takes "limit".
func (b *binder) columnBefore(at int) string {
	for _, token := range slices.Backward(b.tokens[:at]) {
		if name := b.take(token); name != "" {
			return name
		}
		if token == "?" || startsExpression(token) {
			break
		}
	}
	return ""
}

// columnAfter leaves the keyword that begins the next expression to that expression.
func (b *binder) columnAfter(at int) string {
	depth := 0
	for i := at + 1; i < len(b.tokens); i++ {
		token := b.tokens[i]
		isOperand := slices.Contains([]string{"=", "<", ">", "+", "-", "*", "/", ".", "("}, b.tokens[i-1]) // as in ? < t.offset
		if startsExpression(token) && !isOperand {
			break
		}
		if name := b.take(token); name != "" {
			return name
		}
		depth += nesting(token)
		endsListItem := token == "," && depth == 0
		if token == "?" || endsListItem || startsExpression(token) {
			break
		}
	}
	return ""
}

func startsExpression(token string) bool {
	return slices.Contains([]string{"SELECT", "FROM", "WHERE", "AND", "OR", "SET", "ON", "HAVING", "VALUES", "ORDER", "GROUP", "LIMIT", "OFFSET", "RETURNING", ";"}, strings.ToUpper(token))
}

func nesting(token string) int { return strings.Count(token, "(") - strings.Count(token, ")") }

// parentheses are a pair in a statement, as far as they have been read.
type parentheses struct {
	open    int
	commas  int
	columns []string // the tokens of the list that names their items, commas included
	outer   string   // the listed column that they lie in
}

// column is the one that is listed for the current item.
func (p parentheses) column() string {
	if 2*p.commas < len(p.columns) {
		return p.columns[2*p.commas]
	}
	return p.outer
}

// listedColumns gives each token the column that a list names for it, or else literal. That is
// b for the ? in "(a, b) VALUES (1, f(?))" and in "(a, b) > (1, ?)".
func listedColumns(tokens []string) []string {
	listed := make([]string, len(tokens))
	stack := []parentheses{{outer: literal}}
	var list []string // the plain list that has just ended, if only linking words have followed
	linked := false
	for i, token := range tokens {
		inner := &stack[len(stack)-1]
		listed[i] = inner.column()
		if slices.Contains([]string{"VALUES", "=", "<", ">"}, strings.ToUpper(token)) {
			linked = true
			continue
		}
		var columns []string
		if linked {
			columns = list
		}
		list = nil
		linked = false
		switch {
		case token == ",":
			inner.commas++
		case token == "(":
			stack = append(stack, parentheses{open: i, columns: columns, outer: listed[i]})
		case token == ")" && len(stack) > 1:
			if items := tokens[inner.open+1 : i]; len(items) == 2*inner.commas+1 {
				list = items
			}
			stack = stack[:len(stack)-1]
		}
	}
	return listed
}

// literal stands for a string, in which nothing has a meaning.
const literal = "''"

// tokensOf splits SQL into words, names without their quotes, and single marks.
func tokensOf(statement string) (tokens []string) {
	for rest := statement; rest != ""; {
		var token string
		sigil := len(rest) - len(strings.TrimLeft(rest, ":@$"))
		length := strings.IndexFunc(rest[sigil:], endsWord)
		if length < 0 {
			length = len(rest) - sigil
		}
		switch {
		case strings.HasPrefix(rest, "--"):
			_, rest, _ = strings.Cut(rest, "\n")
		case strings.HasPrefix(rest, "/*"):
			_, rest, _ = strings.Cut(rest[2:], "*/")
		case rest[0] == '\'':
			_, rest, _ = strings.Cut(rest[1:], "'")
			token = literal
		case rest[0] == '"' || rest[0] == '`':
			token, rest, _ = strings.Cut(rest[1:], rest[:1])
		case strings.HasPrefix(rest, "::"): // a cast, whose type is no name
			rest = rest[sigil+length:]
		case length > 0:
			token = rest[:sigil+length]
			rest = rest[sigil+length:]
		default:
			token = strings.Trim(rest[:1], " \t\r\n[]")
			rest = rest[1:]
		}
		if token != "" {
			tokens = append(tokens, token)
		}
	}
	return tokens
}
