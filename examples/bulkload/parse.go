package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/terrascale-go/terrascale/database"
)

const sampleRecord = `{"pk": "sensor#1", "sk": "000001", "data": {"celsius": 21}}`

// wrongShape returns an error that gives the cause, and then shows what is wanted.
func wrongShape(format string, args ...any) error {
	cause := fmt.Sprintf(format, args...)
	return fmt.Errorf("%s\neach line must be one record like this, in which \"sk\" is optional:\n  %s", cause, sampleRecord)
}

// jsonRecord is a record as written by hand, an item as the wire gives it, or an Item that
// encoding/json has written. The server sets the times anew.
type jsonRecord struct {
	jsonKey
	Key                  *jsonKey
	Data                 json.RawMessage
	CreatedAt, UpdatedAt json.RawMessage
}

type jsonKey struct{ PK, SK json.RawMessage }

func (r *record) parse(text []byte) error {
	if text[0] != '{' {
		return explainFormat(text)
	}
	var e jsonRecord
	dec := json.NewDecoder(bytes.NewReader(text))
	dec.DisallowUnknownFields() // Otherwise a record with a misspelled "sk" would overwrite another item.
	err := dec.Decode(&e)
	rest := text[dec.InputOffset():]
	switch {
	case err == nil && bytes.HasPrefix(bytes.TrimLeft(rest, " \t"), []byte("\r")):
		return errors.New("the lines end in CR alone; save the file with LF or CRLF")
	case len(text) >= maxLine/4 && errors.Is(err, io.ErrUnexpectedEOF):
		return errors.New("the line is far longer than an item may be")
	case !utf8.Valid(text):
		return errEncoding
	case err != nil:
		return explainJSON(text, err)
	case len(rest) > 0:
		return wrongShape("there is text after the record")
	}
	r.Key, err = e.parseKey()
	if err != nil {
		return err
	}
	r.Data = e.Data
	if !bytes.HasPrefix(r.Data, []byte("{")) {
		return wrongShape(`"data" is %s, but must be an object`, kindOf(r.Data))
	}
	return nil
}

func (e jsonRecord) parseKey() (database.Key, error) {
	key, err := e.parse()
	if err == nil && e.Key != nil {
		if key != (database.Key{}) {
			return key, wrongShape(`a record has either a "Key", or a "pk" and an "sk"`)
		}
		key, err = e.Key.parse()
	}
	if err == nil && key.PK == "" {
		return key, wrongShape(`"pk" is missing or empty`)
	}
	return key, err
}

func (k jsonKey) parse() (key database.Key, err error) {
	key.PK, err = keyText("pk", k.PK)
	if err != nil {
		return key, err
	}
	key.SK, err = keyText("sk", k.SK)
	return key, err
}

// keyText refuses what encoding/json would turn into U+FFFD, since two keys would then be one.
// It refuses a number too, since only the user knows whether 7 is to be "7" or "000007".
func keyText(field string, value json.RawMessage) (text string, err error) {
	if value == nil {
		return "", nil
	}
	err = json.Unmarshal(value, &text)
	if err != nil {
		return "", wrongShape("%q is %s, but a key must be a string in quotes", field, kindOf(value))
	}
	// This matches a surrogate pair, or half of one as its group, or any other escape.
	const escapes = `(?i)\\ud[89ab]..\\ud[c-f]..|(\\ud[89a-f])|\\.`
	if bytes.Contains(value, []byte(`\u`)) {
		for _, match := range regexp.MustCompile(escapes).FindAllSubmatch(value, -1) {
			if match[1] != nil {
				return "", errors.New("the key has a lone surrogate, which is half of a character")
			}
		}
	}
	return text, nil
}

// explainFormat says what a line that is no JSON object seems to be.
func explainFormat(text []byte) error {
	switch {
	case text[0] == '[':
		return wrongShape(`this is a JSON array, and not JSON Lines; jq -c '.[]' converts it`)
	case bytes.HasPrefix(text, []byte("\x1f\x8b")):
		return wrongShape("this is a gzip file; unpack it first")
	case bytes.HasPrefix(text, []byte("PK\x03\x04")):
		return wrongShape("this is a zip file or a spreadsheet, and not JSON Lines")
	case bytes.ContainsRune(text, '\t'):
		return wrongShape("the line is not a JSON object; it looks like TSV")
	case bytes.ContainsAny(text, ",;"):
		return wrongShape("the line is not a JSON object; it looks like CSV")
	}
	return wrongShape("the line is not a JSON object")
}

// explainJSON puts an error from decoding text as a jsonRecord in terms of the file.
func explainJSON(text []byte, err error) error {
	syntaxErr, isSyntax := errors.AsType[*json.SyntaxError](err)
	_, isWrongType := errors.AsType[*json.UnmarshalTypeError](err)
	field, isUnknown := strings.CutPrefix(err.Error(), "json: unknown field ") // This error has no type.
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return wrongShape("the record is cut off, or goes on in the next line; jq -c . puts each record on one line")
	case isSyntax:
		return wrongShape("the line is not valid JSON near %#q", excerpt(text, int(syntaxErr.Offset)))
	case isWrongType: // Every other field takes any type.
		return wrongShape(`"key" is not an object; the partition key goes in "pk"`)
	case isUnknown:
		return wrongShape(`a record has no field %s; the key goes in "pk" and "sk", and the rest inside "data"`, field)
	}
	return wrongShape("%v", err)
}

// excerpt returns the text around offset, without any character that it would cut in two.
func excerpt(text []byte, offset int) []byte {
	const reach = 12
	start := max(offset-reach, 0)
	end := min(offset+reach, len(text))
	return bytes.ToValidUTF8(text[start:end], nil)
}

// kindOf names the type of a JSON value.
func kindOf(value json.RawMessage) string {
	if value == nil {
		return "missing"
	}
	switch value[0] {
	case '{':
		return "an object"
	case '[':
		return "an array"
	case '"':
		return "a string"
	case 't', 'f', 'n':
		return string(value)
	}
	return "a number"
}
