package database_test

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"strings"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

type Profile struct {
	Name string `json:"name"`
}

type Order struct {
	Cents int `json:"cents"`
}

// must keeps the examples short. A real program handles the error.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// exampleClient is a client for an empty database on a server in memory.
func exampleClient() (*database.Client, *terrascaletest.Server, terrascaletest.Fixture) {
	server := terrascaletest.InMemory()
	seed := server.Seed()
	return must(database.New(seed.APIKey, seed.DatabaseID, server.Options()...)), server, seed
}

func ExampleItems() {
	ctx := context.Background()
	db, _, _ := exampleClient()
	profiles, key := database.Items[Profile](db), database.Key{PK: "user#123", SK: "profile"}

	must(profiles.Put(ctx, key, Profile{Name: "Ada"}))
	_, err := profiles.Put(ctx, key, Profile{Name: "Grace"}, database.IfNotExists)
	fmt.Println(errors.Is(err, terrascale.ErrConflict))
	fmt.Println(must(profiles.Get(ctx, key)).Data.Name)
	// Output:
	// true
	// Ada
}

func ExampleCollection_Query() {
	ctx := context.Background()
	db, _, _ := exampleClient()
	orders := database.Items[Order](db)
	for i, at := range []string{"2026-03-01T09:00:00Z", "2026-03-01T14:30:00Z", "2026-03-02T08:15:00Z"} {
		must(orders.Put(ctx, database.Key{PK: "user#123", SK: at}, Order{Cents: 100 * (i + 1)}))
	}

	for item, err := range orders.Query(ctx, database.Query{
		PartitionKey: "user#123", SortKey: database.Between("2026-03-01T00:00:00Z", "2026-03-01T23:59:59Z"), Descending: true,
	}) {
		fmt.Println(must(item, err).Key.SK, item.Data.Cents)
	}
	// Output:
	// 2026-03-01T14:30:00Z 200
	// 2026-03-01T09:00:00Z 100
}

// One partition holds items of two shapes.
func ExampleDecode() {
	ctx := context.Background()
	db, _, _ := exampleClient()
	must(database.Items[Order](db).Put(ctx, database.Key{PK: "user#123", SK: "order#1"}, Order{Cents: 250}))
	must(database.Items[Profile](db).Put(ctx, database.Key{PK: "user#123", SK: "profile"}, Profile{Name: "Ada"}))

	for raw, err := range database.Items[json.RawMessage](db).Query(ctx, database.Query{PartitionKey: "user#123"}) {
		if strings.HasPrefix(must(raw, err).Key.SK, "order#") {
			fmt.Printf("%+v\n", must(database.Decode[Order](raw)).Data)
		} else {
			fmt.Printf("%+v\n", must(database.Decode[Profile](raw)).Data)
		}
	}
	// Output:
	// {Cents:250}
	// {Name:Ada}
}

func ExampleCollection_PutAll() {
	db, _, _ := exampleClient()
	profiles := map[database.Key]Profile{{PK: "user#1"}: {Name: "Ada"}, {PK: "user#2"}: {Name: "Grace"}, {SK: "no partition"}: {}}

	report, err := database.Items[Profile](db).PutAll(context.Background(), maps.All(profiles))
	fmt.Println(report.Written, "written; error:", err != nil)
	for _, failure := range report.Failed {
		fmt.Println(failure.Key.SK, "-", failure.Err)
	}
	// Output:
	// 2 written; error: true
	// no partition - invalid argument: the partition key is empty
}

func ExampleClient_TransactWrite() {
	db, _, _ := exampleClient()

	err := db.TransactWrite(context.Background(), database.TransactWriteRequest{Items: []database.Write{
		database.Put(database.Key{PK: "user#123", SK: "order#1"}, Order{Cents: 250}),
		database.ConditionCheck(database.Key{PK: "user#123", SK: "profile"}, database.IfExists),
	}})
	if rollback, ok := errors.AsType[*database.RollbackError](err); ok {
		fmt.Println("item", rollback.Reasons[0].Index, rollback.Reasons[0].Type)
	}
	// Output: item 1 ConditionalCheckFailed
}

func ExampleEntities() {
	ctx := context.Background()
	db, _, seed := exampleClient()
	profiles := database.Entities[Profile](db, seed.RepositoryID)
	must(profiles.Create(ctx, Profile{Name: "Ada"}))
	must(profiles.Create(ctx, Profile{Name: "Grace"}))

	for entity, err := range profiles.Query(ctx, database.EntityQuery{Filter: "name = :name", FilterValues: map[string]any{":name": "Grace"}}) {
		fmt.Println(must(entity, err).Data.Name)
	}
	// Output: Grace
}

func ExampleQuerySQL() {
	db, server, _ := exampleClient()
	const statement = "SELECT name FROM users WHERE city = ?"
	server.ScriptSQL(statement, terrascaletest.SQLAnswer{Rows: []map[string]any{{"name": "Ada"}}})

	query := database.SQLQuery{SQL: statement, Args: []any{sql.Named("city", "London")}}
	for row, err := range database.QuerySQL[Profile](context.Background(), db, query) {
		fmt.Println(must(row, err).Name)
	}
	// Output: Ada
}
