package safefile

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"unicode/utf16"
)

var errEncoding = errors.New("its text is neither UTF-8 nor UTF-16")

// ReadText returns the file as UTF-8 with no byte-order mark. It reads UTF-16
// too, which PowerShell writes; without a mark, that must start with an ASCII
// character. A file of more than limit bytes is refused without being read whole.
func (l Location) ReadText(ctx context.Context, limit int64) ([]byte, error) {
	if err := l.Err(); err != nil {
		return nil, err
	}
	file, err := open(l.Path())
	if err != nil {
		return nil, err
	}
	data, readErr := io.ReadAll(io.LimitReader(readerOf(ctx, file), limit+1))
	closeErr := file.Close()
	if err := errors.Join(readErr, closeErr); err != nil {
		return nil, err
	}
	if int64(len(data)) > limit {
		return nil, tooLargeError(limit)
	}
	if order := utf16Order(data); order != nil {
		data, err = fromUTF16(data, order)
		if err != nil {
			return nil, err
		}
	}
	return bytes.TrimPrefix(data, []byte("\uFEFF")), nil
}

func tooLargeError(limit int64) error {
	const kib, mib = 1 << 10, 1 << 20
	if limit%mib == 0 {
		return fmt.Errorf("it is larger than %d MiB", limit/mib)
	}
	return fmt.Errorf("it is larger than %d KiB", limit/kib)
}

// utf16Order returns the byte order of data, or nil if it isn't UTF-16. The order shows in
// a byte-order mark, or in the zero half of a first character that is ASCII.
func utf16Order(data []byte) binary.ByteOrder {
	if len(data) < 2 {
		return nil
	}
	first, second := data[0], data[1]
	switch {
	case first == 0xFF && second == 0xFE, first != 0 && second == 0:
		return binary.LittleEndian
	case first == 0xFE && second == 0xFF, first == 0 && second != 0:
		return binary.BigEndian
	default:
		return nil
	}
}

// fromUTF16 converts data to UTF-8. It refuses text that it would have to alter, and UTF-32,
// which shows as zero units.
func fromUTF16(data []byte, order binary.ByteOrder) ([]byte, error) {
	units := make([]uint16, len(data)/2)
	for i := range units {
		units[i] = order.Uint16(data[2*i:])
	}
	runes := utf16.Decode(units)
	isLossless := len(data)%2 == 0 && slices.Equal(units, utf16.Encode(runes))
	if !isLossless || slices.Contains(units, 0) {
		return nil, errEncoding
	}
	return []byte(string(runes)), nil
}
