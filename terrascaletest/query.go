package terrascaletest

import (
	"encoding/json"
	"strconv"
	"strings"
)

const maxPageBytes = 1 << 20

// A key followed by justAfter is the next possible one, and no UTF-8 sorts after highest.
const justAfter, highest = "\x00", "\xff"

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
	return c.pageOfItems(body.scanBody, itemKey{body.PartitionKey, from}, itemKey{body.PartitionKey, to}, body.ScanForward == nil || *body.ScanForward)
}

// sortKeyRange is the sort keys that a condition takes, up to but not including to.
func sortKeyRange(condition string) (from, to string, valid bool) {
	operator, operand, hasOperand := strings.Cut(condition, ":")
	switch bounds := strings.Split(operand, ":"); {
	case !hasOperand:
		return "", highest, condition == ""
	case operator == "between" && len(bounds) == 2:
		return bounds[0], bounds[1] + justAfter, true
	}
	bounds, valid := map[string][2]string{
		"=": {operand, operand + justAfter}, "begins_with": {operand, operand + highest},
		"<": {"", operand}, "<=": {"", operand + justAfter},
		">": {operand + justAfter, highest}, ">=": {operand, highest},
	}[operator]
	return bounds[0], bounds[1], valid
}

// pageOfItems answers with a page of the keys up to but not including to.
func (c *call) pageOfItems(body scanBody, from, to itemKey, forward bool) reply {
	size, position, refusal := body.open()
	switch {
	case refusal.refused():
		return refusal
	case len(body.Filter) > 0:
		return cannot("evaluate a filterExpression: its grammar is undocumented")
	case position != "":
		length, joined, _ := strings.Cut(position, " ")
		n, err := strconv.Atoi(length)
		if err != nil || n < 0 || n > len(joined) {
			return badRequest("The cursor is invalid")
		}
		if last := (itemKey{joined[:n], joined[n:]}); forward && last.compare(from) >= 0 {
			from = itemKey{last.pk, last.sk + justAfter}
		} else if !forward && last.compare(to) < 0 {
			to = last
		}
	}

	items, bytes := []*item{}, 0
	var last itemKey
	var next *string
	take := func(key itemKey) bool {
		if bytes += c.db.items[key].size; len(items) == size || bytes > maxPageBytes {
			next = cursorAt(strconv.Itoa(len(last.pk)) + " " + last.pk + last.sk)
			return false
		}
		items, last = append(items, c.lookUp(key)), key
		return true
	}
	if forward {
		c.db.keys.Ascend(from, func(key itemKey) bool { return key.compare(to) < 0 && take(key) })
	} else {
		c.db.keys.Descend(to, func(key itemKey) bool { return key == to || key.compare(from) >= 0 && take(key) })
	}
	return ok(struct {
		Items   []*item `json:"items"`
		Next    *string `json:"nextCursor"`
		Count   int     `json:"count"`
		Scanned int     `json:"scannedCount"`
	}{items, next, len(items), len(items)})
}
