// Database stores typed items, places orders in transactions, queries them,
// counts visits from several goroutines at once, changes a list that a newer
// program wrote, and runs a SQL statement.
package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"sync"

	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/examples/internal/demo"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

type product struct {
	Quantity int `json:"quantity"`
	Version  int `json:"version"`
}

type order struct {
	Product string `json:"product"`
}

type page struct {
	Visits int `json:"visits"`
}

func main() { demo.Main(run) }

func run(ctx context.Context, service *demo.Service) error {
	db, err := service.ScratchDatabase(ctx)
	if err != nil {
		return err
	}
	defer db.Close()

	_, err = database.Items[product](db).Modify(ctx, database.Key{PK: "product#lamp"}, "version", func(p *product, _ bool) error {
		p.Quantity += 2
		return nil
	})
	if err != nil {
		return err
	}
	fmt.Println("stocked 2 lamps")

	for _, at := range []string{"2026-03-01T09:00:00Z", "2026-03-02T14:30:00Z", "2026-03-03T08:15:00Z"} {
		err := placeOrder(ctx, db, "lamp", at)
		if rollback, ok := errors.AsType[*database.RollbackError](err); ok {
			fmt.Println("rolled back an order:", rollback.Reasons[0].Type)
		} else if err != nil {
			return err
		} else {
			fmt.Println("placed an order at", at)
		}
	}

	for item, err := range database.Items[order](db).Query(ctx, database.Query{
		PartitionKey: "customer#1",
		SortKey:      database.Between("order#2026-03-02", "order#2026-04"),
	}) {
		if err != nil {
			return err
		}
		fmt.Printf("since March 2: %s %+v\n", item.Key.SK, item.Data)
	}
	if err := countVisits(ctx, db); err != nil {
		return err
	}
	if err := editNewerList(ctx, db); err != nil {
		return err
	}
	if service.Embedded == nil {
		return nil // a new database has no table to query
	}
	service.Embedded.ScriptSQL(salesStatement, terrascaletest.SQLAnswer{Rows: []map[string]any{{"day": "2026-03-02", "total_cents": 4900}}})
	return reportSales(ctx, db, "lamp")
}

// countVisits adds to one counter from several goroutines, and loses no update.
func countVisits(ctx context.Context, db *database.Client) error {
	pages := database.Items[page](db)
	key := database.Key{PK: "page#lamp"}
	errs := make([]error, 10)
	var visitors sync.WaitGroup
	for i := range errs {
		visitors.Go(func() {
			_, errs[i] = pages.Modify(ctx, key, "version", func(p *page, _ bool) error {
				p.Visits++
				return nil
			})
		})
	}
	visitors.Wait()
	item, err := pages.Get(ctx, key)
	if err := errors.Join(append(errs, err)...); err != nil {
		return err
	}
	fmt.Println("visits counted with Modify:", item.Data.Visits)
	return nil
}

// placeOrder takes one from the stock and records the order, or does neither.
func placeOrder(ctx context.Context, db *database.Client, name, at string) error {
	stock, err := database.Items[product](db).Get(ctx, database.Key{PK: "product#" + name})
	if err != nil {
		return err
	}
	// A transaction does as Modify does: it writes the next version if nobody else has.
	unchanged := database.Condition(fmt.Sprint("version = ", stock.Data.Version))
	next := product{Quantity: stock.Data.Quantity - 1, Version: stock.Data.Version + 1}
	return db.TransactWrite(ctx, database.TransactWriteRequest{Items: []database.Write{
		database.ConditionCheck(stock.Key, "quantity > 0"),
		database.Update(stock.Key, next, unchanged),
		database.Put(database.Key{PK: "customer#1", SK: "order#" + at}, order{Product: name}),
	}})
}

const salesStatement = "SELECT day, total_cents FROM sales WHERE product = ? AND day >= ?"

// reportSales passes its values in the statement's order, each named after its column. That is
// right whether the server binds by position or by name.
func reportSales(ctx context.Context, db *database.Client, name string) error {
	type sales struct {
		Day        string
		TotalCents int
	}
	query := database.SQLQuery{SQL: salesStatement, Args: []any{sql.Named("product", name), sql.Named("day", "2026-03-02")}}
	for row, err := range database.QuerySQL[sales](ctx, db, query) {
		if err != nil {
			return err
		}
		fmt.Printf("sales from SQL: %+v\n", row)
	}
	return nil
}
