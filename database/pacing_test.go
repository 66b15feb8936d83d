package database_test

import (
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/terrascale-go/terrascale/database"
)

func TestClientsThatShareARateLimitWasteFewRequests(t *testing.T) {
	t.Parallel()
	inBubble(t, func(t *testing.T, w *world) {
		w.SetRateLimit(20)
		w.inject(routeBatchWrite, always, fault{Delay: 5 * time.Millisecond})
		start := time.Now()
		var clients sync.WaitGroup
		for range 4 {
			records := database.Items[record](w.client(w.APIKey))
			clients.Go(func() { assert.NoError(t, second(records.PutAll(t.Context(), numbered(2500)))) })
		}
		clients.Wait()
		t.Log(w.count(), "requests for 400 batches in", time.Since(start))
		assert.Less(t, w.count(), 500)
		assert.Less(t, time.Since(start), 23*time.Second, "the limit alone takes 20")
	})
}
