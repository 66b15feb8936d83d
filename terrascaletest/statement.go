package terrascaletest

import (
	"regexp"
	"slices"
	"strings"
)

// commentsAndQuotes matches the parts of SQL in which a word means nothing.
const commentsAndQuotes = `--[^\n]*|/\*(?s:.*?)\*/|'[^']*'|"[^"]*"`

// accessFor returns what a key needs to run text, which may hold several statements.
// The rule shares nothing with the client's, so that a mistake there can't cancel out.
func accessFor(text string, isExecuteRoute bool) access {
	needed := readSQL
	code := regexp.MustCompile(commentsAndQuotes).ReplaceAllString(strings.ToUpper(text), " ")
	for statement := range strings.SplitSeq(code, ";") {
		words := strings.FieldsFunc(statement, func(r rune) bool { return (r < 'A' || r > 'Z') && r != '_' })
		if len(words) == 0 {
			continue
		}
		switch words[0] {
		case "CREATE", "ALTER", "DROP":
			return changeSchema
		case "INSERT", "UPDATE", "DELETE":
			needed = writeItems
		default:
			onlyReads := words[0] == "SELECT" && !slices.Contains(words, "INTO")
			if isExecuteRoute && !onlyReads {
				needed = writeItems
			}
		}
	}
	return needed
}
