package terrascaletest

import (
	"cmp"
	"encoding/json"
	"net/http"
	"strings"
	"time"
)

const maxItemBytes = 400 << 10

type itemKey struct{ pk, sk string }

func (k itemKey) compare(other itemKey) int {
	return cmp.Or(strings.Compare(k.pk, other.pk), strings.Compare(k.sk, other.sk))
}

// wireKey has a null sk for an item with none.
type wireKey struct {
	PK string  `json:"pk"`
	SK *string `json:"sk"`
}

// bareKey leaves an absent sk out, for the places where null isn't allowed.
type bareKey struct {
	PK string `json:"pk"`
	SK string `json:"sk,omitempty"`
}

func (k bareKey) key() itemKey { return itemKey{k.PK, k.SK} }

type item struct {
	wireKey
	Data      json.RawMessage `json:"data"`
	CreatedAt time.Time       `json:"createdAt"`
	UpdatedAt time.Time       `json:"updatedAt"`

	size int
}

func (k bareKey) check() reply {
	if k.PK == "" {
		return badRequest("The partition key is required")
	}
	return reply{}
}

func checkData(data json.RawMessage, keyBytes int) reply {
	switch {
	case len(data) == 0 || data[0] != '{':
		return badRequest("The data must be an object")
	case len(data)+keyBytes > maxItemBytes:
		return badRequest("The item is larger than 400 KB")
	}
	return reply{}
}

// write is the part that puts, batches and transactions share.
type write struct {
	bareKey
	Data json.RawMessage `json:"data"`
}

func (w write) check() reply {
	if refusal := w.bareKey.check(); refusal.refused() {
		return refusal
	}
	return checkData(w.Data, len(w.PK)+len(w.SK))
}

// apply stores data under key, or with nil deletes it.
func (c *call) apply(key itemKey, data json.RawMessage) {
	db := c.db
	old := db.items[key]
	next := &item{
		wireKey:   wireKey{key.pk, orNull(key.sk)},
		Data:      data,
		CreatedAt: c.now,
		UpdatedAt: c.now,
		size:      len(key.pk) + len(key.sk) + len(data),
	}
	if old != nil {
		next.CreatedAt = old.CreatedAt
		db.Usage.StorageBytes -= old.size
		delete(db.items, key)
		db.keys.Delete(key)
	}
	if data != nil {
		db.items[key] = next
		db.keys.Set(key)
		db.Usage.StorageBytes += next.size
	}
	db.Usage.Writes++
	db.Usage.ItemCount = len(db.items)
	db.Usage.LastUpdated = c.now
}

func (c *call) lookUp(key itemKey) *item {
	c.db.Usage.Reads++
	return c.db.items[key]
}

type putItemBody struct {
	write
	Condition string `json:"conditionExpression"`
}

func putItem(c *call, body putItemBody) reply {
	if refusal := body.check(); refusal.refused() {
		return refusal
	}
	holds, refusal := c.conditionHolds(body.Condition, body.key())
	if refusal.refused() {
		return refusal
	}
	if !holds {
		return problem(http.StatusConflict, "The condition doesn't hold")
	}
	c.apply(body.key(), body.Data)
	return ok(struct {
		wireKey
		UpdatedAt time.Time `json:"updatedAt"`
	}{wireKey{body.PK, orNull(body.SK)}, c.now})
}

func getItem(c *call) reply {
	if it := c.lookUp(itemKey{c.args["pk"], c.args["sk"]}); it != nil {
		return ok(it)
	}
	return notFound("Item")
}

func deleteItem(c *call) reply {
	c.apply(itemKey{c.args["pk"], c.args["sk"]}, nil)
	return noContent()
}
