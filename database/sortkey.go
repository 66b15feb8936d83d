package database

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/terrascale-go/terrascale/internal/jsonx"
)

// SortKeyCondition narrows a query to some sort keys, which order bytewise. The
// zero value takes them all. It can be saved as JSON, which later releases read.
type SortKeyCondition struct {
	operator    string
	value, high string
}

const operatorBetween = "between"

// Equal takes the sort key value.
func Equal(value string) SortKeyCondition { return SortKeyCondition{operator: "=", value: value} }

// LessThan takes the sort keys before value.
func LessThan(value string) SortKeyCondition { return SortKeyCondition{operator: "<", value: value} }

// LessOrEqual takes the sort keys up to and including value.
func LessOrEqual(value string) SortKeyCondition {
	return SortKeyCondition{operator: "<=", value: value}
}

// GreaterThan takes the sort keys after value.
func GreaterThan(value string) SortKeyCondition { return SortKeyCondition{operator: ">", value: value} }

// GreaterOrEqual takes the sort keys from value on.
func GreaterOrEqual(value string) SortKeyCondition {
	return SortKeyCondition{operator: ">=", value: value}
}

// BeginsWith takes the sort keys that start with prefix.
func BeginsWith(prefix string) SortKeyCondition {
	return SortKeyCondition{operator: "begins_with", value: prefix}
}

// Between takes the sort keys from low to high, both included. If a bound has a colon,
// as a timestamp does, the SDK checks one of them itself, which may cost one more request.
func Between(low, high string) SortKeyCondition {
	return SortKeyCondition{operator: operatorBetween, value: low, high: high}
}

// encode returns the condition to send. The wire's between:low:high can't carry a
// colon, so then only the near bound is sent, and isPastEnd tells where to stop.
func (c SortKeyCondition) encode(descending bool) (wire string, isPastEnd func(sortKey string) bool, err error) {
	low, high := c.value, c.high
	switch {
	case c.operator == "":
		return "", nil, nil
	case c.operator != operatorBetween:
		return c.operator + ":" + c.value, nil, nil
	case low > high:
		return "", nil, invalid("Between's low bound sorts after its high bound")
	case low == "":
		return "<=:" + high, nil, nil
	case !strings.Contains(low+high, ":"):
		return operatorBetween + ":" + low + ":" + high, nil, nil
	case descending:
		return "<=:" + high, func(sortKey string) bool { return sortKey < low }, nil
	default:
		return ">=:" + low, func(sortKey string) bool { return sortKey > high }, nil
	}
}

// MarshalJSON gives a form such as {"operator":"begins_with","value":"order#"}, and {} for no condition.
func (c SortKeyCondition) MarshalJSON() ([]byte, error) {
	saved := map[string]string{}
	if c.operator != "" {
		saved["operator"] = c.operator
		saved["value"] = c.value
	}
	if c.operator == operatorBetween {
		saved["high"] = c.high
	}
	return new(jsonx.Encoder).MarshalExact(saved)
}

// UnmarshalJSON reads what MarshalJSON gives. Any other object is an error, since a
// query without its condition would find other items.
func (c *SortKeyCondition) UnmarshalJSON(data []byte) error {
	var saved map[string]string
	if err := json.Unmarshal(data, &saved); err != nil {
		return invalid("a saved sort key condition must be an object of strings")
	}
	if saved == nil {
		return nil // As for other types, null changes nothing.
	}
	operator := saved["operator"]
	members := []string{"operator", "value"}
	switch operator {
	case "=", "<", "<=", ">", ">=", "begins_with":
	case operatorBetween:
		members = []string{"high", "operator", "value"}
	case "":
		members = nil
	default:
		return invalid("a saved sort key condition has the unknown operator %q", operator)
	}
	if names := slices.Sorted(maps.Keys(saved)); !slices.Equal(names, members) {
		return invalid("a saved sort key condition has the members %q, which make no known condition", names)
	}
	*c = SortKeyCondition{operator: operator, value: saved["value"], high: saved["high"]}
	return nil
}
