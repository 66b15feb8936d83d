package terrascaletest

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
	"time"

	"github.com/terrascale-go/terrascale/internal/jsonx"
)

const (
	maxWrites = 25
	maxReads  = 100
)

// checkKeys refuses a repeated key, since the vendor promises no order within a request.
func checkKeys[E interface{ key() itemKey }](entries []E, limit int, distinct bool) reply {
	if len(entries) == 0 || len(entries) > limit {
		return badRequest("A request takes 1 to %d items", limit)
	}
	seen := map[itemKey]bool{}
	for _, e := range entries {
		if e.key().pk == "" || distinct && seen[e.key()] {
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
	processed := len(body.Keys) - min(max(c.unprocessed, 0), len(body.Keys))
	items := []*item{}
	for _, k := range slices.Backward(body.Keys[:processed]) { // no order is promised
		if it := c.lookUp(k.key()); it != nil {
			items = append(items, it)
		}
	}
	return ok(struct {
		Items       []*item   `json:"items"`
		Unprocessed []bareKey `json:"unprocessedKeys"`
	}{items, append([]bareKey(nil), body.Keys[processed:]...)})
}

// commit is a transaction that its request token still deduplicates.
type commit struct {
	request []byte
	expires time.Time
}

type transactEntry struct {
	Action string `json:"action"`
	write
	Condition string `json:"conditionExpression"`
}

type rollbackReason struct {
	ItemIndex int `json:"itemIndex"`
	bareKey
	Error     string `json:"error"`
	ErrorType string `json:"errorType"`
}

type transactResult struct {
	Succeeded int              `json:"successCount"`
	Errors    []rollbackReason `json:"errors"`
}

type transactWriteBody struct {
	Items []transactEntry `json:"items"`
	Token string          `json:"clientRequestToken"`
}

func transactWrite(c *call, body transactWriteBody) reply {
	if refusal := checkKeys(body.Items, maxWrites, true); refusal.refused() {
		return refusal
	}
	if earlier, again := c.db.commits[body.Token]; again && c.now.Before(earlier.expires) {
		if !bytes.Equal(earlier.request, c.body) {
			return badRequest("The clientRequestToken was used for another transaction")
		}
		return ok(transactResult{Succeeded: len(body.Items)})
	}

	var reasons []rollbackReason
	for i := range body.Items {
		e := &body.Items[i]
		if refusal := c.resolve(e); refusal.refused() {
			return refusal
		}
		switch holds, refusal := c.holds(e.Condition, e.key()); {
		case refusal.refused():
			return refusal
		case !holds:
			reasons = append(reasons, rollbackReason{i, e.bareKey, "The condition doesn't hold", "ConditionalCheckFailed"})
		}
	}
	if reasons != nil {
		return ok(transactResult{Errors: reasons})
	}
	for _, e := range body.Items {
		if e.Action != "ConditionCheck" {
			c.apply(e.key(), e.Data)
		}
	}
	if body.Token != "" {
		c.db.commits[body.Token] = commit{c.body, c.now.Add(10 * time.Minute)}
	}
	return ok(transactResult{Succeeded: len(body.Items)})
}

// resolve checks e, and leaves in its Data what the item is to hold.
func (c *call) resolve(e *transactEntry) reply {
	switch {
	case e.Action == "Delete", e.Action == "ConditionCheck" && e.Condition != "":
		e.Data = nil
		return reply{}
	case e.Action != "Put" && e.Action != "Update":
		return badRequest("The action is unknown, or a ConditionCheck has no condition")
	}
	if old := c.db.items[e.key()]; old != nil && e.Action == "Update" && !e.check().refused() {
		merged := attributesOf(old.Data)
		maps.Copy(merged, attributesOf(e.Data))
		e.Data, _ = jsonx.Marshal(merged) // its values were valid JSON
	}
	return e.check()
}

type transactRead struct {
	bareKey
	Projection []string `json:"projectionExpression"`
}

type transactGetBody struct {
	Items []transactRead `json:"items"`
	Token string         `json:"clientRequestToken"`
}

func transactGet(c *call, body transactGetBody) reply {
	if refusal := checkKeys(body.Items, maxReads, false); refusal.refused() {
		return refusal
	}
	type result struct {
		bareKey
		Item   attributes `json:"item"`
		Exists bool       `json:"itemExists"`
	}
	results := make([]result, len(body.Items))
	for i, read := range body.Items {
		results[i].bareKey = read.bareKey
		if it := c.lookUp(read.key()); it != nil {
			results[i].Item, results[i].Exists = attributesOf(it.Data), true
			maps.DeleteFunc(results[i].Item, func(name string, _ json.RawMessage) bool {
				return len(read.Projection) > 0 && !slices.Contains(read.Projection, name)
			})
		}
	}
	return ok(map[string][]result{"items": results})
}
