package tokenstore_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/terrascaletest"
	"github.com/terrascale-go/terrascale/tokenstore"
)

// Three replicas share one login.
func Example() {
	server := terrascaletest.InMemory() // stands in for the service
	account := server.Seed().Account
	// Between machines, use tokenstore.Redis(redisClient, "nightly-job")
	// or tokenstore.Postgres(sqlDB, "nightly-job").
	store := tokenstore.Memory()

	for range 3 {
		replica, err := terrascale.NewManagementClient(server.Options(
			terrascale.WithPasswordLogin(account.Email, account.Password),
			terrascale.WithTokenStore(store),
		)...)
		if err != nil {
			log.Fatal(err)
		}
		_, err = replica.Users.GetCurrentUser(context.Background())
		err = errors.Join(err, replica.Close()) // Close reports a session that is still unsaved
		if err != nil {
			log.Fatal(err)
		}
	}
	fmt.Println("logins:", len(server.Requests("POST /auth/password")))
	// Output: logins: 1
}
