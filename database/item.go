package database

import (
	"encoding/json"
	"errors"
	"reflect"
	"time"

	"github.com/terrascale-go/terrascale/internal/jsonx"
	"github.com/terrascale-go/terrascale/internal/operr"
)

// Item is a stored value with its key. The times are zero where the server
// leaves them out, as it may in a query.
type Item[T any] struct {
	Key       Key
	Data      T
	CreatedAt time.Time
	UpdatedAt time.Time
}

// DecodeError is a stored value that doesn't fit the caller's type. Its text
// leaves the key out, since keys may be personal data.
type DecodeError struct {
	// Key is set for an item, and EntityID for an entity.
	Key      Key
	EntityID string
	Err      error
}

// Error gives the decoder's reason.
func (e *DecodeError) Error() string {
	if e.Err == nil {
		return "the stored value doesn't decode"
	}
	return "the stored value doesn't decode: " + e.Err.Error()
}

// Unwrap returns Err.
func (e *DecodeError) Unwrap() error { return e.Err }

// Decode gives a raw item a type. Use it where one partition or transaction
// holds items of several shapes: read them as json.RawMessage, and choose T by
// the key. The error is a [*DecodeError].
func Decode[T any](raw Item[json.RawMessage]) (Item[T], error) {
	item, err := decodeItem[T](new(jsonx.Decoder), raw)
	return item, operr.Wrap("database.Decode", err)
}

func decodeItem[T any](decoder *jsonx.Decoder, raw Item[json.RawMessage]) (Item[T], error) {
	data, err := decodeValue[T](decoder, raw.Data)
	if err != nil {
		err = &DecodeError{Key: raw.Key, Err: err}
	}
	return Item[T]{Key: raw.Key, Data: data, CreatedAt: raw.CreatedAt, UpdatedAt: raw.UpdatedAt}, err
}

var errNoData = errors.New("there is no data")

// decodeValue returns the zero value, never half of one, with an error.
func decodeValue[T any](decoder *jsonx.Decoder, raw json.RawMessage) (value T, err error) {
	if isNull(raw) {
		return value, errNoData
	}
	err = decoder.Unmarshal(raw, &value)
	return value, err
}

type wireItem[T any] struct {
	PK        string     `json:"pk"`
	SK        string     `json:"sk"`
	Data      T          `json:"data"`
	CreatedAt jsonx.Time `json:"createdAt"`
	UpdatedAt jsonx.Time `json:"updatedAt"`
}

func (w *wireItem[T]) hasData() bool { return hasData(&w.Data) }

func (w *wireItem[T]) item() Item[T] {
	return Item[T]{Key: Key{w.PK, w.SK}, Data: w.Data, CreatedAt: time.Time(w.CreatedAt), UpdatedAt: time.Time(w.UpdatedAt)}
}

// hasData is false for data that may have been absent or null, which only the raw
// reply can tell from an empty object. A type with no fields asks for no data.
func hasData[T any](data *T) bool {
	if raw, ok := any(data).(*json.RawMessage); ok {
		return !isNull(*raw)
	}
	v := reflect.ValueOf(data).Elem()
	return !v.IsZero() || v.Type().Size() == 0
}

func isNull(raw json.RawMessage) bool { return len(raw) == 0 || string(raw) == "null" }

func every[E any](list []E, test func(*E) bool) bool {
	for i := range list {
		if !test(&list[i]) {
			return false
		}
	}
	return true
}

// wireItems is the answer to a query, a scan or a batch get.
type wireItems[T any] struct {
	Items           []wireItem[T] `json:"items"`
	NextCursor      string        `json:"nextCursor"`
	Count           int           `json:"count"`
	ScannedCount    int           `json:"scannedCount"`
	UnprocessedKeys []Key         `json:"unprocessedKeys"`
}
