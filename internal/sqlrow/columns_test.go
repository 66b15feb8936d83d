package sqlrow

import (
	"database/sql"
	"encoding/json"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestAColumnGoesToTheFieldWithTheStrongestClaim(t *testing.T) {
	type names struct {
		UserID  int
		User_ID int //nolint:revive // the underscore is what is tested
		URL     int
		Url     int //nolint:revive // the case is what is tested
	}
	type tags struct {
		JSON   int `json:"byJson"`
		DB     int `db:"by_db,pk"`
		Rival  int `db:"byJson"`
		Option int `json:",omitempty"`
		Taker  int `db:"option"`
		NoDB   int `db:"-"`
	}
	checkRows(t, []rowCase{
		{"a name matches in any case", `{"USERID":1}`, names{UserID: 1}},
		{"a name in its own case comes first", `{"Url":1}`, names{Url: 1}},
		{"all of a column's underscores may be dropped", `{"_user__id_":1}`, names{UserID: 1}},
		{"a name with the underscores comes first", `{"user_id":1}`, names{User_ID: 1}},
		{"without underscores, the name in its own case comes first", `{"U_rl":1,"U_RL":2}`, names{Url: 1, URL: 2}},
		{"an unknown column is ignored, before or after a known one", `{"x":1,"url":2,"y":3}`, names{URL: 2}},
		{"a json tag comes before a db tag", `{"byJson":1}`, tags{JSON: 1}},
		{"a json tag matches without the column's underscores", `{"by_json":1}`, tags{JSON: 1}},
		{"a db tag ends at its comma", `{"by_db":1}`, tags{DB: 1}},
		{"a json tag without a name is no claim", `{"option":1}`, tags{Taker: 1}},
		{"a field with a db tag of a dash keeps its Go name", `{"nodb":1}`, tags{NoDB: 1}},
	})
}

func TestWhatMatchesNoField(t *testing.T) {
	type row struct {
		First  int `db:"a"`
		Second int `json:"b"`
		NoDB   int `db:"-"`
		NoJSON int `json:"-"`
		hidden int `db:"c"`
	}
	for _, c := range []struct{ name, column string }{
		{"a db tag stops a match without underscores", "fir_st"},
		{"a db tag of a dash does so too", "no_db"},
		{"a db tag is matched whole", "a_"},
		{"a json tag replaces the Go name", "second"},
		{"a json tag of a dash hides the Go name", "nojson"},
		{"a dash is no tag's name", "-"},
		{"an empty name isn't that of a missing tag", ""},
		{"nor is an underscore", "_"},
		{"an unexported field has no name", "hidden"},
		{"an unexported field has no tag", "c"},
	} {
		t.Run(c.name, func(t *testing.T) {
			_, err := decodeLike(row{hidden: 0}, `{"`+c.column+`":1}`)
			require.ErrorContains(t, err, "none of the columns")
		})
	}
}

func TestAFieldTakesTheColumnWithTheStrongestClaim(t *testing.T) {
	type row struct {
		Both   int `json:"j" db:"d"`
		Tagged int `db:"t"`
		UserID int
	}
	checkRows(t, []rowCase{
		{"a json tag beats an earlier db tag", `{"d":1,"j":2}`, row{Both: 2}},
		{"a json tag beats a later db tag", `{"j":2,"d":1}`, row{Both: 2}},
		{"a db tag fills a field whose json tag has no column", `{"d":1}`, row{Both: 1}},
		{"a db tag beats an earlier Go name", `{"tagged":1,"t":2}`, row{Tagged: 2}},
		{"a weaker column isn't even decoded", `{"t":2,"tagged":"x"}`, row{Tagged: 2}},
		{"a Go name beats an earlier name with underscores", `{"user_id":1,"userid":2}`, row{UserID: 2}},
		{"of equal columns that JSON matches, the last wins", `{"userid":1,"USERID":2}`, row{UserID: 2}},
		{"of equal columns that are renamed, the first wins", `{"user_id":1,"USER_ID":2}`, row{UserID: 1}},
	})
}

func TestEmbeddedStructs(t *testing.T) {
	type Inner struct{ UserID, Age int }
	type inner struct{ UserID int }
	type Middle struct{ Inner }
	type middle struct{ Inner }
	type count int
	type (
		pointer struct {
			ID int
			*Middle
		}
		outer struct {
			Inner
			UserID int
		}
		uneven struct {
			inner
			Middle
		}
		unreachable struct {
			*middle
			ID int
		}
		named struct {
			Inner `json:"in"`
			inner `json:"low"`
		}
		scalar struct {
			count
			ID int
		}
		Chain struct {
			*Chain
			UserID int
		}
		chained struct{ Chain }
	)
	checkRows(t, []rowCase{
		{"a pointer is allocated for a renamed column", `{"user_id":1}`, pointer{Middle: &Middle{Inner{UserID: 1}}}},
		{"a pointer keeps what other columns have filled", `{"user_id":1,"age":2}`, pointer{Middle: &Middle{Inner{1, 2}}}},
		{"a pointer without a column stays nil", `{"id":1}`, pointer{ID: 1}},
		{"a promoted struct is no column", `{"id":1,"mid_dle":{"age":2}}`, pointer{ID: 1}},
		{"an outer field hides an embedded one", `{"user_id":1}`, outer{UserID: 1}},
		{"the shallower field is filled, even in an unexported struct", `{"user_id":1}`, uneven{inner: inner{1}}},
		{"nothing behind an unexported pointer is filled", `{"id":1,"user_id":2}`, unreachable{ID: 1, middle: nil}},
		{"a struct with a json name is one column", `{"i_n":{"age":1},"user_id":2}`, named{Inner: Inner{Age: 1}}},
		{"so is an unexported one", `{"low":{"userId":1}}`, named{inner: inner{1}}},
		{"an unexported type that is no struct isn't filled", `{"id":1,"co_unt":2}`, scalar{ID: 1, count: 0}},
		{"a row may embed itself", `{"user_id":1}`, Chain{UserID: 1}},
		{"an embedded struct may embed itself", `{"user_id":1}`, chained{Chain{UserID: 1}}},
	})
}

func TestColumnsFindTheirFields(t *testing.T) {
	type Audit struct{ CreatedAt time.Time }
	type row struct {
		*Audit
		ID           string
		BalanceCents int
		Hash         string `json:"-" db:"password_hash"`
		Name         string `db:"full_name"`
		ViewCount    int64  `json:"viewCount,string"`
		NickName     sql.NullString
		TeamID       string `db:"-"`
	}
	checkRows(t, []rowCase{
		{
			"a renamed column is decoded by its field's type and options",
			`{"id":"u1","balance_cents":250,"password_hash":"h","FULL_NAME":"Ada","view_count":"3","nick_name":"A","team_id":"t","created_at":"2026-03-01"}`,
			row{&Audit{time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)}, "u1", 250, "h", "Ada", 3, sql.NullString{String: "A", Valid: true}, ""},
		},
		{
			"each field takes the stronger of its columns", `{"balanceCents":1,"balance_cents":2,"name":"today's","full_name":"tagged"}`,
			row{BalanceCents: 1, Name: "tagged"},
		},
	})
}

func TestADBTagBeatsAnyFieldsGoName(t *testing.T) {
	type value any
	type row struct {
		Login  int    `db:"name"`
		Name   string `db:"display_name"`
		Title  string `json:"label"`
		Label  string `db:"label"`
		Null   sql.NullString
		Value  value
		Values map[string][]value
	}
	const digits = json.Number("9007199254740993")
	checkRows(t, []rowCase{
		{"each column follows its tag", `{"name":1,"display_name":"Ada"}`, row{Login: 1, Name: "Ada"}},
		{"order and case don't matter", `{"display_name":"Ada","NAME":1}`, row{Login: 1, Name: "Ada"}},
		{"the tag beats a Go name in its own case", `{"Name":1}`, row{Login: 1}},
		{"a tagged field keeps its Go name, and yields to a json tag", `{"login":2,"label":"a"}`, row{Login: 2, Title: "a"}},
		{"the tag beats its own field's Go name", `{"name":1,"login":2}`, row{Login: 1}},
		{
			"a named interface keeps a number's digits", `{"value":9007199254740993,"values":{"a":[null,[9007199254740993]]}}`,
			row{Value: digits, Values: map[string][]value{"a": {nil, []any{digits}}}},
		},
	})
}
