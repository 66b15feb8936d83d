// Quickstart logs in through an MFA challenge, makes a database and an API key,
// uses the key, outlives its access token, and revokes the key.
package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/examples/internal/demo"
)

type user struct {
	Name string `json:"name"`
}

func main() { demo.Main(run) }

func run(ctx context.Context, service *demo.Service) error {
	mc, err := service.Client(service.Options())
	if err != nil {
		return err
	}
	if err := logIn(ctx, mc, service); err != nil {
		return err
	}
	fmt.Println("logged in as", service.Account.Email)

	created, err := service.CreateDatabase(ctx, mc, "quickstart")
	if err != nil {
		return err
	}
	fmt.Println("created a database, which is", created.Status)

	key, err := mc.APIKeys.Create(ctx, terrascale.CreateAPIKeyRequest{
		Name: "quickstart", Scopes: []terrascale.Scope{terrascale.ScopeDatabaseRead, terrascale.ScopeDatabaseWrite},
	})
	if err != nil {
		return err
	}
	service.RevokeLater(mc, key)
	fmt.Println("created an API key with the scopes", key.Scopes)

	db, err := database.New(key.APIKey, created.DatabaseID, service.Options()...)
	if err != nil {
		return err
	}
	defer db.Close()
	users := database.Items[user](db)
	profile := database.Key{PK: "user#123", SK: "profile"}
	if _, err := users.Put(ctx, profile, user{Name: "Ada"}); err != nil {
		return err
	}
	fmt.Println("wrote an item with the key")
	item, err := users.Get(ctx, profile)
	if err != nil {
		return err
	}
	fmt.Printf("read it back: %+v\n", item.Data)

	if err := outliveToken(ctx, mc, service); err != nil {
		return err
	}

	if err := mc.APIKeys.Revoke(ctx, key.KeyID); err != nil {
		return err
	}
	fmt.Println("revoked the key")
	_, err = users.Get(ctx, profile)
	if !errors.Is(err, terrascale.ErrUnauthorized) {
		return errors.Join(errors.New("the revoked key wasn't refused"), err)
	}
	fmt.Println("the key is now refused:", terrascale.ErrUnauthorized)
	return nil
}

func logIn(ctx context.Context, mc *terrascale.ManagementClient, service *demo.Service) error {
	account := service.Account
	res, err := mc.Auth.LoginWithPassword(ctx, terrascale.PasswordLoginRequest{Email: account.Email, Password: account.Password})
	if err != nil {
		return err
	}
	if res.Status != terrascale.LoginStatusMFARequired || account.TOTPSecret == "" {
		return res.Err()
	}
	fmt.Println("the password is right, and the server asks for an MFA code")
	code, err := service.AuthenticatorCode()
	if err != nil {
		return err
	}
	_, err = mc.Auth.VerifyMFA(ctx, terrascale.MFAVerifyRequest{
		PendingAuthenticationToken: res.PendingInfo.PendingAuthenticationToken,
		ChallengeID:                res.PendingInfo.Challenge.ID,
		Code:                       code,
	})
	return err
}

func outliveToken(ctx context.Context, mc *terrascale.ManagementClient, service *demo.Service) error {
	before, err := mc.Token(ctx)
	if err != nil {
		return err
	}
	service.Advance(61 * time.Minute)
	if _, err := mc.Users.GetCurrentUser(ctx); err != nil {
		return err
	}
	after, err := mc.Token(ctx)
	if err != nil {
		return err
	}
	if after.AccessToken == before.AccessToken {
		return errors.New("the token wasn't refreshed")
	}
	fmt.Println("61 minutes later, a call succeeded on a refreshed token")
	return nil
}
