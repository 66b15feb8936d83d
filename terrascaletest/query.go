package terrascaletest

import (
	"encoding/json"
	"iter"
	"strconv"
	"strings"
)

const maxPageBytes = 1 << 20

const (
	// justAfter, appended to a key, gives the next possible key.
	justAfter = "\x00"
	// highest sorts after all UTF-8 text.
	highest = "\xff"
)

type scanBody struct {
	Filter map[string]json.RawMessage `json:"filterExpression"`
	pageParams
}

func scan(c *call, body scanBody) reply {
	return c.pageOfItems(body, itemKey{}, itemKey{pk: highest}, true)
}

type queryBody struct {
	PartitionKey     string `json:"partitionKey"`
	SortKeyCondition string `json:"sortKeyCondition"`
	ScanForward      *bool  `json:"scanForward"`
	scanBody
}

func query(c *call, body queryBody) reply {
	from, to, valid := sortKeyRange(body.SortKeyCondition)
	if body.PartitionKey == "" || !valid {
		return badRequest("The partition key is missing or the sort key condition is invalid")
	}
	forward := body.ScanForward == nil || *body.ScanForward
	return c.pageOfItems(body.scanBody, itemKey{body.PartitionKey, from}, itemKey{body.PartitionKey, to}, forward)
}

// sortKeyRange returns the range of sort keys that meet a condition, up to but not including to.
func sortKeyRange(condition string) (from, to string, valid bool) {
	operator, operand, hasOperand := strings.Cut(condition, ":")
	if !hasOperand {
		return "", highest, condition == ""
	}
	switch operator {
	case "=":
		return operand, operand + justAfter, true
	case "begins_with":
		return operand, operand + highest, true
	case "<":
		return "", operand, true
	case "<=":
		return "", operand + justAfter, true
	case ">":
		return operand + justAfter, highest, true
	case ">=":
		return operand, highest, true
	case "between":
		bounds := strings.Split(operand, ":")
		if len(bounds) == 2 {
			return bounds[0], bounds[1] + justAfter, true
		}
	}
	return "", "", false
}

// pageOfItems answers with a page of the keys up to but not including to.
func (c *call) pageOfItems(body scanBody, from, to itemKey, forward bool) reply {
	size, position, refusal := body.parse()
	switch {
	case refusal.refused():
		return refusal
	case len(body.Filter) > 0:
		return unsupported("evaluate a filterExpression: its grammar is undocumented")
	}
	if position != "" {
		last, valid := keyAtPosition(position)
		if !valid {
			return badRequest("The cursor is invalid")
		}
		if forward && last.compare(from) >= 0 {
			from = itemKey{last.pk, last.sk + justAfter}
		}
		if !forward && last.compare(to) < 0 {
			to = last
		}
	}

	items := []*item{}
	bytes := 0
	var last itemKey
	var next *string
	for key := range c.db.keysBetween(from, to, forward) {
		bytes += c.db.items[key].size
		if len(items) == size || bytes > maxPageBytes {
			next = cursorAt(positionOf(last))
			break
		}
		items = append(items, c.lookUp(key))
		last = key
	}
	return ok(struct {
		Items   []*item `json:"items"`
		Next    *string `json:"nextCursor"`
		Count   int     `json:"count"`
		Scanned int     `json:"scannedCount"`
	}{items, next, len(items), len(items)})
}

// keysBetween yields the keys from from up to but not including to, in either direction.
func (db *database) keysBetween(from, to itemKey, forward bool) iter.Seq[itemKey] {
	return func(yield func(itemKey) bool) {
		if forward {
			db.keys.Ascend(from, func(key itemKey) bool {
				if key.compare(to) >= 0 {
					return false
				}
				return yield(key)
			})
			return
		}
		db.keys.Descend(to, func(key itemKey) bool {
			if key == to {
				return true // Descend begins at to, which is outside the range.
			}
			if key.compare(from) < 0 {
				return false
			}
			return yield(key)
		})
	}
}

// positionOf writes key for a cursor. The partition key's length comes first, since a key
// hasAccess hold any separator.
func positionOf(key itemKey) string { return strconv.Itoa(len(key.pk)) + " " + key.pk + key.sk }

// keyAtPosition undoes positionOf.
func keyAtPosition(position string) (key itemKey, valid bool) {
	length, joined, _ := strings.Cut(position, " ")
	n, err := strconv.Atoi(length)
	if err != nil || n < 0 || n > len(joined) {
		return itemKey{}, false
	}
	return itemKey{joined[:n], joined[n:]}, true
}
