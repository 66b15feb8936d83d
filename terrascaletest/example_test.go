package terrascaletest_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

// The server applies a write, and the reply is lost.
func ExampleServer_Inject() {
	ctx := context.Background()
	server := terrascaletest.InMemory()
	seed := server.Seed()
	db, err := database.New(seed.APIKey, seed.DatabaseID, server.Options()...)
	if err != nil {
		log.Fatal(err)
	}
	notes := database.Entities[map[string]string](db, seed.RepositoryID)

	if err := server.Inject("POST /api/v1/repositories/{repositoryId}", 1, terrascaletest.Fault{Applied: true, Drop: true}); err != nil {
		log.Fatal(err)
	}
	_, err = notes.Create(ctx, map[string]string{"text": "once"})
	fmt.Println(errors.Is(err, terrascale.ErrOutcomeUnknown))
	page, err := notes.List(ctx, terrascale.ListOptions{})
	fmt.Println(page.TotalCount, err)
	// Output:
	// true
	// 1 <nil>
}
