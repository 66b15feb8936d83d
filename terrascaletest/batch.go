package terrascaletest

import (
	"slices"
)

const (
	maxWrites = 25
	maxReads  = 100
)

// checkKeys refuses too many entries, none, or one without a partition key. With distinct, it
// also refuses a repeated key, since the vendor promises no order within a request.
func checkKeys[E interface{ key() itemKey }](entries []E, limit int, distinct bool) reply {
	if len(entries) == 0 || len(entries) > limit {
		return badRequest("A request takes 1 to %d items", limit)
	}
	seen := map[itemKey]bool{}
	for _, e := range entries {
		isRepeat := distinct && seen[e.key()]
		if e.key().pk == "" || isRepeat {
			return badRequest("A partition key is missing or a key is repeated")
		}
		seen[e.key()] = true
	}
	return reply{}
}

type batchEntry struct {
	Operation string `json:"operation"`
	write
}

type batchWriteBody struct {
	Items []batchEntry `json:"items"`
}

func batchWrite(c *call, body batchWriteBody) reply {
	if refusal := checkKeys(body.Items, maxWrites, true); refusal.refused() {
		return refusal
	}
	type failure struct {
		bareKey
		Error string `json:"error"`
	}
	var failures []failure
	for _, e := range body.Items {
		switch {
		case e.Operation == "Delete":
			c.apply(e.key(), nil)
		case e.Operation == "Put" && !e.check().refused():
			c.apply(e.key(), e.Data)
		default:
			failures = append(failures, failure{e.bareKey, "The operation must be Delete, or Put with an object of up to 400 KB"})
		}
	}
	return ok(struct {
		Succeeded int       `json:"successCount"`
		Failed    int       `json:"failedCount"`
		Errors    []failure `json:"errors"`
	}{len(body.Items) - len(failures), len(failures), failures})
}

type batchGetBody struct {
	Keys []bareKey `json:"keys"`
}

func batchGet(c *call, body batchGetBody) reply {
	if refusal := checkKeys(body.Keys, maxReads, true); refusal.refused() {
		return refusal
	}
	unprocessed := min(max(c.unprocessed, 0), len(body.Keys))
	processed := len(body.Keys) - unprocessed
	items := []*item{}
	for _, k := range slices.Backward(body.Keys[:processed]) { // The service promises no order.
		if it := c.lookUp(k.key()); it != nil {
			items = append(items, it)
		}
	}
	return ok(struct {
		Items       []*item   `json:"items"`
		Unprocessed []bareKey `json:"unprocessedKeys"`
	}{items, append([]bareKey(nil), body.Keys[processed:]...)})
}
