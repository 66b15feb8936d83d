package database_test

import (
	"context"
	"fmt"
	"sync"

	"github.com/terrascale-go/terrascale/database"
)

// Writers that overlap lose no change, and the first of them creates the item.
func ExampleCollection_Modify() {
	ctx := context.Background()
	db, _, _ := exampleClient()
	orders := database.Items[Order](db)
	cart := database.Key{PK: "user#123", SK: "cart"}

	var writers sync.WaitGroup
	for range 4 {
		writers.Go(func() {
			must(orders.Modify(ctx, cart, "version", func(order *Order, _ bool) error {
				order.Cents += 250 // this may run again after a clash, so it does nothing else
				return nil
			}))
		})
	}
	writers.Wait()
	fmt.Println(must(orders.Get(ctx, cart)).Data.Cents)
	// Output: 1000
}
