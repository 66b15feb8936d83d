package database

import (
	"encoding/json"
	"fmt"
	"math/big"
	"reflect"
	"slices"
	"strings"

	"github.com/terrascale-go/terrascale/internal/jsonx"
	"github.com/terrascale-go/terrascale/internal/merge"
)

func checkVersionName(name string) error {
	const letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ_"
	startsWithLetter := name != "" && strings.Contains(letters, name[:1])
	isAlphanumeric := strings.Trim(name, letters+"0123456789") == ""
	switch {
	case !startsWithLetter || !isAlphanumeric:
		return invalid("the version attribute's name must be a plain identifier: ASCII letters, digits and underscores, with no digit first")
	case slices.Contains([]string{"pk", "sk", "ttl"}, strings.ToLower(name)):
		return invalid("the version attribute can't be %q, which means something else to the service", name)
	}
	return nil
}

// versioned is an item as Modify read it.
type versioned struct {
	Item[json.RawMessage] // Data is nil if the item is missing.
	goType                reflect.Type
	attribute             string // the name under which the next version is written
	version               *big.Int
	hasVersion            bool
	unchanged             Condition
}

// withVersion finds the version of an item that is read as a goType.
func withVersion(item Item[json.RawMessage], goType reflect.Type, attribute string) (versioned, error) {
	v := versioned{Item: item, goType: goType, attribute: attribute, version: new(big.Int), unchanged: IfNotExists}
	if item.Data == nil {
		return v, nil
	}
	stored, found := v.storedVersion()
	if !found {
		v.unchanged = Condition("attribute_not_exists(" + attribute + ")")
		return v, nil
	}
	number, ok := new(big.Rat).SetString(string(stored.Value))
	if !ok || !number.IsInt() {
		return v, &DecodeError{Key: item.Key, Err: fmt.Errorf("the version attribute %q is not a whole number", stored.Name)}
	}
	v.version = number.Num()
	v.hasVersion = true
	v.unchanged = Condition(fmt.Sprint(stored.Name, " = ", v.version))
	if v.version.Sign() != 0 {
		// Other programs may have conditions on a version that is in use, so it keeps its spelling.
		v.attribute = stored.Name
	}
	return v, checkVersionName(stored.Name)
}

// storedVersion returns the version attribute. If that is missing, it returns one whose name
// differs in case and which the type reads into the same field.
func (v versioned) storedVersion() (stored jsonx.Member, found bool) {
	for _, member := range slices.Backward(jsonx.Members(v.Data)) { // the last one counts, as for a decoder
		if member.Name == v.attribute {
			return member, true
		}
		if !found && v.isVersion(member) && !isNull(member.Value) {
			stored = member
			found = true
		}
	}
	return stored, found
}

// isVersion tells whether member is the version. Its name may be in another case, if the type
// reads both names into one field.
func (v versioned) isVersion(member jsonx.Member) bool {
	if member.Name == v.attribute {
		return true
	}
	return strings.EqualFold(member.Name, v.attribute) && merge.SameField(v.goType, member.Name, v.attribute)
}

// withNextVersion returns data with the version after v's, in place of any that it has.
func (v versioned) withNextVersion(data json.RawMessage) json.RawMessage {
	next := new(big.Int).Add(v.version, big.NewInt(1))
	others := slices.DeleteFunc(jsonx.Members(data), v.isVersion)
	return jsonx.Object(append(others, jsonx.Member{Name: v.attribute, Value: next.Append(nil, 10)}))
}

// replaceWith returns the writes that replace the item with data. It uses Put, since an Update can't remove an attribute.
func (v versioned) replaceWith(data json.RawMessage) []Write {
	writes := []Write{Put(v.Key, data, v.unchanged)}
	if v.Data != nil && !v.hasVersion { // a deleted item lacks the attribute too
		writes = append(writes, ConditionCheck(v.Key, IfExists))
	}
	return writes
}
