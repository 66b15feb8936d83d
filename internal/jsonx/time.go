package jsonx

import (
	"encoding/json"
	"errors"
	"time"
)

// Time is a timestamp as .NET writes them: with an offset or with no zone,
// which means UTC, and with any number of decimals. Null is the zero time.
type Time time.Time

// UnmarshalJSON implements json.Unmarshaler.
func (t *Time) UnmarshalJSON(data []byte) error {
	return decodeTime(data, (*time.Time)(t))
}

func decodeTime(data []byte, t *time.Time) error {
	if t.UnmarshalJSON(data) == nil {
		return nil
	}
	// .NET escapes the plus sign of an offset, so the text needs unquoting.
	var text string
	if json.Unmarshal(data, &text) == nil {
		for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05"} {
			if parsed, err := time.Parse(layout, text); err == nil {
				*t = parsed
				return nil
			}
		}
	}
	return errors.New("not an ISO 8601 timestamp")
}
