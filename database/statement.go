package database

import (
	"slices"
	"strings"
	"unicode"
)

// onlySelects is true for what is surely one plain SELECT. The dialect is
// undocumented, so any doubt counts as a write, which only costs a retry.
func onlySelects(statement string) bool {
	rest, sure := skipComments(statement)
	if !sure || firstWord(rest) != "SELECT" {
		return false
	}
	selectsInto := slices.Contains(strings.FieldsFunc(rest, endsWord), "INTO")
	hasSecondStatement := strings.Contains(strings.TrimRight(rest, "; \t\r\n"), ";")
	return !selectsInto && !hasSecondStatement
}

// changesSchema is true for CREATE, ALTER and DROP.
func changesSchema(statement string) bool {
	rest, _ := skipComments(statement)
	return slices.Contains([]string{"CREATE", "ALTER", "DROP"}, firstWord(rest))
}

func firstWord(text string) string {
	if end := strings.IndexFunc(text, endsWord); end >= 0 {
		return text[:end]
	}
	return text
}

func endsWord(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) && r != '_' }

// skipComments returns the statement in upper case from its first word on. Dialects
// differ on nested comments, and on a lone CR ending one, so then it isn't sure.
func skipComments(statement string) (rest string, sure bool) {
	rest = strings.ToUpper(statement)
	sure = true
	for skipped := true; skipped; {
		rest = strings.TrimLeft(rest, " \t\r\n(\uFEFF")
		var comment string
		switch {
		case strings.HasPrefix(rest, "--"):
			comment, rest, skipped = strings.Cut(rest, "\n")
		case strings.HasPrefix(rest, "/*"):
			comment, rest, skipped = strings.Cut(rest[2:], "*/")
		default:
			skipped = false
		}
		mayBeNested := strings.Contains(comment, "/*")
		hasLoneCR := strings.HasPrefix(comment, "--") && strings.Contains(strings.TrimSpace(comment), "\r")
		if mayBeNested || hasLoneCR {
			sure = false
		}
	}
	return rest, sure
}
