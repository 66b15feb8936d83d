package safefile

import (
	"bytes"
	"encoding/binary"
	"os"
	"unicode/utf16"
)

// ReadText returns the file as UTF-8 with no byte-order mark. It reads UTF-16
// too, which PowerShell writes. The text must start with an ASCII character.
func ReadText(path string) ([]byte, error) {
	data, err := os.ReadFile(path) //nolint:gosec // the caller chose the path
	if err != nil {
		return nil, err
	}
	if len(data) >= 2 && len(data)%2 == 0 {
		switch {
		case data[0] == 0xFF && data[1] == 0xFE, data[0] != 0 && data[1] == 0:
			data = fromUTF16(data, binary.LittleEndian)
		case data[0] == 0xFE && data[1] == 0xFF, data[0] == 0 && data[1] != 0:
			data = fromUTF16(data, binary.BigEndian)
		}
	}
	return bytes.TrimLeft(data, "\uFEFF"), nil
}

func fromUTF16(data []byte, order binary.ByteOrder) []byte {
	units := make([]uint16, len(data)/2)
	for i := range units {
		units[i] = order.Uint16(data[2*i:])
	}
	return []byte(string(utf16.Decode(units)))
}
