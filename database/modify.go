package database

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/auth"
	"github.com/terrascale-go/terrascale/internal/backoff"
	"github.com/terrascale-go/terrascale/internal/jsonx"
	"github.com/terrascale-go/terrascale/internal/merge"
	"github.com/terrascale-go/terrascale/internal/operr"
)

// maxStalls is how many clashes in a row may be followed by a read of the same version. That
// outlasts a region's lag, and beyond it the server must read the condition another way.
const maxStalls = 10

// Modify changes an item without losing anyone's update, and returns the value written.
// It reads the item, passes its value to change, and writes the result on condition that the
// attribute named version is as it was, adding one to it. After a clash it waits and begins
// again, until ctx ends. So change may run more than once, and should only change the value.
// If ten writes in a row clash on one and the same version, it gives up with their error.
//
// For a missing item, change gets an empty value and false. An item without the attribute
// counts as version 0. Attributes that T doesn't know are kept. If change returns an error,
// nothing is written. Every writer of the item must use Modify, with the same attribute.
//
// A lost reply never applies a change twice. If the retries run out first, the error matches
// [terrascale.ErrOutcomeUnknown]. One client's calls on one key take turns, so change must
// not call Modify on its own key.
func (s Collection[T]) Modify(ctx context.Context, key Key, version string, change func(value *T, exists bool) error) (T, error) {
	value, err := s.modify(ctx, key, version, change)
	return value, operr.Wrap("Items.Modify", err)
}

func (s Collection[T]) modify(ctx context.Context, key Key, version string, change func(*T, bool) error) (none T, _ error) {
	if err := errors.Join(key.check(), checkVersionName(version)); err != nil {
		return none, err
	}
	if change == nil {
		return none, invalid("the function is nil")
	}
	release, err := s.c.turns.take(ctx, key)
	if err != nil {
		return none, err
	}
	defer release()

	ctx = auth.WithPin(ctx)
	var clashed Condition
	for clashes, stalls := 0, 0; ; clashes++ {
		stored, err := s.readVersioned(ctx, key, version)
		if err != nil {
			return none, err
		}
		value, data, err := s.changed(stored, change)
		if err != nil {
			return none, err
		}
		err = s.c.TransactWrite(ctx, TransactWriteRequest{Items: stored.replaceWith(data)})
		if err == nil {
			return value, nil
		}
		if stalls++; stored.unchanged != clashed {
			clashed, stalls = stored.unchanged, 1
		}
		if !isClash(err) || stalls == maxStalls {
			return none, err
		}
		if ended := backoff.Sleep(ctx, backoff.Policy{Base: 50 * time.Millisecond, Max: 3 * time.Second}.Delay(clashes)); ended != nil {
			return none, fmt.Errorf("%w after a clash: %w", ended, err)
		}
	}
}

func checkVersionName(name string) error {
	const letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ_"
	switch {
	case name == "" || !strings.Contains(letters, name[:1]) || strings.Trim(name, letters+"0123456789") != "":
		return invalid("the version attribute's name must be a plain identifier: ASCII letters, digits and underscores, with no digit first")
	case slices.Contains([]string{"pk", "sk", "ttl"}, strings.ToLower(name)):
		return invalid("the version attribute can't be %q, which means something else to the service", name)
	}
	return nil
}

// isClash is true only where nothing can have been written.
func isClash(err error) bool {
	rollback, rolledBack := errors.AsType[*RollbackError](err)
	return (errors.Is(err, terrascale.ErrConflict) || rolledBack && rollback.passing()) && !errors.Is(err, terrascale.ErrOutcomeUnknown)
}

// versioned is an item as Modify read it.
type versioned struct {
	Item[json.RawMessage] // with no Data if it is missing
	attribute             string
	version               *big.Int
	unchanged             Condition
}

func (s Collection[T]) readVersioned(ctx context.Context, key Key, attribute string) (versioned, error) {
	item, err := Items[json.RawMessage](s.c).Get(ctx, key)
	v := versioned{Item[json.RawMessage]{Key: key, Data: item.Data}, attribute, new(big.Int), IfNotExists}
	switch stored := merge.Member(item.Data, attribute); {
	case errors.Is(err, terrascale.ErrNotFound) && ctx.Err() == nil:
	case err != nil:
		return v, err
	case stored == nil:
		v.unchanged = Condition("attribute_not_exists(" + attribute + ")")
	default:
		number, ok := new(big.Rat).SetString(string(stored))
		if !ok || !number.IsInt() {
			return v, &DecodeError{Key: key, Err: fmt.Errorf("the version attribute %q is not a whole number", attribute)}
		}
		v.version, v.unchanged = number.Num(), Condition(fmt.Sprint(attribute, " = ", number.Num()))
	}
	return v, nil
}

// replaceWith puts data whole, since an Update can't remove an attribute.
func (v versioned) replaceWith(data json.RawMessage) []Write {
	writes := []Write{Put(v.Key, data, v.unchanged)}
	if v.Data != nil && merge.Member(v.Data, v.attribute) == nil { // a deleted item lacks the attribute too
		writes = append(writes, ConditionCheck(v.Key, IfExists))
	}
	return writes
}

// changed returns the item's next value, as T and as it is to be stored.
func (s Collection[T]) changed(stored versioned, change func(*T, bool) error) (none T, _ json.RawMessage, err error) {
	var item Item[T]
	var before json.RawMessage
	if stored.Data != nil {
		if item, err = decodeItem[T](s.c.decoder, stored.Item); err != nil {
			return none, nil, err
		}
		if before, err = encodeValue(new(jsonx.Encoder), &item.Data); err != nil {
			return none, nil, err
		}
	} else if v := reflect.ValueOf(&item.Data).Elem(); v.Kind() == reflect.Map {
		v.Set(reflect.MakeMap(v.Type())) // so that change can assign to it
	}
	if err := operr.Guard(func() error { return change(&item.Data, stored.Data != nil) }); err != nil {
		return none, nil, err
	}
	data, err := encodeValue(new(jsonx.Encoder), &item.Data)
	if err != nil {
		return none, nil, err
	}
	// A field Version with no tag reads the attribute "version", and mustn't be written beside it.
	respelled := merge.Member(data, stored.attribute) == nil && jsonx.HasField(structOf(reflect.TypeFor[T]()), stored.attribute)
	if stored.Data != nil {
		data = merge.Merge(stored.Data, before, data)
	}
	data = merge.WithMember(data, stored.attribute, new(big.Int).Add(stored.version, big.NewInt(1)).Append(nil, 10), respelled)
	// What couldn't be read back isn't written, such as a version that overflows its field.
	item, err = decodeItem[T](s.c.decoder, Item[json.RawMessage]{Key: stored.Key, Data: data})
	return item.Data, data, err
}

func structOf(t reflect.Type) reflect.Type {
	if t.Kind() == reflect.Pointer {
		return t.Elem()
	}
	return t
}
