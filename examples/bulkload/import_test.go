package main

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

type job struct {
	*terrascaletest.Server
	t    *testing.T
	db   *database.Client
	path string
}

func newJob(t *testing.T, content string) job {
	t.Helper()
	server, file := terrascaletest.InMemory(), filepath.Join(t.TempDir(), "in.jsonl")
	seed := server.Seed()
	db, err := database.New(seed.APIKey, seed.DatabaseID, server.Options()...)
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(file, []byte(content), 0o600))
	return job{server, t, db, file}
}

func (j job) run(ctx context.Context) (string, error) {
	var out strings.Builder
	err := importFile(ctx, j.db, j.path, checkpoint{j.path + ".progress", "db"}, &out)
	return out.String(), err
}

func (j job) stored() (names []string) {
	for item, err := range database.Items[struct{ Name string }](j.db).Scan(j.t.Context(), database.Scan{}) {
		require.NoError(j.t, err)
		names = append(names, item.Data.Name)
	}
	return names
}

func inUTF16(text string, order binary.AppendByteOrder) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

func TestAFileIsReadHoweverItWasSaved(t *testing.T) {
	const name = "Zoë \u0a0a\u0100\u0a00😀" // in UTF-16 it has the bytes of a line end
	text := `{"pk":"a","data":{"name":"` + name + `"}}` + "\r\n\r\n \n" + `{"pk":"b","sk":"1","data":{"name":"B"}}`
	for _, content := range []string{
		text, "\uFEFF" + text + "\n", inUTF16("\uFEFF"+text, binary.LittleEndian), inUTF16("\uFEFF"+text, binary.BigEndian), inUTF16(text, binary.LittleEndian),
	} {
		j := newJob(t, content)
		_, err := j.run(t.Context())
		require.NoError(t, err)
		assert.Equal(t, []string{name, "B"}, j.stored())
	}
}

func TestABadRecordIsNamedByItsLine(t *testing.T) {
	for _, bad := range []string{
		`{"pk":"b"`, `{"pk":"b","data":1}`, `{"data":{}}`, `{"pk":"b","sort":"1","data":{}}`, `{"pk":"b","data":{}} x`, "{\"pk\":\"caf\xe9\",\"data\":{}}",
		`{"pk":"b","data":{"name":"` + strings.Repeat("x", 500<<10) + `"}}`,
	} {
		out, err := newJob(t, `{"pk":"a","data":{}}`+"\n\n"+bad+"\n").run(t.Context())
		require.Error(t, err)
		assert.Contains(t, out+err.Error(), "in.jsonl:3: ")
	}
}

func TestAnInterruptedImportResumesAndMissesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		j := newJob(t, string(sample()))
		require.NoError(t, j.Inject("", 1000, terrascaletest.Fault{Delay: time.Second}))
		ctx, cancel := context.WithTimeout(t.Context(), 5500*time.Millisecond)
		defer cancel()
		_, err := j.run(ctx)
		require.ErrorIs(t, err, context.DeadlineExceeded)

		out, err := j.run(t.Context())
		require.NoError(t, err)
		assert.Regexp(t, `^resuming after 2000 records`, out)
		assert.Len(t, j.stored(), 5000)
		assert.NoFileExists(t, j.path+".progress")
	})
}

func TestExportsAreLoaded(t *testing.T) {
	exported, err := json.Marshal(database.Item[map[string]string]{Key: database.Key{PK: "a", SK: "1"}, Data: map[string]string{"name": "A"}})
	require.NoError(t, err)
	j := newJob(t, string(exported)+"\n"+`{"pk":"b\\ud800\ud83d\ude00","sk":null,"data":{"name":"B"},"createdAt":"2026-03-01T00:00:00","updatedAt":null}`)
	_, err = j.run(t.Context())
	require.NoError(t, err)
	assert.Equal(t, []string{"A", "B"}, j.stored())
}

func TestAFileInAnotherFormIsRefusedForItsCause(t *testing.T) {
	const one = `{"pk":"a","data":{}}`
	for content, cause := range map[string]string{
		"[\n" + one + "\n]": "JSON array", "[" + strings.Repeat(one+",", 300_000) + one + "]": "JSON array",
		one + "\r" + one + "\r": "CR alone", strings.Repeat(one+"\r", 300_000): "CR alone",
		`{"pk":"a\ud800","data":{}}`: "lone surrogate", `{"Key":{"pk":"a","sk":"\uDC00\uD800"},"Data":{}}`: "lone surrogate",
		`{"pk":"a","data":{"x":"` + strings.Repeat("x", maxLine) + `"}}`: "longer",
	} {
		j := newJob(t, content)
		_, err := j.run(t.Context())
		require.ErrorContains(t, err, cause)
		assert.Empty(t, j.stored())
	}
}

func TestAWrongShapeGetsItsCauseAndASample(t *testing.T) {
	for content, cause := range map[string]string{
		`{"id":1,"name":"Ada"}`:                 `a record has no field "id"`,
		`{"pk":"a","name":"Ada"}`:               `a record has no field "name"`,
		`{"key":"a","value":1}`:                 `"key" is not an object`,
		`{"pk":7,"data":{}}`:                    `"pk" is a number`,
		`{"pk":"a","sk":-1.5,"data":{}}`:        `"sk" is a number`,
		`{"Key":{"pk":true},"Data":{}}`:         `"pk" is true`,
		`{"pk":{"S":"a"},"data":{}}`:            `"pk" is an object`,
		`{"Key":{"pk":"a"},"sk":"1","data":{}}`: `either a "Key"`,
		`{"data":{}}`:                           `"pk" is missing`,
		`{"pk":null,"data":{}}`:                 `"pk" is missing`,
		`{"pk":"a"}`:                            `"data" is missing`,
		`{"pk":"a","data":null}`:                `"data" is null`,
		`{"pk":"a","data":"{}"}`:                `"data" is a string`,
		`{"pk":"a","data": [1]}`:                `"data" is an array`,
		`{"pk":"a","data":{}},`:                 "text after the record",
		`{'pk':'a'}`:                            "not valid JSON near `{'pk':'a'}`",
		`{"pk":"a","data":{"n":NaN}}`:           `"n":NaN`,
		"{\n  \"pk\": \"a\"\n}":                 "goes on in the next line",
		`[{"pk":"a","data":{}}]`:                "JSON array",
		"pk,sk,name\na,1,Ada":                   "looks like CSV",
		`"pk","name"`:                           "looks like CSV",
		"1;caf\xe9":                             "looks like CSV",
		"pk\tname, in full":                     "looks like TSV",
		"null":                                  "not a JSON object",
		"\x1f\x8b\x08\x00":                      "gzip",
		"PK\x03\x04\x14\x00":                    "spreadsheet",
	} {
		_, err := newJob(t, content).run(t.Context())
		require.ErrorContains(t, err, cause)
		require.ErrorContains(t, err, "in.jsonl:1: ")
		require.ErrorContains(t, err, sampleRecord)
		assert.NotContains(t, err.Error(), "json: ")
	}
	_, err := newJob(t, sampleRecord).run(t.Context())
	require.NoError(t, err)
}

// withRepeats returns 249 records, of which the last 20 repeat the first 20 keys.
func withRepeats() string {
	var lines []byte
	for i := range 249 {
		key := i % 229
		lines = fmt.Appendf(lines, `{"pk":"%d","sk":"%d","data":{"name":"n%d"}}`+"\n", key/20, key%20, i)
	}
	return string(lines)
}

const repeatsLine = "20 of the file's 249 records repeated an earlier key; the last record for each key won\n"

func TestRepeatedKeysAreCountedAndTheLastWins(t *testing.T) {
	j := newJob(t, withRepeats())
	out, err := j.run(t.Context())
	require.NoError(t, err)
	assert.Contains(t, out, "249 written, 0 failed, 0 unknown, 0 not sent\n"+repeatsLine)
	stored := j.stored()
	assert.Len(t, stored, 229)
	assert.Contains(t, stored, "n229")
	assert.NotContains(t, stored, "n0")
}

func TestRepeatsAreReportedForTheWholeFileOnceItIsImported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		j := newJob(t, withRepeats())
		j.InjectFunc(func(r terrascaletest.Request) terrascaletest.Fault {
			if strings.Contains(r.Body, "n248") {
				return terrascaletest.Fault{Status: 403, Delay: time.Second}
			}
			return terrascaletest.Fault{}
		})
		out, err := j.run(t.Context())
		require.Error(t, err)
		assert.NotContains(t, out, "repeated", "the last records haven't won yet")

		j.InjectFunc(nil)
		out, err = j.run(t.Context())
		require.NoError(t, err)
		assert.Contains(t, out, "resuming after 225 records")
		assert.Contains(t, out, "24 written, 0 failed, 0 unknown, 0 not sent\n"+repeatsLine)
		assert.NotContains(t, j.stored(), "n0")
	})
}
