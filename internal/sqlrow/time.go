package sqlrow

import (
	"strings"
	"time"
)

// parseSQLTime takes the spellings that SQL databases give a date, a time or both.
// With no zone it means UTC. A zone's abbreviation is refused, since most are ambiguous.
func parseSQLTime(text string) (time.Time, bool) {
	if text == "" || text[0] < '0' || text[0] > '9' {
		return time.Time{}, false
	}
	text = strings.ToUpper(text)
	if len(text) > 10 && text[4] == '-' && text[10] == ' ' {
		text = text[:10] + "T" + text[11:]
	}
	text = strings.ReplaceAll(strings.TrimSuffix(strings.TrimSuffix(text, " UTC"), " GMT"), " ", "")
	for _, clock := range []string{"2006-01-02T15:04:05", time.DateOnly, "2006-01-02T15:04", "20060102T150405", time.TimeOnly} {
		for _, zone := range []string{"", "Z07:00", "Z07", "Z0700", "Z07:00:00"} {
			if at, err := time.Parse(clock+zone, text); err == nil {
				return at, true
			}
		}
	}
	return time.Time{}, false
}
