// Login asks a person for their credentials, and saves the session in a token
// file for jobs to use.
package main

import (
	"bufio"
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"

	"github.com/terrascale-go/terrascale"
	"github.com/terrascale-go/terrascale/examples/internal/demo"
	"github.com/terrascale-go/terrascale/terrascaletest"
)

const demoPassword = "Demo-pass1" // of the embedded server's accounts

func main() {
	path := flag.String("file", "", "the token file (default: terrascale/token.json in the user's configuration folder,\nor a temporary one for the embedded server)")
	flag.Parse()
	demo.Main(func(ctx context.Context, service *demo.Service) error {
		return run(ctx, service, terminal{bufio.NewScanner(os.Stdin)}, *path)
	})
}

func run(ctx context.Context, service *demo.Service, in terminal, path string) (err error) {
	if path == "" {
		if path, err = defaultPath(service); err != nil {
			return err
		}
	}
	if err := addDemoAccounts(service.Embedded); err != nil {
		return err
	}
	mc, err := terrascale.NewManagementClient(service.Options(terrascale.WithTokenStore(terrascale.NewFileTokenStore(path)))...)
	if err != nil {
		return err
	}
	// A login replaces whatever the file holds, so look first. Other errors, such as
	// an empty file or an expired session, are what the login is for.
	if _, err := mc.Session(ctx); errors.Is(err, terrascale.ErrSessionMismatch) {
		return errors.Join(fmt.Errorf("%s is left as it is; name another file or set TERRASCALE_ENDPOINT: %w", path, err), mc.Close())
	}
	// Close reports a session that couldn't be saved.
	if err := errors.Join(logIn(ctx, mc, service, in), mc.Close()); err != nil {
		return err
	}
	fmt.Println("logged in; the session is in", path)
	return nil
}

func logIn(ctx context.Context, mc *terrascale.ManagementClient, service *demo.Service, in terminal) error {
	for {
		email, err := in.ask(ctx, "Email", false)
		if err != nil {
			return err
		}
		password, err := in.ask(ctx, "Password", true)
		if err != nil {
			return err
		}
		res, err := mc.Auth.LoginWithPassword(ctx, terrascale.PasswordLoginRequest{Email: email, Password: password})
		if err != nil {
			return err
		}
		askCode := func(source string) (string, error) {
			if service.Embedded != nil {
				for _, mail := range service.Embedded.Inbox(email) {
					fmt.Println("(the embedded server's email says", mail.Code+")")
				}
			}
			return in.ask(ctx, "Code from "+source, false)
		}

		switch res.Status {
		case terrascale.LoginStatusSuccess:
			return nil
		case terrascale.LoginStatusMFARequired:
			return answerChallenge(ctx, mc, *res.PendingInfo, askCode)
		case terrascale.LoginStatusEmailVerificationRequired:
			code, err := askCode("the verification email")
			if err != nil {
				return err
			}
			_, err = mc.Auth.VerifyEmail(ctx, terrascale.VerifyEmailRequest{
				PendingAuthenticationToken: res.PendingInfo.PendingAuthenticationToken, Code: code,
			})
			return err
		case terrascale.LoginStatusInvalidCredentials:
			fmt.Println("wrong email or password; try again")
		case terrascale.LoginStatusError:
			return res.Err()
		default: // a status newer than this SDK
			return res.Err()
		}
	}
}

func answerChallenge(ctx context.Context, mc *terrascale.ManagementClient, pending terrascale.PendingInfo, askCode func(string) (string, error)) (err error) {
	challenge := pending.Challenge
	if challenge.ID == "" && len(pending.AvailableFactors) > 0 {
		challenge, err = mc.Auth.CreateMFAChallenge(ctx, terrascale.CreateMFAChallengeRequest{FactorID: pending.AvailableFactors[0].ID})
		if err != nil {
			return err
		}
	}
	source := "your authenticator app"
	for _, factor := range pending.AvailableFactors {
		if factor.ID == challenge.FactorID && factor.Type == terrascale.MFAFactorTypeEmail {
			source = "your email"
		}
	}
	code, err := askCode(source)
	if err != nil {
		return err
	}
	_, err = mc.Auth.VerifyMFA(ctx, terrascale.MFAVerifyRequest{
		PendingAuthenticationToken: pending.PendingAuthenticationToken, ChallengeID: challenge.ID, Code: code,
	})
	return err
}

// defaultPath keeps a pretend session from replacing a real one.
func defaultPath(service *demo.Service) (string, error) {
	if service.Embedded != nil {
		dir, err := os.MkdirTemp("", "terrascale-login")
		return filepath.Join(dir, "token.json"), err
	}
	dir, err := os.UserConfigDir()
	return filepath.Join(dir, "terrascale", "token.json"), err
}

func addDemoAccounts(server *terrascaletest.Server) error {
	if server == nil {
		return nil
	}
	for _, user := range []terrascaletest.User{
		{Email: "plain@example.com"},
		{Email: "mfa@example.com", Factors: []terrascale.MFAFactorType{terrascale.MFAFactorTypeEmail}},
		{Email: "unverified@example.com", Unverified: true},
	} {
		user.Password = demoPassword
		if _, err := server.AddUser(user); err != nil {
			return err
		}
	}
	fmt.Println("try plain@example.com, mfa@example.com or unverified@example.com, with the password", demoPassword)
	return nil
}
