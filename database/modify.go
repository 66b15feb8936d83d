package database

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"time"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/internal/auth"
	"github.com/terrascale-go/terrascale/internal/backoff"
	"github.com/terrascale-go/terrascale/internal/jsonx"
	"github.com/terrascale-go/terrascale/internal/merge"
	"github.com/terrascale-go/terrascale/internal/operr"
)

// maxConflictsPerVersion is how many writes in a row may conflict on the same version. That
// outlasts a replica's lag. Any more means that the server reads the condition another way.
const maxConflictsPerVersion = 10

// Modify changes an item without losing anyone's update, and returns the value written.
// It reads the item, passes its value to change, and writes the result on condition that the
// attribute named version is as it was, adding one to it. After a clash it waits and begins
// again, until ctx ends. So change may run more than once, and should only change the value.
// If ten writes in a row clash on one and the same version, it gives up with their error.
//
// For a missing item, change gets an empty value, never a nil pointer or map, and false. An item
// without the attribute counts as version 0. If change returns an error, nothing is written.
//
// Only what change has changed is written, so attributes that T doesn't know are kept. Embed
// [UnknownFields] in a struct, above all in an array's element, and its attributes go wherever
// change puts it.
//
// Without that, they stay under their field or map key, and Modify has to infer which element
// of an array is which. An element keeps them if it is unchanged, keeps its ID (a member named
// id, _id, uuid, key or sku), or seems to be edited in place. So a replacement that looks like
// an edit, as of {"user":7} by {"user":9}, inherits them. They are lost, with no error, if a value
// moves to another field or map key, or is edited on its way to another array and has no ID.
// Where Modify can't tell, or the item wouldn't read back as change left it, nothing is written.
// The error then names the attribute and matches [terrascale.ErrInvalidArgument].
//
// Every writer of the item must add one to the same attribute, on condition that it is unchanged.
// Deleting the item restarts its version, so a slow writer may then overwrite a new item under
// that key. Empty the item instead, or don't use its key again.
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
	release, err := s.c.modifyLocks.acquire(ctx, key)
	if err != nil {
		return none, err
	}
	defer release()

	ctx = auth.WithPin(ctx)
	policy := backoff.Policy{Base: 50 * time.Millisecond, Max: 3 * time.Second}
	var lastCondition Condition
	repeats := 0 // conflicts in a row on lastCondition
	for retries := 0; ; retries++ {
		stored, err := s.readVersioned(ctx, key, version)
		if err != nil {
			return none, err
		}
		value, data, err := s.applyChange(stored, change)
		if err != nil {
			return none, err
		}
		err = s.c.TransactWrite(ctx, TransactWriteRequest{Items: stored.replaceWith(data)})
		if err == nil {
			return value, nil
		}
		if stored.unchanged != lastCondition {
			lastCondition = stored.unchanged
			repeats = 0
		}
		repeats++
		if !isWriteConflict(err) || repeats == maxConflictsPerVersion {
			return none, err
		}
		if ctxErr := backoff.Sleep(ctx, policy.Delay(retries)); ctxErr != nil {
			return none, fmt.Errorf("%w after a clash: %w", ctxErr, err)
		}
	}
}

// isWriteConflict tells whether another writer got in the way, and surely nothing was written.
func isWriteConflict(err error) bool {
	if errors.Is(err, terrascale.ErrOutcomeUnknown) {
		return false
	}
	rollback, rolledBack := errors.AsType[*RollbackError](err)
	wasCanceled := rolledBack && rollback.isTransient()
	return wasCanceled || errors.Is(err, terrascale.ErrConflict)
}

func (s Collection[T]) readVersioned(ctx context.Context, key Key, attribute string) (versioned, error) {
	item, err := Items[json.RawMessage](s.c).Get(ctx, key)
	isMissing := errors.Is(err, terrascale.ErrNotFound) && ctx.Err() == nil
	if err != nil && !isMissing {
		return versioned{}, err
	}
	return withVersion(Item[json.RawMessage]{Key: key, Data: item.Data}, reflect.TypeFor[T](), attribute)
}

// applyChange returns the item's next value, as T and as it is to be stored.
func (s Collection[T]) applyChange(stored versioned, change func(*T, bool) error) (none T, _ json.RawMessage, _ error) {
	carriers, err := merge.NewCarriers(stored.goType, unknownFieldsHolder())
	if err != nil {
		return none, nil, invalid("%w", err)
	}
	var item Item[T]
	var before merge.Encoding
	exists := stored.Data != nil
	if exists {
		item, err = decodeItem[T](s.c.decoder, stored.Item)
		if err != nil {
			return none, nil, err
		}
		carriers.Fill(reflect.ValueOf(&item.Data), stored.Data)
		before, err = encodeForMerge(carriers, &item.Data)
		if err != nil {
			return none, nil, err
		}
	} else {
		makeEmpty(reflect.ValueOf(&item.Data).Elem())
	}
	if err := operr.Guard(func() error { return change(&item.Data, exists) }); err != nil {
		return none, nil, err
	}
	after, err := encodeForMerge(carriers, &item.Data)
	if err != nil {
		return none, nil, err
	}
	data := after.Whole
	if exists {
		data, err = merge.Apply(s.c.decoder, merge.Change{Carriers: carriers, Type: stored.goType, Stored: stored.Data, Before: before, After: after})
		if err != nil {
			return none, nil, invalid("nothing was written: %w", err)
		}
	}
	data = stored.withNextVersion(data)
	// What couldn't be read back isn't written, such as a version that overflows its field.
	item, err = decodeItem[T](s.c.decoder, Item[json.RawMessage]{Key: stored.Key, Data: data})
	return item.Data, data, err
}

func encodeForMerge[T any](carriers *merge.Carriers, value *T) (merge.Encoding, error) {
	known, err := encodeValue(new(jsonx.Encoder), value)
	if err != nil {
		return merge.Encoding{}, err
	}
	whole, err := carriers.Attach(reflect.ValueOf(value), known)
	if err != nil {
		return merge.Encoding{}, invalid("nothing was written: %w", err)
	}
	return merge.Encoding{Known: known, Whole: whole}, nil
}

// makeEmpty turns a nil pointer or map into one that can be assigned through.
func makeEmpty(v reflect.Value) {
	for target := jsonx.Indirect(v.Type()); v.Type() != target; v = v.Elem() {
		v.Set(reflect.New(v.Type().Elem()))
	}
	if v.Kind() == reflect.Map {
		v.Set(reflect.MakeMap(v.Type()))
	}
}
