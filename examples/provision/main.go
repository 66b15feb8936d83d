// Provision sets a team up: an organization, a member, a database, a repository
// and an API key, which it then rotates. Last, it keeps another key in force as a
// job on a timer would.
package main

import (
	"context"
	"fmt"
	"time"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/database"
	"github.com/terrascale-go/terrascale/examples/internal/demo"
)

type company struct {
	Name      string `json:"name"`
	Employees int    `json:"employees"`
}

func main() { demo.Main(run) }

func run(ctx context.Context, service *demo.Service) error {
	mc, err := service.Client(service.Unattended())
	if err != nil {
		return err
	}
	if err := createTeam(ctx, mc, service); err != nil {
		return err
	}

	created, err := mc.Databases.Create(ctx, terrascale.CreateDatabaseRequest{Name: demo.Name("crm"), Region: demo.Region})
	if err != nil {
		return err
	}
	id := created.DatabaseID
	service.Cleanup(func(ctx context.Context) error { return mc.Databases.Delete(ctx, id) })
	active, err := mc.Databases.WaitUntilActive(ctx, id)
	if err != nil {
		return err
	}
	fmt.Println("created a database:", created.Status, "then", active.Status)

	repo, err := mc.Repositories.Create(ctx, id, terrascale.CreateRepositoryRequest{
		Name: "companies", EntityName: "Company",
		Schema: terrascale.Schema{
			"name":      {Type: terrascale.FieldTypeString, Required: true},
			"employees": {Type: terrascale.FieldTypeNumber, Min: "0"},
		},
	})
	if err != nil {
		return err
	}
	fmt.Println("created the repository", repo.Name)

	key, err := mc.APIKeys.Create(ctx, terrascale.CreateAPIKeyRequest{Name: "crm", Scopes: []terrascale.Scope{terrascale.ScopeRepositoryAll}})
	if err != nil {
		return err
	}
	service.RevokeLater(mc, key)
	fmt.Println("created the API key", key.Name)
	db, err := database.New(key.APIKey, id, service.Options()...)
	if err != nil {
		return err
	}
	defer db.Close()

	_, err = mc.APIKeys.Rotate(ctx, key.KeyID, func(_ context.Context, next terrascale.CreatedAPIKey) error {
		service.RevokeLater(mc, next)
		return db.SetAPIKey(next.APIKey) // a real job would also write it to its secret store
	})
	if err != nil {
		return err
	}
	entity, err := database.Entities[company](db, repo.RepositoryID).Create(ctx, company{Name: "Example Ltd", Employees: 12})
	if err != nil {
		return err
	}
	fmt.Printf("rotated the key, and stored %+v with the new one\n", entity.Data)
	return keepKeyInForce(ctx, mc, service)
}

func keepKeyInForce(ctx context.Context, mc *terrascale.ManagementClient, service *demo.Service) error {
	const day = 24 * time.Hour
	spec := terrascale.APIKeySpec{
		Name: "reports", Scopes: []terrascale.Scope{terrascale.ScopeRepositoryRead},
		Lifetime: 30 * day, RenewBefore: 15 * day, Grace: time.Hour,
	}
	var published terrascale.CreatedAPIKey // a real job keeps this in its secret store
	for range 2 {
		before := published.KeyID
		key, err := mc.APIKeys.Ensure(ctx, spec, published.KeyID, func(_ context.Context, next terrascale.CreatedAPIKey) error {
			service.RevokeLater(mc, next)
			published = next
			return nil
		})
		if err != nil {
			return err
		}
		fmt.Printf("ensured the key %s; it is new: %t\n", key.Name, key.KeyID != before)
	}
	return nil
}

func createTeam(ctx context.Context, mc *terrascale.ManagementClient, service *demo.Service) error {
	org, err := mc.Organizations.Create(ctx, terrascale.CreateOrganizationRequest{Name: demo.Name("team")})
	if err != nil {
		return err
	}
	service.Cleanup(func(ctx context.Context) error { return mc.Organizations.Delete(ctx, org.OrganizationID) })
	if _, err := mc.Auth.SwitchOrganization(ctx, terrascale.SwitchOrganizationRequest{OrganizationID: org.OrganizationID}); err != nil {
		return err
	}
	fmt.Println("created an organization and switched to it")

	member, err := mc.Organizations.AddMember(ctx, org.OrganizationID, terrascale.AddMemberRequest{
		Email: "colleague@example.com", Role: terrascale.RoleReadOnly,
	})
	if err != nil {
		return err
	}
	fmt.Println("invited", member.Email, "as", member.Role)
	return nil
}
