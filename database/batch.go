package database

import (
	"time"

	"github.com/terrascale-go/terrascale/internal/jsonx"
)

// batch is one request's writes. A server needn't keep order within a request,
// so a later write to a key replaces the earlier one, and its outcome counts for both.
type batch struct {
	first    int // the position of its first write in the input
	created  time.Time
	consumed int // the number of writes added, including replaced ones
	writes   []Write
	hashes   [maxWrites]uint64 // the hash of each write's key
	counts   [maxWrites]int    // the number of writes that were added for each key
	bytes    int
	body     []byte // the JSON of every write added, including replaced ones
}

func newBatch(first, bodyCapacity int) *batch {
	body := make([]byte, 0, bodyCapacity)
	body = append(body, writesPrefix...)
	return &batch{first: first, created: time.Now(), writes: make([]Write, 0, maxWrites), body: body}
}

// add copies w's data, which the input may go on to overwrite, straight into the body.
func (b *batch) add(w *Write, hash uint64) {
	b.body = w.appendTo(b.body, "operation")
	if w.data != nil {
		// A batch has no conditions, so the data comes just before the closing brace.
		end := len(b.body) - 1
		w.data = b.body[end-len(w.data) : end]
	}
	b.body = append(b.body, ',')

	i := b.indexOf(w.key, hash)
	if i < 0 {
		i = len(b.writes)
		b.writes = b.writes[:i+1]
	}
	b.writes[i] = *w
	b.hashes[i] = hash
	b.counts[i]++
	b.consumed++
	b.bytes += w.size()
}

// indexOf returns the position of the batch's write to key, or -1.
func (b *batch) indexOf(key Key, hash uint64) int {
	for i := range b.writes {
		if b.hashes[i] == hash && b.writes[i].key == key {
			return i
		}
	}
	return -1
}

// closeBody ends the list of writes, in place of the comma after the last one.
func (b *batch) closeBody() {
	b.body = append(b.body[:len(b.body)-1], "]}"...)
}

// encode returns the request body for the writes from lo to hi.
func (b *batch) encode(lo, hi int) jsonx.Encoded {
	if hi-lo < b.consumed {
		return encodeWrites(b.writes[lo:hi], "operation", "")
	}
	return b.body
}

// isFull tells whether the batch should be sent now. An input that keeps repeating a few keys
// would never fill a batch, so a busy batch also counts as full after flushDelay.
func (b *batch) isFull() bool {
	if len(b.writes) == maxWrites {
		return true
	}
	return b.consumed >= maxWrites && time.Since(b.created) >= flushDelay
}
