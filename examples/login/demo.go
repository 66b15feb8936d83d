package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

// demoPassword is the password of the embedded server's accounts.
const demoPassword = "Demo-pass1"

var errNeedsStandaloneServer = errors.New("the embedded server forgets its sessions on exit; " +
	"run ./cmd/terrascale-local, export the TERRASCALE_ENDPOINT that it prints, and log in there")

// addDemoAccounts gives the embedded server an account for each kind of login. It
// returns a function that stands in for their inboxes and phones.
func addDemoAccounts(server *terrascaletest.Server) (showCode func(string, terrascale.MFAFactorType), _ error) {
	totpSecrets := map[string]string{}
	fmt.Println("try one of these, with the password", demoPassword+":")
	for _, user := range []terrascaletest.User{
		{Email: "plain@example.com"},
		{Email: "mfa@example.com", Factors: []terrascale.MFAFactorType{terrascale.MFAFactorTypeEmail}},
		{Email: "two-factors@example.com", Factors: []terrascale.MFAFactorType{terrascale.MFAFactorTypeTOTP, terrascale.MFAFactorTypeEmail}},
		{Email: "unverified@example.com", Unverified: true},
	} {
		user.Password = demoPassword
		account, err := server.AddUser(user)
		if err != nil {
			return nil, err
		}
		totpSecrets[account.Email] = account.TOTPSecret
		fmt.Println(" ", account.Email)
	}
	showCode = func(email string, source terrascale.MFAFactorType) {
		inbox := server.Inbox(email)
		if source == terrascale.MFAFactorTypeTOTP {
			fmt.Printf("(the pretend app shows %s)\n", server.TOTPCode(totpSecrets[strings.ToLower(email)]))
		} else if len(inbox) > 0 {
			fmt.Printf("(the pretend email says %s)\n", inbox[len(inbox)-1].Code)
		}
	}
	return showCode, nil
}
