package sqlrow

import (
	"database/sql"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale/internal/jsonx"
)

func TestRowsTakeTheTimesOfSQLDatabases(t *testing.T) {
	type row struct {
		At   time.Time
		Null sql.NullTime
	}
	const midnight = "2026-03-01T00:00:00Z"
	for _, c := range []struct{ name, text, want string }{
		{"a date is its midnight", "2026-03-01", midnight},
		{"a date may have a zone", "2026-03-01+02:00", "2026-02-28T22:00:00Z"},
		{"a time needs no date", "13:04:05", "0000-01-01T13:04:05Z"},
		{"a time without a date may have a space before its zone", "03:04:05.5 +02", "0000-01-01T01:04:05.5Z"},
		{"a time without a zone is in UTC, with its fraction", "2026-03-02 13:04:05.123456789", "2026-03-02T13:04:05.123456789Z"},
		{"seconds may be left out", "2026-03-01 00:00", midnight},
		{"a time without seconds may have a zone", "1999-03-02T13:04Z", "1999-03-02T13:04:00Z"},
		{"an offset may be in hours", "2026-03-01 02:00:00+02", midnight},
		{"an offset needs no colon", "2026-03-01 05:30:00.000+0530", midnight},
		{"an offset may follow a space", "2026-02-28 19:00:00.0000000 -05:00", midnight},
		{"an offset may have seconds", "2026-03-01 00:19:32+00:19:32", midnight},
		{"UTC may be named", "2026-03-01 00:00:00 UTC", midnight},
		{"UTC may be named after an offset", "2026-03-01 00:00:00 +0000 UTC", midnight},
		{"GMT may be named", "2026-03-01 00:00:00 GMT", midnight},
		{"separators may be left out", "20260301T000000Z", midnight},
		{"the last year begins with a nine", "99991231T235958", "9999-12-31T23:59:58Z"},
		{"letters may be in lower case", "2026-03-01t00:00:00z", midnight},
	} {
		t.Run(c.name, func(t *testing.T) {
			got, err := decodeLike(row{}, fmt.Sprintf(`{"at":%[1]q,"null":%[1]q}`, c.text))
			require.NoError(t, err)
			assert.Equal(t, c.want, got.(row).At.UTC().Format(time.RFC3339Nano))
			assert.Equal(t, c.want, got.(row).Null.Time.UTC().Format(time.RFC3339Nano))
		})
	}
}

func TestWhatIsNoTime(t *testing.T) {
	for _, c := range []struct{ name, text string }{
		{"a time can't be empty", ""},
		{"a time begins with a digit", " 2026-03-01"},
		{"a zone's abbreviation is ambiguous", "2026-03-01 10:00:00 CST"},
		{"a day must exist", "2026-02-30"},
		{"a date must be whole", "2026-03-1"},
		{"an hour needs its minutes", "2026-03-01 10"},
	} {
		t.Run(c.name, func(t *testing.T) {
			_, err := decodeLike(struct{ At time.Time }{}, fmt.Sprintf(`{"at":%q}`, c.text))
			require.ErrorIs(t, err, jsonx.ErrTimestamp)
		})
	}
}

func TestANullTimeIsZeroBesideAnSQLTime(t *testing.T) {
	type row struct{ Null, At time.Time }
	got, err := decodeLike(row{}, `{"null":null,"at":"2026-03-01"}`)
	require.NoError(t, err)
	assert.Equal(t, row{At: time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)}, got)
}
