package database

import (
	"cmp"
	"slices"
	"strings"
	"unicode"
)

// inStatementOrder sorts parameters' names by their placeholders. A ? belongs to the
// parameter that is named after its column. Names that the statement doesn't have fill the
// other placeholders in alphabetical order, with p2 before p10.
func inStatementOrder(statement string, names []string) []string {
	slices.SortFunc(names, compareNames)
	if len(names) > 0 && names[0] == "" { // which below stands for no name
		return append(inStatementOrder(statement, names[1:]), "")
	}
	b := binder{tokens: tokensOf(statement), free: names}
	var slots []string
	for i, token := range b.tokens {
		switch {
		case len(b.free) == 0:
		case token == "?":
			slots = append(slots, b.columnOf(i))
		case strings.ContainsAny(token[:1], ":@$") && len(token) > 1 && !unicode.IsDigit(rune(token[1])):
			if name := b.take(token); name != "" {
				slots = append(slots, name)
			}
		}
	}
	var rest []string
	for _, token := range b.tokens {
		if name := b.take(token); name != "" {
			rest = append(rest, name)
		}
	}
	rest = append(rest, b.free...)
	for i := range slots {
		if slots[i] == "" && len(rest) > 0 {
			slots[i], rest = rest[0], rest[1:]
		}
	}
	return append(slices.DeleteFunc(slots, func(name string) bool { return name == "" }), rest...)
}

func compareNames(a, b string) int {
	const digits = "0123456789"
	return cmp.Or(strings.Compare(strings.TrimRight(a, digits), strings.TrimRight(b, digits)), cmp.Compare(len(a), len(b)), strings.Compare(a, b))
}

// binder hands each name out once.
type binder struct {
	tokens []string
	free   []string
}

// take returns the free name that word stands for, whatever its case, underscores and sigil.
func (b *binder) take(word string) string {
	plain := func(s string) string { return strings.ReplaceAll(strings.TrimLeft(s, ":@$"), "_", "") }
	i := slices.Index(b.free, word)
	if i < 0 {
		i = slices.IndexFunc(b.free, func(name string) bool { return strings.EqualFold(plain(name), plain(word)) })
	}
	if i < 0 || word == literal {
		return ""
	}
	name := b.free[i]
	b.free = slices.Delete(b.free, i, i+1)
	return name
}

// columnOf takes the name for the ? at position at: that of its column in a list, or else the
// nearest in its own expression.
func (b *binder) columnOf(at int) string {
	if name := b.take(b.listedColumn(at)); name != "" {
		return name
	}
	for _, step := range []int{-1, 1} {
		for i, depth := at+step, 0; i >= 0 && i < len(b.tokens); i += step {
			token := strings.ToUpper(b.tokens[i])
			if name := b.take(b.tokens[i]); name != "" {
				return name
			}
			if depth += nesting(token); token == "?" || token == "," && depth == 0 && step > 0 || startsExpression(token) {
				break
			}
		}
	}
	return ""
}

func startsExpression(token string) bool {
	return slices.Contains([]string{"SELECT", "FROM", "WHERE", "AND", "OR", "SET", "ON", "HAVING", "VALUES", "ORDER", "GROUP", "LIMIT", "OFFSET", "RETURNING", ";"}, token)
}

func nesting(token string) int { return strings.Count(token, "(") - strings.Count(token, ")") }

// listedColumn finds b for the ? in "(a, b) VALUES (1, f(?))" and in "(a, b) > (1, ?)".
func (b *binder) listedColumn(at int) string {
	for open, position := b.opening(at); open > 0; open, position = b.opening(open) {
		end := open - 1
		for end > 0 && slices.Contains([]string{"VALUES", "=", "<", ">"}, strings.ToUpper(b.tokens[end])) {
			end--
		}
		if start, last := b.opening(end); b.tokens[end] == ")" && end < open-1 && start >= 0 && end-start == 2*last+2 && position <= last {
			return b.tokens[start+1+2*position]
		}
	}
	return literal
}

// opening returns the parenthesis that encloses position at, or -1, and the commas since.
func (b *binder) opening(at int) (open, commas int) {
	depth := 0
	for open = at - 1; open >= 0; open-- {
		if depth += nesting(b.tokens[open]); depth > 0 {
			break
		}
		if depth == 0 && b.tokens[open] == "," {
			commas++
		}
	}
	return open, commas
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
			token, rest = rest[:sigil+length], rest[sigil+length:]
		default:
			token, rest = strings.Trim(rest[:1], " \t\r\n[]"), rest[1:]
		}
		if token != "" {
			tokens = append(tokens, token)
		}
	}
	return tokens
}
