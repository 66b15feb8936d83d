package terrascale_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

// must keeps the examples short. A real program handles the error.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// exampleClient is a client of a new user on a server in memory.
func exampleClient() (*terrascale.ManagementClient, *terrascaletest.Server) {
	server := terrascaletest.InMemory()
	account := must(server.AddUser(terrascaletest.User{Email: "user@example.com"}))
	return must(terrascale.NewManagementClient(server.Options(terrascale.WithPasswordLogin(account.Email, account.Password))...)), server
}

// Log in, create a database and an API key, and store an item with the key.
func Example() {
	ctx := context.Background()
	server := terrascaletest.InMemory() // stands in for the service
	account := server.Seed().Account

	mc := must(terrascale.NewManagementClient(server.Options(terrascale.WithPasswordLogin(account.Email, account.Password))...))
	defer mc.Close()
	created := must(mc.Databases.Create(ctx, terrascale.CreateDatabaseRequest{Name: "shop", Region: "us-east-1"}))
	must(mc.Databases.WaitUntilActive(ctx, created.DatabaseID))
	key := must(mc.APIKeys.Create(ctx, terrascale.CreateAPIKeyRequest{Name: "shop", Scopes: []terrascale.Scope{terrascale.ScopeDatabaseAll}}))

	db := must(database.New(key.APIKey, created.DatabaseID, server.Options()...))
	defer db.Close()
	items := database.Items[map[string]string](db)
	must(items.Put(ctx, database.Key{PK: "greeting"}, map[string]string{"text": "hello"}))
	fmt.Println(must(items.Get(ctx, database.Key{PK: "greeting"})).Data)
	// Output: map[text:hello]
}

func ExampleAuthService_LoginWithPassword() {
	ctx := context.Background()
	server := terrascaletest.InMemory()
	account := must(server.AddUser(terrascaletest.User{
		Email: "user@example.com", Factors: []terrascale.MFAFactorType{terrascale.MFAFactorTypeTOTP},
	}))
	mc := must(terrascale.NewManagementClient(server.Options()...))
	defer mc.Close()

	res := must(mc.Auth.LoginWithPassword(ctx, terrascale.PasswordLoginRequest{Email: account.Email, Password: account.Password}))
	fmt.Println(res.Status)
	if res.Status == terrascale.LoginStatusMFARequired {
		must(mc.Auth.VerifyMFA(ctx, terrascale.MFAVerifyRequest{
			PendingAuthenticationToken: res.PendingInfo.PendingAuthenticationToken,
			ChallengeID:                res.PendingInfo.Challenge.ID,
			Code:                       server.TOTPCode(account.TOTPSecret),
		}))
	}
	fmt.Println(must(mc.Users.GetCurrentUser(ctx)).Email)
	// Output:
	// MfaRequired
	// user@example.com
}

// A job logs in once, and each later run goes on from the token file.
func ExampleWithTokenStore() {
	server := terrascaletest.InMemory()
	account := must(server.AddUser(terrascaletest.User{Factors: []terrascale.MFAFactorType{terrascale.MFAFactorTypeTOTP}}))
	dir := must(os.MkdirTemp("", "job"))
	defer func() { _ = os.RemoveAll(dir) }()

	for range 3 {
		mc := must(terrascale.NewManagementClient(server.Options(
			terrascale.WithPasswordLogin(account.Email, account.Password),
			terrascale.WithTOTP(account.TOTPSecret),
			terrascale.WithTokenStore(terrascale.NewFileTokenStore(filepath.Join(dir, "token.json"))),
		)...))
		must(mc.Users.GetCurrentUser(context.Background()))
		if err := mc.Close(); err != nil {
			fmt.Println("the session is not saved:", err)
		}
		server.Advance(24 * time.Hour)
	}
	fmt.Println("logins:", len(server.Requests("POST /auth/password")), "refreshes:", len(server.Requests("POST /auth/refresh")))
	// Output: logins: 1 refreshes: 2
}

func ExampleDatabasesService_All() {
	ctx := context.Background()
	mc, _ := exampleClient()
	defer mc.Close()
	for _, name := range []string{"orders", "sessions"} {
		must(mc.Databases.Create(ctx, terrascale.CreateDatabaseRequest{Name: name, Region: "us-east-1"}))
	}

	for db, err := range mc.Databases.All(ctx) {
		fmt.Println(must(db, err).Name)
	}
	// Output:
	// orders
	// sessions
}

func ExampleAuthService_SwitchOrganization() {
	ctx := context.Background()
	mc, _ := exampleClient()
	defer mc.Close()

	org := must(mc.Organizations.Create(ctx, terrascale.CreateOrganizationRequest{Name: "Example Ltd"}))
	must(mc.Auth.SwitchOrganization(ctx, terrascale.SwitchOrganizationRequest{OrganizationID: org.OrganizationID}))
	fmt.Println(must(mc.Payment.GetPaymentInfo(ctx)).OrganizationID == org.OrganizationID)
	// Output: true
}

func ExampleAPIKeysService_Rotate() {
	ctx := context.Background()
	mc, server := exampleClient()
	defer mc.Close()
	old := must(mc.APIKeys.Create(ctx, terrascale.CreateAPIKeyRequest{Name: "web", Scopes: []terrascale.Scope{terrascale.ScopeDatabaseRead}}))
	db := must(database.New(old.APIKey, "shop", server.Options()...))
	defer db.Close()

	must(mc.APIKeys.Rotate(ctx, old.KeyID, func(_ context.Context, next terrascale.CreatedAPIKey) error {
		return db.SetAPIKey(next.APIKey) // and save it where the next start will find it
	}))
	for key, err := range mc.APIKeys.All(ctx) {
		fmt.Println(must(key, err).Name, key.State(time.Now()))
	}
	// Output:
	// web revoked
	// web active
}

func ExampleAPIError() {
	mc, _ := exampleClient()
	defer mc.Close()

	_, err := mc.Databases.Get(context.Background(), "db_unknown")
	fmt.Println(errors.Is(err, terrascale.ErrNotFound))
	if apiErr, ok := errors.AsType[*terrascale.APIError](err); ok {
		fmt.Println(apiErr.Operation, apiErr.StatusCode)
	}
	// Output:
	// true
	// Databases.Get 404
}

func ExampleManagementClient_Do() {
	mc, _ := exampleClient()
	defer mc.Close()

	var me struct{ Email string }
	err := mc.Do(context.Background(), terrascale.Request{Method: http.MethodGet, Route: "/api/v1/users/me", Effect: terrascale.EffectRead}, &me)
	fmt.Println(me.Email, err)
	// Output: user@example.com <nil>
}

// Ensure makes a key, leaves it alone while it is good, and renews it when it is due.
func ExampleAPIKeysService_Ensure() {
	const day = 24 * time.Hour
	mc, server := exampleClient()
	defer mc.Close()
	spec := terrascale.APIKeySpec{
		Name: "orders", Scopes: []terrascale.Scope{terrascale.ScopeDatabaseRead},
		Lifetime: 30 * day, RenewBefore: 15 * day, Grace: time.Hour,
	}

	var published terrascale.CreatedAPIKey // stands in for a secret manager
	for _, today := range []int{0, 10, 20} {
		must(mc.APIKeys.Ensure(context.Background(), spec, published.KeyID, func(_ context.Context, key terrascale.CreatedAPIKey) error {
			published = key
			fmt.Println("a new key on day", today)
			return nil
		}))
		server.Advance(10 * day)
	}
	// Output:
	// a new key on day 0
	// a new key on day 20
}

// The token file holds only ciphertext, and opens only with the key.
func ExampleWithTokenEncryption() {
	ctx := context.Background()
	server := terrascaletest.InMemory()
	account := must(server.AddUser(terrascaletest.User{Email: "user@example.com"}))
	dir := must(os.MkdirTemp("", "job"))
	defer func() { _ = os.RemoveAll(dir) }()
	path := filepath.Join(dir, "token.json")
	store := terrascale.WithTokenStore(terrascale.NewFileTokenStore(path))
	key := make([]byte, 32) // a real program makes it once, and keeps it apart from the file
	must(rand.Read(key))

	first := must(terrascale.NewManagementClient(server.Options(store, terrascale.WithTokenEncryption(key))...))
	must(first.Auth.LoginWithPassword(ctx, terrascale.PasswordLoginRequest{Email: account.Email, Password: account.Password}))
	if err := first.Close(); err != nil {
		fmt.Println("the session is not saved:", err)
	}
	fmt.Println("the file shows the user:", bytes.Contains(must(os.ReadFile(path)), []byte(account.Email)))

	withKey := must(terrascale.NewManagementClient(server.Options(store, terrascale.WithTokenEncryption(key))...))
	defer withKey.Close()
	fmt.Println("with the key:", must(withKey.Session(ctx)).Email)

	without := must(terrascale.NewManagementClient(server.Options(store)...))
	defer without.Close()
	_, err := without.Session(ctx)
	fmt.Println("refused without it:", errors.Is(err, terrascale.ErrSessionMismatch))
	// Output:
	// the file shows the user: false
	// with the key: user@example.com
	// refused without it: true
}

// A service reads its key from a mounted secret, and misses no call when the key is rotated.
func ExampleWithAPIKeyFrom() {
	ctx := context.Background()
	mc, server := exampleClient()
	defer mc.Close()
	shop := must(mc.Databases.Create(ctx, terrascale.CreateDatabaseRequest{Name: "shop", Region: "us-east-1"}))
	must(mc.Databases.WaitUntilActive(ctx, shop.DatabaseID))
	dir := must(os.MkdirTemp("", "secrets"))
	defer func() { _ = os.RemoveAll(dir) }()
	path := filepath.Join(dir, "api-key")
	publish := func(_ context.Context, key terrascale.CreatedAPIKey) error {
		return os.WriteFile(path, []byte(key.APIKey), 0o600)
	}
	old := must(mc.APIKeys.Create(ctx, terrascale.CreateAPIKeyRequest{Name: "web", Scopes: []terrascale.Scope{terrascale.ScopeDatabaseAll}}))
	if err := publish(ctx, old); err != nil {
		panic(err)
	}

	db := must(database.New("", shop.DatabaseID, server.Options(terrascale.WithAPIKeyFrom(terrascale.SecretFile(path)))...))
	defer db.Close()
	items := database.Items[map[string]string](db)
	must(items.Put(ctx, database.Key{PK: "greeting"}, map[string]string{"text": "hello"}))

	must(mc.APIKeys.Rotate(ctx, old.KeyID, publish)) // which revokes the key that db holds
	fmt.Println(must(items.Get(ctx, database.Key{PK: "greeting"})).Data)
	// Output: map[text:hello]
}
