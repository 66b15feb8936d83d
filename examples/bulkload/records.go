package main

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"slices"
	"unicode/utf16"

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
