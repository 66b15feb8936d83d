package main

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"regexp"
	"slices"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/terrascale-go/terrascale/database"
)

const maxLine = 4 << 20

type record struct {
	database.Key
	Data json.RawMessage

	line int
}

// records streams a file's records, and ends after an error.
func records(path string) iter.Seq2[record, error] {
	return func(yield func(record, error) bool) {
		file, err := os.Open(path) //nolint:gosec // the user chose the path
		if err != nil {
			yield(record{}, err)
			return
		}
		defer file.Close() //nolint:errcheck // it is only read
		line := 0
		for text, err := range lines(file) {
			line++
			text = bytes.Trim(text, " \t\r\uFEFF")
			if len(text) == 0 && err == nil {
				continue
			}
			r := record{line: line}
			if err == nil {
				err = r.parse(text)
			}
			if err != nil {
				yield(r, fmt.Errorf("%s:%d: %w", path, line, err))
				return
			}
			if !yield(r, nil) {
				return
			}
		}
	}
}

// jsonRecord is a record as written by hand, an item as the wire gives it, or an Item that
// encoding/json has written. The server sets the times anew.
type jsonRecord struct {
	jsonKey
	Key                  *jsonKey
	Data                 json.RawMessage
	CreatedAt, UpdatedAt json.RawMessage
}

type jsonKey struct{ PK, SK keyText }

// keyText refuses what encoding/json would turn into U+FFFD, since two keys would then be one.
type keyText string

func (k *keyText) UnmarshalJSON(data []byte) error {
	// This matches a surrogate pair, or half of one as its group, or any other escape.
	const escapes = `(?i)\\ud[89ab]..\\ud[c-f]..|(\\ud[89a-f])|\\.`
	if bytes.Contains(data, []byte(`\u`)) {
		for _, match := range regexp.MustCompile(escapes).FindAllSubmatch(data, -1) {
			if match[1] != nil {
				return errors.New("the key has a lone surrogate, which is half of a character")
			}
		}
	}
	return json.Unmarshal(data, (*string)(k))
}

func (r *record) parse(text []byte) error {
	var e jsonRecord
	dec := json.NewDecoder(bytes.NewReader(text))
	dec.DisallowUnknownFields() // Otherwise a record with a misspelled "sk" would overwrite another item.
	err := dec.Decode(&e)
	rest := text[dec.InputOffset():]
	switch {
	case text[0] == '[':
		return errors.New(`this is a JSON array, and not JSON Lines; jq -c '.[]' converts it`)
	case err == nil && bytes.HasPrefix(bytes.TrimLeft(rest, " \t"), []byte("\r")):
		return errors.New("the lines end in CR alone; save the file with LF or CRLF")
	case len(text) >= maxLine/4 && errors.Is(err, io.ErrUnexpectedEOF):
		return errors.New("the line is far longer than an item may be")
	case !utf8.Valid(text):
		return errEncoding
	case err != nil:
		return err
	case len(rest) > 0:
		return errors.New("there is text after the record")
	case e.Key != nil && e.jsonKey != jsonKey{}:
		return errors.New(`a record has either a "Key", or a "pk" and an "sk"`)
	}
	key := cmp.Or(e.Key, &e.jsonKey)
	r.Key = database.Key{PK: string(key.PK), SK: string(key.SK)}
	r.Data = e.Data
	if r.PK == "" || !bytes.HasPrefix(r.Data, []byte("{")) {
		return errors.New(`a record needs a "pk" and an object in "data"`)
	}
	return nil
}

var errEncoding = errors.New("the text is neither UTF-8 nor UTF-16; save the file as UTF-8")

// lines yields each line as UTF-8, also from the UTF-16 that Windows PowerShell writes.
func lines(file io.Reader) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		reader := bufio.NewReader(file)
		head, _ := reader.Peek(2)
		order, newline := detectEncoding(head)
		scanner := bufio.NewScanner(reader)
		scanner.Buffer(nil, maxLine)
		scanner.Split(splitAt(newline))
		for scanner.Scan() {
			if !yield(toUTF8(scanner.Bytes(), order)) {
				return
			}
		}
		if err := scanner.Err(); err != nil {
			yield(nil, err)
		}
	}
}

// detectEncoding tells from a file's first two bytes whether it is UTF-16, which shows in a
// byte-order mark or in the zero half of the first character. order is nil for UTF-8.
func detectEncoding(head []byte) (order binary.ByteOrder, newline []byte) {
	switch {
	case len(head) < 2:
		return nil, []byte("\n")
	case string(head) == "\xFF\xFE", head[1] == 0:
		return binary.LittleEndian, []byte("\n\x00")
	case string(head) == "\xFE\xFF", head[0] == 0:
		return binary.BigEndian, []byte("\x00\n")
	default:
		return nil, []byte("\n")
	}
}

// splitAt is like bufio.ScanLines for a newline of one or two bytes.
func splitAt(newline []byte) bufio.SplitFunc {
	return func(data []byte, atEOF bool) (int, []byte, error) {
		for i := 0; i < len(data); i += len(newline) {
			if bytes.HasPrefix(data[i:], newline) {
				return i + len(newline), data[:i], nil
			}
		}
		isLastLine := atEOF && len(data) > 0
		// The start of a line that is too long goes to the parser, which can say what is wrong.
		isTooLong := len(data) == maxLine
		if isLastLine || isTooLong {
			return len(data), data, nil
		}
		return 0, nil, nil
	}
}

func toUTF8(text []byte, order binary.ByteOrder) ([]byte, error) {
	if order == nil {
		return text, nil
	}
	units := make([]uint16, len(text)/2)
	for i := range units {
		units[i] = order.Uint16(text[2*i:])
	}
	runes := utf16.Decode(units)
	if len(text)%2 != 0 || !slices.Equal(units, utf16.Encode(runes)) {
		return nil, errEncoding
	}
	return []byte(string(runes)), nil
}
