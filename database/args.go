package database

import (
	"database/sql"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// nameArgs gives each of a statement's arguments its name, and keeps their order.
func nameArgs(statement string, args []any) ([]sql.NamedArg, error) {
	if count := countPlaceholders(statement); count != len(args) {
		return nil, invalid("the statement has %d ? outside quotes and comments, and Args has %d values", count, len(args))
	}
	named := make([]sql.NamedArg, len(args))
	positions := make(map[string]int, len(args))
	for i, arg := range args {
		named[i] = asNamed(arg)
		if named[i].Name == "" {
			named[i].Name = "p" + strconv.Itoa(i+1)
		}
		if earlier, used := positions[named[i].Name]; used {
			return nil, invalid("Args[%d] and Args[%d] are both named %q", earlier, i, named[i].Name)
		}
		positions[named[i].Name] = i
	}
	return named, nil
}

func asNamed(arg any) sql.NamedArg {
	switch named := arg.(type) {
	case sql.NamedArg:
		return named
	case *sql.NamedArg:
		if named != nil {
			return *named
		}
	}
	return sql.Named("", arg)
}

// countPlaceholders counts each ? that is outside strings, quoted names and comments.
func countPlaceholders(statement string) int {
	count := 0
	for at := 0; at < len(statement); {
		opening, closing := quotesAt(statement, at)
		if opening == "" {
			if statement[at] == '?' {
				count++
			}
			at++
			continue
		}
		// A doubled quote reads as the end of one string and the start of the next.
		_, rest, _ := strings.Cut(statement[at+len(opening):], closing)
		at = len(statement) - len(rest)
	}
	return count
}

// quotesAt returns the marks around a string, a quoted name or a comment that begins at an offset.
func quotesAt(statement string, at int) (opening, closing string) {
	before, rest := statement[:at], statement[at:]
	switch {
	case rest[0] == '\'', rest[0] == '"', rest[0] == '`':
		return rest[:1], rest[:1]
	case strings.HasPrefix(rest, "--"):
		return "--", "\n"
	case strings.HasPrefix(rest, "/*"):
		return "/*", "*/"
	case strings.HasPrefix(rest, "$$") && !endsInOperand(before):
		return "$$", "$$"
	case rest[0] == '[' && !endsInOperand(before) && startsWithLetter(rest[1:]): // unlike tags[?] and [?, ?]
		return "[", "]"
	}
	return "", ""
}

func endsInOperand(text string) bool {
	last, _ := utf8.DecodeLastRuneInString(text)
	return !endsWord(last) || strings.ContainsRune(`)]"`, last)
}

func startsWithLetter(text string) bool {
	first, _ := utf8.DecodeRuneInString(text)
	return unicode.IsLetter(first)
}
