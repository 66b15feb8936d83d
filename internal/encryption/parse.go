package encryption

import (
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
	"unicode"
)

const newKeyHint = `"openssl rand -base64 32" makes one`

// ParseKeys reads base64 keys in either alphabet, padded or not. Commas, semicolons or space
// separate them, and quotes, brackets and comments after a # are dropped.
func ParseKeys(text string) (Keys, error) {
	var secrets [][]byte
	for line := range strings.FieldsFuncSeq(text, isLineEnd) {
		line, _, _ = strings.Cut(line, "#")
		for word := range strings.FieldsFuncSeq(line, isKeySeparator) {
			secret, err := decodeKey(word)
			if err != nil {
				return nil, fmt.Errorf("key %d is not base64; %s", len(secrets)+1, newKeyHint)
			}
			secrets = append(secrets, secret)
		}
	}
	if secrets == nil {
		return nil, errors.New("it holds no key; " + newKeyHint)
	}
	keys, err := NewKeys(secrets)
	if err != nil {
		return nil, fmt.Errorf("%w; %s", err, newKeyHint)
	}
	return keys, nil
}

// decodeKey reads base64 in the standard or the URL alphabet, padded or not.
func decodeKey(word string) ([]byte, error) {
	unpadded := strings.TrimRight(word, "=")
	standard := strings.NewReplacer("-", "+", "_", "/").Replace(unpadded)
	return base64.RawStdEncoding.DecodeString(standard)
}

func isLineEnd(r rune) bool { return r == '\n' || r == '\r' }

func isKeySeparator(r rune) bool {
	return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) || strings.ContainsRune(`,;"'[]“”‘’`, r)
}
