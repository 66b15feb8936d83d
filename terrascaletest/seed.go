package terrascaletest

import (
	"cmp"
	"crypto/rand"
	"fmt"

	"github.com/terrascale-go/terrascale"
)

// User describes an account to add. Every field is optional.
type User struct {
	Email    string
	Password string `secret:"true"`
	Name     string
	// Unverified makes a login ask for an emailed code.
	Unverified bool
	// Factors are the user's MFA factors. A login challenges the first.
	Factors []terrascale.MFAFactorType
}

// Account is a user that exists.
type Account struct {
	UserID string
	// OrganizationID is the personal organization.
	OrganizationID string
	Email          string
	Password       string `secret:"true"`
	// TOTPSecret is the secret of the first TOTP factor, if there is one.
	TOTPSecret string `secret:"true"`
}

// Fixture is enough to begin most tests.
type Fixture struct {
	// Account has no MFA, and its personal organization owns the rest.
	Account      Account
	DatabaseID   string
	RepositoryID string
	// APIKey has every scope.
	APIKey string `secret:"true"`
}

// Seed adds a new user with an empty database, a repository and an API key.
func (s *Server) Seed() Fixture {
	s.mu.Lock()
	defer s.mu.Unlock()
	account := s.addUser(User{})
	org := s.organizations[account.OrganizationID]
	db, _ := s.newDatabase(org, "seeded", "us-east-1")
	repo := s.newRepository(db, "seeded", "Seeded")
	key := s.newKey(org, "seeded", []string{"*"}, nil)
	return Fixture{Account: account, DatabaseID: db.DatabaseID, RepositoryID: repo.RepositoryID, APIKey: key}
}

// AddUser adds an account, making up an email and a password if u has none.
func (s *Server) AddUser(u User) (Account, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.userByEmail(u.Email) != nil {
		return Account{}, fmt.Errorf("terrascaletest: %s has an account already", u.Email)
	}
	for _, kind := range u.Factors {
		if kind != "totp" && kind != "email" {
			return Account{}, fmt.Errorf("terrascaletest: unknown factor type %q", kind)
		}
	}
	return s.addUser(u), nil
}

func (s *Server) addUser(spec User) Account {
	email := cmp.Or(spec.Email, s.newID("user")+"@example.com")
	password := cmp.Or(spec.Password, "Pw1-"+rand.Text())
	u := s.newUser(email, password, spec.Name)
	if spec.Unverified {
		u.Status = "pending"
		u.verifyBy = s.Now().Add(codeLifetime)
	}
	account := Account{UserID: u.UserID, OrganizationID: u.personal.OrganizationID, Email: u.Email, Password: u.password}
	for _, kind := range spec.Factors {
		f := s.newFactor(u, string(kind))
		u.factors = append(u.factors, f)
		account.TOTPSecret = cmp.Or(account.TOTPSecret, f.secret)
	}
	return account
}

// AddOrganization adds an organization and returns its ID.
func (s *Server) AddOrganization(ownerUserID, name string) (string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	owner := s.users[ownerUserID]
	if owner == nil {
		return "", fmt.Errorf("terrascaletest: no user %q", ownerUserID)
	}
	return s.newOrganization(owner, name).OrganizationID, nil
}

// AddMember makes a user an active member. It is also how an invitation is
// accepted; an empty role then keeps the invitation's.
func (s *Server) AddMember(organizationID, userID string, memberRole terrascale.Role) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	org := s.organizations[organizationID]
	u := s.users[userID]
	r := role(memberRole)
	isUnknownRole := r != "" && r.rank() < 0
	if org == nil || u == nil || isUnknownRole {
		return fmt.Errorf("terrascaletest: no organization %q, user %q or role %q", organizationID, userID, r)
	}
	org.join(u, r, s.Now())
	return nil
}

// AddDatabase adds an active database and returns its ID.
func (s *Server) AddDatabase(organizationID, name string) (string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	org := s.organizations[organizationID]
	if org == nil {
		return "", fmt.Errorf("terrascaletest: no organization %q", organizationID)
	}
	db, refusal := s.newDatabase(org, name, "us-east-1")
	if refusal.refused() {
		return "", fmt.Errorf("terrascaletest: database %q: %s", name, attributesOf(refusal.body)["detail"])
	}
	return db.DatabaseID, nil
}

// SetDatabaseStatus changes a database's status. Its data routes answer 503
// unless it is Active or BackingUp.
func (s *Server) SetDatabaseStatus(databaseID string, status terrascale.DatabaseStatus) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	db := s.databases[databaseID]
	if db == nil {
		return fmt.Errorf("terrascaletest: no database %q", databaseID)
	}
	db.Status = string(status)
	db.UpdatedAt = s.Now()
	return nil
}

// AddAPIKey adds a key with the given scopes and returns its secret.
func (s *Server) AddAPIKey(organizationID string, scopes ...terrascale.Scope) (string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var names []string
	for _, scope := range scopes {
		names = append(names, string(scope))
	}
	org := s.organizations[organizationID]
	if org == nil || !isValidScopeList(names) {
		return "", fmt.Errorf("terrascaletest: no organization %q, or the scopes %q are missing or unknown", organizationID, names)
	}
	return s.newKey(org, "seeded", names, nil), nil
}
