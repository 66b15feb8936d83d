package terrascaletest

import (
	"encoding/json"
	"maps"
	"slices"
	"sort"
	"strconv"
	"strings"
)

const maxPageBytes = 1 << 20

type scanBody struct {
	Filter map[string]json.RawMessage `json:"filterExpression"`
	pageParams
}

func (db *database) keys() []itemKey {
	if db.sorted == nil {
		db.sorted = slices.SortedFunc(maps.Keys(db.items), itemKey.compare)
	}
	return db.sorted
}

func scan(c *call, body scanBody) reply { return c.pageOfItems(body, c.db.keys(), true) }

type queryBody struct {
	PartitionKey     string `json:"partitionKey"`
	SortKeyCondition string `json:"sortKeyCondition"`
	ScanForward      *bool  `json:"scanForward"`
	scanBody
}

func query(c *call, body queryBody) reply {
	matches := sortKeyTest(body.SortKeyCondition)
	if body.PartitionKey == "" || matches == nil {
		return badRequest("The partition key is missing or the sort key condition is invalid")
	}
	all := c.db.keys()
	start, _ := slices.BinarySearchFunc(all, itemKey{pk: body.PartitionKey}, itemKey.compare)
	var keys []itemKey
	for _, key := range all[start:] {
		if key.pk != body.PartitionKey {
			break
		}
		if matches(key.sk) {
			keys = append(keys, key)
		}
	}
	forward := body.ScanForward == nil || *body.ScanForward
	if !forward {
		slices.Reverse(keys)
	}
	return c.pageOfItems(body.scanBody, keys, forward)
}

// sortKeyTest is nil for an invalid condition.
func sortKeyTest(condition string) func(sk string) bool {
	operator, operand, hasOperand := strings.Cut(condition, ":")
	switch bounds := strings.Split(operand, ":"); {
	case condition == "":
		return func(string) bool { return true }
	case !hasOperand:
		return nil
	case operator == "begins_with":
		return func(sk string) bool { return strings.HasPrefix(sk, operand) }
	case operator == "between" && len(bounds) == 2:
		return func(sk string) bool { return bounds[0] <= sk && sk <= bounds[1] }
	case slices.Contains([]string{"=", "<", "<=", ">", ">="}, operator):
		return func(sk string) bool { return satisfies(strings.Compare(sk, operand), operator) }
	}
	return nil
}

func (c *call) pageOfItems(body scanBody, keys []itemKey, forward bool) reply {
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
		last := itemKey{joined[:n], joined[n:]}
		keys = keys[sort.Search(len(keys), func(i int) bool {
			order := keys[i].compare(last)
			return forward && order > 0 || !forward && order < 0
		}):]
	}

	items, bytes := []*item{}, 0
	var next *string
	for i, key := range keys {
		if bytes += c.db.items[key].size; i == size || bytes > maxPageBytes {
			last := keys[i-1]
			next = cursorAt(strconv.Itoa(len(last.pk)) + " " + last.pk + last.sk)
			break
		}
		items = append(items, c.lookUp(key))
	}
	return ok(struct {
		Items   []*item `json:"items"`
		Next    *string `json:"nextCursor"`
		Count   int     `json:"count"`
		Scanned int     `json:"scannedCount"`
	}{items, next, len(items), len(items)})
}
