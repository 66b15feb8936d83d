package bench

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
)

const stackName = "oauth2+retryablehttp"

func wholePage(count int, err error) error {
	if err == nil && count != pageSize {
		return fmt.Errorf("the page has %d values", count)
	}
	return err
}

func BenchmarkEntityPage(b *testing.B) {
	type wire struct {
		Entities []struct {
			ID        string    `json:"id"`
			Data      customer  `json:"data"`
			CreatedAt time.Time `json:"createdAt"`
			UpdatedAt time.Time `json:"updatedAt"`
		} `json:"entities"`
	}
	var base baseline
	ctx, server := b.Context(), newCanned()
	stack, repo := newStack(b, server.inMemory(), 0), database.Entities[customer](newDatabase(b, server.inMemory()), "bench")
	base.run(b, stackName, func() error {
		var page wire
		err := stack.do(ctx, http.MethodGet, entitiesPath+"?limit=100", nil, &page)
		return wholePage(len(page.Entities), err)
	})
	base.run(b, "terrascale", func() error {
		page, err := repo.List(ctx, terrascale.ListOptions{PageSize: pageSize})
		return wholePage(len(page.Items), err)
	})
	base.run(b, "json-alone", decoding[wire](server.entities))
}

func BenchmarkRowPage(b *testing.B) {
	type wire struct {
		Rows []customer `json:"rows"`
	}
	var base baseline
	ctx, server := b.Context(), newCanned()
	stack, db := newStack(b, server.inMemory(), 0), newDatabase(b, server.inMemory())
	base.run(b, stackName, func() error {
		var page wire
		err := stack.do(ctx, http.MethodPost, sqlPath, map[string]string{"sql": "SELECT * FROM customers"}, &page)
		return wholePage(len(page.Rows), err)
	})
	base.run(b, "terrascale", func() error {
		page, err := database.QuerySQLPage[customer](ctx, db, database.SQLQuery{SQL: "SELECT * FROM customers"})
		return wholePage(len(page.Items), err)
	})
	base.run(b, "json-alone", decoding[wire](server.rows))
}

func BenchmarkPut(b *testing.B) {
	type wire struct {
		database.Key
		UpdatedAt time.Time `json:"updatedAt"`
	}
	var base baseline
	ctx, at, value := b.Context(), newCanned().inMemory(), sample()
	stack, items := newStack(b, at, 0), newItems(b, at)
	base.run(b, stackName, func() error {
		return stack.do(ctx, http.MethodPut, itemsPath, entry{Key: profileKey(), Data: value}, new(wire))
	})
	base.run(b, "terrascale", func() error {
		_, err := items.Put(ctx, profileKey(), value)
		return err
	})
	base.run(b, "json-alone", func() error {
		if _, err := json.Marshal(entry{Key: profileKey(), Data: value}); err != nil {
			return err
		}
		return json.Unmarshal([]byte(receipt), new(wire))
	})
}

// Run it with -cpu 1 too, since the SDK encodes one batch while it sends another.
func BenchmarkPutAllInSeries(b *testing.B) { putAllInSeries(b, sample()) }

// An item that is mostly one string is quick to encode, so the SDK's checks of it weigh more.
func BenchmarkPutAllOfLongStrings(b *testing.B) {
	putAllInSeries(b, customer{Name: "Sample Customer", Notes: strings.Repeat("Deliver on weekdays only. ", 400)})
}

func putAllInSeries(b *testing.B, value customer) {
	const n = 1000
	var base baseline
	at := newCanned().inMemory()
	stack := newStack(b, at, 0)
	items := newItems(b, at)
	batch := slices.Repeat([]entry{{"Put", profileKey(), value}}, 25)
	base.run(b, stackName, func() error {
		putInBatches(b, stack, copies(value, n))
		return nil
	})
	base.run(b, "terrascale", func() error {
		_, err := items.PutAll(b.Context(), copies(value, n), database.WithConcurrency(1))
		return err
	})
	base.run(b, "json-alone", func() (err error) {
		for i := 0; i < n/25 && err == nil; i++ {
			_, err = json.Marshal(batch)
		}
		return err
	})
}

// With -cpu 1 the time is the CPU's.
func BenchmarkPutAllRefused(b *testing.B) {
	var base baseline
	var reasons []string
	for key := range customers(25) {
		reasons = append(reasons, fmt.Sprintf(`{"pk":%q,"sk":%q,"error":"The item %s doesn't fit the schema"}`, key.PK, key.SK, key.PK))
	}
	for _, refusal := range [][]byte{nil, []byte(`{"successCount":0,"failedCount":25,"errors":[` + strings.Join(reasons, ",") + `]}`)} {
		server := newCanned()
		server.refusal = refusal
		items := newItems(b, server.inMemory())
		base.run(b, fmt.Sprint("refused=", refusal != nil), func() error {
			report, err := items.PutAll(b.Context(), customers(25))
			require.Equal(b, refusal != nil, err != nil)
			require.Equal(b, 25, report.Written+len(report.Failed))
			return nil
		})
	}
}
