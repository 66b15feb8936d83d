package encryption

import (
	"encoding/binary"
	"time"

	"github.com/terrascale-go/terrascale/internal/session"
)

// The plaintext isn't JSON, whose decoding would cost a client for one request more than
// the decryption does.

// fieldsOf lists the plaintext's fields in their stored order.
func fieldsOf(name *string, s *session.Session) (texts [7]*string, times [3]*time.Time) {
	texts = [...]*string{name, &s.Endpoint, &s.UserID, &s.Email, &s.OrganizationID, &s.AccessToken, &s.RefreshToken}
	times = [...]*time.Time{&s.ExpiresAt, &s.IssuedAt, &s.LoggedInAt}
	return texts, times
}

func appendFields(data []byte, name string, s session.Session) []byte {
	add := func(field []byte) {
		data = binary.AppendUvarint(data, uint64(len(field)))
		data = append(data, field...)
	}
	texts, times := fieldsOf(&name, &s)
	for _, text := range texts {
		add([]byte(*text))
	}
	for _, at := range times {
		field := binary.AppendVarint(nil, at.Unix())
		field = binary.AppendUvarint(field, uint64(at.Nanosecond())) //nolint:gosec // never negative
		add(field)
	}
	return data
}

// readFields undoes appendFields. ok is false if data is cut short.
func readFields(data []byte) (name string, s session.Session, ok bool) {
	ok = true
	next := func() []byte {
		length, n := binary.Uvarint(data)
		if n <= 0 || length > uint64(len(data[n:])) {
			ok = false
			return nil
		}
		field := data[n:][:length]
		data = data[n:][length:]
		return field
	}
	texts, times := fieldsOf(&name, &s)
	for _, text := range texts {
		*text = string(next())
	}
	for _, at := range times {
		field := next()
		seconds, n := binary.Varint(field)
		nanoseconds, _ := binary.Uvarint(field[max(n, 0):])
		*at = time.Unix(seconds, int64(nanoseconds)).UTC() //nolint:gosec // under a billion
	}
	return name, s, ok
}
