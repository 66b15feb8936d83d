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
	words := strings.FieldsFunc(rest, endsWord)
	return sure && strings.HasPrefix(rest, "SELECT") && words[0] == "SELECT" && !slices.Contains(words, "INTO") &&
		!strings.Contains(strings.TrimRight(rest, "; \t\r\n"), ";")
}

// changesSchema is true for CREATE, ALTER and DROP.
func changesSchema(statement string) bool {
	rest, _ := skipComments(statement)
	return slices.Contains([]string{"CREATE", "ALTER", "DROP"}, rest[:strings.IndexFunc(rest+" ", endsWord)])
}

func endsWord(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) && r != '_' }

// skipComments returns the statement in upper case from its first word on. Dialects
// differ on nested comments, and on a lone CR ending one, so then it isn't sure.
func skipComments(statement string) (rest string, sure bool) {
	rest, sure = strings.ToUpper(statement), true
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
		if strings.Contains(comment, "/*") || strings.HasPrefix(comment, "--") && strings.Contains(strings.TrimSpace(comment), "\r") {
			sure = false
		}
	}
	return rest, sure
}
