package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/terrascale-go/terrascale"
)

// sessionFile is a token file, with the options that reach its service.
type sessionFile struct {
	path    string
	options []terrascale.Option
}

// withClient calls work with a client that uses the file. Its error includes that of
// Close, which reports a session that couldn't be saved.
func (f sessionFile) withClient(work func(*terrascale.ManagementClient) error) error {
	store := terrascale.WithTokenStore(terrascale.NewFileTokenStore(f.path))
	mc, err := terrascale.NewManagementClient(append([]terrascale.Option{store}, f.options...)...)
	if err != nil {
		return err
	}
	err = work(mc)
	closeErr := mc.Close()
	return errors.Join(err, closeErr)
}

func (f sessionFile) logIn(ctx context.Context, d dialog) error {
	err := f.withClient(func(mc *terrascale.ManagementClient) error {
		// A login replaces whatever the file holds, so look first. Other errors, such as
		// an empty file or an expired session, are what the login is for.
		_, err := mc.Session(ctx)
		if errors.Is(err, terrascale.ErrSessionMismatch) {
			return fmt.Errorf("%s is left as it is; name another file, set TERRASCALE_ENDPOINT or log out: %w", f.path, err)
		}
		d.auth = mc.Auth
		return d.logIn(ctx)
	})
	if err != nil {
		return err
	}
	fmt.Println("logged in; the session is in", f.path)
	return nil
}

func (f sessionFile) showUser(ctx context.Context) error {
	return f.withClient(func(mc *terrascale.ManagementClient) error {
		// Session alone wouldn't notice that the server has ended the session.
		user, err := mc.Users.GetCurrentUser(ctx)
		switch {
		case errors.Is(err, terrascale.ErrNotLoggedIn):
			return errors.New("nobody is logged in")
		case errors.Is(err, terrascale.ErrSessionExpired):
			return errors.New("the session has ended; log in again")
		case err != nil:
			return err
		}
		session, err := mc.Session(ctx)
		if err != nil {
			return err
		}
		fmt.Println("logged in as", user.Email, "at", session.Endpoint)
		if session.OrganizationID != "" {
			fmt.Println("in the organization", session.OrganizationID)
		}
		return nil
	})
}

func (f sessionFile) logOut(ctx context.Context) error {
	err := f.withClient(func(mc *terrascale.ManagementClient) error { return mc.Logout(ctx) })
	if err != nil {
		return err
	}
	fmt.Println("logged out")
	return nil
}
