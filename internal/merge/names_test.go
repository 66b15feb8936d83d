package merge_test

import (
	"fmt"
	"reflect"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/terrascale-go/terrascale/internal/jsonx"
	"github.com/terrascale-go/terrascale/internal/merge"
)

// keepsUnknown tells whether an element is taken to be edited, and so keeps a member that its type lacks,
// when its known JSON changes from before to after.
func keepsUnknown(before, after string) bool {
	document := func(elements string) []byte { return []byte(`{"lines":[` + elements + `]}`) }
	goType := reflect.TypeFor[struct {
		Lines []knownOnly `json:"lines"`
	}]()
	carriers, _ := merge.NewCarriers(goType, merge.Holder{})
	_, err := merge.Apply(new(jsonx.Decoder), merge.Change{
		Carriers: carriers, Type: goType, Stored: document(`{"x":1,` + before[1:]),
		Before: merge.Encoding{Known: document(before), Whole: document(before)},
		After:  merge.Encoding{Known: document(after), Whole: document(after)},
	})
	return err == nil
}

// knownOnly has a field for every member but x.
type knownOnly map[string]any

func (k *knownOnly) UnmarshalJSON(data []byte) error {
	err := jsonx.Standard(data, (*map[string]any)(k))
	delete(*k, "x")
	return err
}

func TestANumberIsAReferenceIfItsNameEndsInIDAndIsNoPlainWord(t *testing.T) {
	for isReference, names := range map[bool][]string{
		true:  {"userId", "userID", "user_id", "userid", "USER_ID", "uid", "jobId", "spaId", "aid", "bid", "paidId"},
		false: {"paid", "Paid", "PAID", "amountPaid", "amount_paid", "AMOUNT_PAID", "amount-paid", "unpaid", "valid", "qty", "idle"},
	} {
		for _, name := range names {
			isEdit := keepsUnknown(fmt.Sprintf(`{%q:5,"n":1}`, name), fmt.Sprintf(`{%q:6,"n":1}`, name))
			assert.Equal(t, isReference, !isEdit, name)
		}
	}
}

func TestTheNamesThatCountAsEvidence(t *testing.T) {
	for _, c := range []struct {
		rule, before, after string
		names               []string
		isEdit              bool
	}{
		{"an ID survives a new name", `{%q:1,"name":"a"}`, `{%q:1,"name":"b"}`, []string{"id", "ID", "_id", "uuid", "key", "sku"}, true},
		{"no other name is an ID", `{%q:1,"name":"a"}`, `{%q:1,"name":"b"}`, []string{"code", "userId", "keys"}, false},
		{"a zero is no ID", `{%q:0,"name":"a"}`, `{%q:0,"name":"b"}`, []string{"id"}, false},
		{"an element goes by its name", `{"city":"a",%q:"t"}`, `{"city":"b",%q:"t"}`, []string{"name", "Title"}, true},
		{"or else by its first text", `{"city":"a",%q:"t"}`, `{"city":"b",%q:"t"}`, []string{"label", "nickname"}, false},
		{"but not by a category", `{%q:"a","city":"c"}`, `{%q:"b","city":"c"}`, []string{"type", "kind", "role"}, true},
		{"nor by a flag", `{%q:true,"city":"a"}`, `{%q:true,"city":"b"}`, []string{"hasId"}, false},
		{"nor by an empty text", `{%q:"","city":"a"}`, `{%q:"","city":"b"}`, []string{"name", "label"}, false},
		{"a state says nothing", `{%q:"a","n":1}`, `{%q:"b","n":1}`, []string{"status", "state", "orderStatus", "sync_state"}, true},
	} {
		for _, name := range c.names {
			assert.Equal(t, c.isEdit, keepsUnknown(fmt.Sprintf(c.before, name), fmt.Sprintf(c.after, name)), "%s: %s", c.rule, name)
		}
	}
}
