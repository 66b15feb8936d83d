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
	data, err := io.ReadAll(io.LimitReader(readerOf(ctx, file), limit+1))
	switch err = errors.Join(err, file.Close()); {
	case err != nil:
		return nil, err
	case int64(len(data)) > limit && limit%(1<<20) == 0:
		return nil, fmt.Errorf("it is larger than %d MiB", limit>>20)
	case int64(len(data)) > limit:
		return nil, fmt.Errorf("it is larger than %d KiB", limit>>10)
	case len(data) < 2:
	case data[0] == 0xFF && data[1] == 0xFE, data[0] != 0 && data[1] == 0:
		data, err = fromUTF16(data, binary.LittleEndian)
	case data[0] == 0xFE && data[1] == 0xFF, data[0] == 0 && data[1] != 0:
		data, err = fromUTF16(data, binary.BigEndian)
	}
	return bytes.TrimPrefix(data, []byte("\uFEFF")), err
}

// fromUTF16 refuses what it would have to alter, and UTF-32, which shows as zeros.
func fromUTF16(data []byte, order binary.ByteOrder) ([]byte, error) {
	units := make([]uint16, len(data)/2)
	for i := range units {
		units[i] = order.Uint16(data[2*i:])
	}
	runes := utf16.Decode(units)
	if len(data)%2 != 0 || slices.Contains(units, 0) || !slices.Equal(units, utf16.Encode(runes)) {
		return nil, errEncoding
	}
	return []byte(string(runes)), nil
}
