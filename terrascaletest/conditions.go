package terrascaletest

import (
	"bytes"
	"cmp"
	"encoding/json"
	"math/big"
	"regexp"
	"strconv"
	"strings"

	"github.com/terrascale-go/terrascale/internal/jsonx"
)

// attributes are the top-level members of a JSON object.
type attributes map[string]json.RawMessage

func attributesOf(object json.RawMessage) attributes {
	var a attributes
	_ = json.Unmarshal(object, &a) // nil for anything but an object
	return a
}

func rawString(s string) json.RawMessage {
	raw, _ := jsonx.Marshal(s)
	return raw
}

const (
	existsPattern     = `^\s*attribute_(not_)?exists\(\s*(\w+)\s*\)\s*$`
	comparisonPattern = `^\s*(\w+)\s*(=|<>|!=|<=|>=|<|>)\s*(:\w+|'[^']*'|"[^"\\]*"|-?\d+(?:\.\d+)?|true|false)\s*$`
)

// compile understands attribute_exists(name), attribute_not_exists(name), and
// a name compared with a number, a quoted string, a boolean or a placeholder.
func compile(expression string, placeholders attributes) (func(attributes) bool, reply) {
	if expression == "" {
		return func(attributes) bool { return true }, reply{}
	}
	if m := regexp.MustCompile(existsPattern).FindStringSubmatch(expression); m != nil {
		mustExist := m[1] == ""
		name := m[2]
		return func(a attributes) bool {
			exists := a[name] != nil
			return exists == mustExist
		}, reply{}
	}
	m := regexp.MustCompile(comparisonPattern).FindStringSubmatch(expression)
	if m == nil {
		return nil, unsupported("evaluate this expression: it takes one attribute_exists, attribute_not_exists or simple comparison")
	}
	name, operator, operandText := m[1], m[2], m[3]
	operand := json.RawMessage(operandText)
	switch operand[0] {
	case ':':
		operand = placeholders[operandText]
		if operand == nil {
			return nil, badRequest("The placeholder %s has no value", operandText)
		}
	case '\'':
		operand = rawString(strings.Trim(operandText, "'"))
	}
	if _, known := compareJSON(operand, operand); !known {
		return nil, unsupported("compare with anything but a number, a string or a boolean")
	}
	return func(a attributes) bool {
		order, known := compareJSON(a[name], operand)
		return known && satisfies(order, operator)
	}, reply{}
}

// conditionHolds evaluates a write's condition against the stored item.
func (c *call) conditionHolds(expression string, key itemKey) (bool, reply) {
	if expression == "" {
		return true, reply{}
	}
	test, refusal := compile(expression, nil)
	if refusal.refused() {
		return false, refusal
	}
	var a attributes
	if it := c.db.items[key]; it != nil {
		a = attributesOf(it.Data)
		a["pk"] = rawString(key.pk)
		if key.sk != "" {
			a["sk"] = rawString(key.sk)
		}
	}
	return test(a), reply{}
}

func satisfies(order int, operator string) bool {
	switch operator {
	case "=":
		return order == 0
	case "<":
		return order < 0
	case "<=":
		return order <= 0
	case ">":
		return order > 0
	case ">=":
		return order >= 0
	default: // The operator is <> or !=.
		return order != 0
	}
}

// compareJSON orders two numbers exactly, two strings or two booleans.
func compareJSON(a, b json.RawMessage) (order int, known bool) {
	if kindOf(a) != kindOf(b) {
		return 0, false
	}
	switch kindOf(a) {
	case "number":
		if x, err := strconv.Atoi(string(a)); err == nil { // the common case, and far quicker
			if y, err := strconv.Atoi(string(b)); err == nil {
				return cmp.Compare(x, y), true
			}
		}
		x, okX := new(big.Rat).SetString(string(a))
		y, okY := new(big.Rat).SetString(string(b))
		if okX && okY {
			return x.Cmp(y), true
		}
	case "string":
		var x, y string
		_ = json.Unmarshal(a, &x)
		_ = json.Unmarshal(b, &y)
		return strings.Compare(x, y), true
	case "boolean":
		return bytes.Compare(a, b), true
	}
	return 0, false
}

// kindOf is a value's type as schemas name it, and empty for null or nothing.
func kindOf(value json.RawMessage) string {
	if len(value) == 0 {
		return ""
	}
	switch value[0] {
	case '"':
		return "string"
	case 't', 'f':
		return "boolean"
	case '[':
		return "array"
	case '{':
		return "object"
	case 'n':
		return ""
	}
	return "number"
}
