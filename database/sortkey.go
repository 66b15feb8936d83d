package database

import "strings"

// SortKeyCondition narrows a query to some sort keys, which order bytewise. The
// zero value takes them all.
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

// Between takes the sort keys from low to high, both included. The bounds may
// hold colons, as timestamps do, which costs at most one page more.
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
