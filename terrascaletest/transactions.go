package terrascaletest

import (
	"encoding/json"
	"maps"
	"net/http"
	"slices"
	"time"

	"github.com/terrascale-go/terrascale/internal/jsonx"
)

// commit is a transaction that its request token still deduplicates.
type commit struct {
	result  reply
	expires time.Time
}

type transactEntry struct {
	Action string `json:"action"`
	write
	Condition string `json:"conditionExpression"`
}

func (e transactEntry) isCheck() bool { return e.Action == "ConditionCheck" }

// conflictsWith tells whether e and other can't be in one transaction. A key may have one
// write and one check.
func (e transactEntry) conflictsWith(other transactEntry) bool {
	return e.key() == other.key() && e.isCheck() == other.isCheck()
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

// transactWrite answers a repeated token as it did the first time, whatever the items.
func transactWrite(c *call, body transactWriteBody) reply {
	if earlier, seen := c.db.commits[body.Token]; seen && c.now.Before(earlier.expires) {
		return earlier.result
	}
	result := c.transact(body)
	if body.Token != "" && result.status == http.StatusOK {
		c.db.commits[body.Token] = commit{result, c.now.Add(10 * time.Minute)}
	}
	return result
}

func (c *call) transact(body transactWriteBody) reply {
	if refusal := checkKeys(body.Items, maxWrites, false); refusal.refused() {
		return refusal
	}
	for i, e := range body.Items {
		if slices.ContainsFunc(body.Items[:i], e.conflictsWith) {
			return badRequest("A key is repeated")
		}
	}

	var reasons []rollbackReason
	for i := range body.Items {
		e := &body.Items[i]
		if refusal := c.prepareEntry(e); refusal.refused() {
			return refusal
		}
		holds, refusal := c.conditionHolds(e.Condition, e.key())
		if refusal.refused() {
			return refusal
		}
		if !holds {
			reasons = append(reasons, rollbackReason{i, e.bareKey, "The condition doesn't hold", "ConditionalCheckFailed"})
		}
	}
	if reasons != nil {
		return ok(transactResult{Errors: reasons})
	}
	for _, e := range body.Items {
		if !e.isCheck() {
			c.apply(e.key(), e.Data)
		}
	}
	return ok(transactResult{Succeeded: len(body.Items)})
}

// prepareEntry checks e, and leaves in its Data what the item is to hold.
func (c *call) prepareEntry(e *transactEntry) reply {
	switch {
	case e.Action == "Delete", e.isCheck() && e.Condition != "":
		e.Data = nil
		return reply{}
	case e.Action != "Put" && e.Action != "Update":
		return badRequest("The action is unknown, or a ConditionCheck has no condition")
	}
	if refusal := e.check(); refusal.refused() {
		return refusal
	}
	if old := c.db.items[e.key()]; old != nil && e.Action == "Update" {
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
			results[i].Exists = true
			results[i].Item = attributesOf(it.Data)
			maps.DeleteFunc(results[i].Item, func(name string, _ json.RawMessage) bool {
				return len(read.Projection) > 0 && !slices.Contains(read.Projection, name)
			})
		}
	}
	return ok(map[string][]result{"items": results})
}
