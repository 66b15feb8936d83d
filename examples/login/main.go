// Login is a command-line tool that logs a person in, shows who is logged in, and
// logs out. It keeps the session in a token file, which jobs can use too.
//
//	login [-file PATH] [login | whoami | logout]
//
// For a tool of your own, copy session.go, dialog.go and terminal.go. This file and
// demo.go only connect them to the flags and to a server.
package main

import (
	"bufio"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/terrascale-go/terrascale/examples/internal/demo"
)

const usage = `Usage: login [-file PATH] [COMMAND]

Commands:
  login   ask for credentials and save the session (the default)
  whoami  show who is logged in
  logout  forget the session

Flags:
`

// command works on the token file at path, which is empty for the default one.
type command func(ctx context.Context, service *demo.Service, in terminal, path string) error

func main() {
	cmd, path, err := parseArgs(os.Args[1:], os.Stderr)
	if errors.Is(err, flag.ErrHelp) {
		return
	}
	if err != nil {
		os.Exit(2)
	}
	demo.Main(func(ctx context.Context, service *demo.Service) error {
		return cmd(ctx, service, terminal{bufio.NewScanner(os.Stdin)}, path)
	})
}

// parseArgs takes flags before and after the command. It reports its errors on stderr.
func parseArgs(args []string, stderr io.Writer) (_ command, path string, _ error) {
	flags := flag.NewFlagSet("login", flag.ContinueOnError)
	flags.SetOutput(stderr)
	flags.Usage = func() {
		_, _ = io.WriteString(stderr, usage)
		flags.PrintDefaults()
	}
	flags.StringVar(&path, "file", "", "the token file's `PATH` (default: terrascale/token.json in the user's\nconfiguration folder, or a temporary one for the embedded server)")
	if err := flags.Parse(args); err != nil {
		return nil, "", err
	}
	if flags.NArg() == 0 {
		return run, path, nil
	}
	name := flags.Arg(0)
	if err := flags.Parse(flags.Args()[1:]); err != nil {
		return nil, "", err
	}
	commands := map[string]command{"login": run, "whoami": runWhoAmI, "logout": runLogout}
	cmd, known := commands[name]
	if !known || flags.NArg() > 0 {
		flags.Usage()
		return nil, "", errors.New("no such command")
	}
	return cmd, path, nil
}

// run is the default command, which logs in.
func run(ctx context.Context, service *demo.Service, in terminal, path string) error {
	file, err := resolveSessionFile(service, path)
	if err != nil {
		return err
	}
	d := dialog{in: in, now: service.Now}
	if service.Embedded != nil {
		d.beforeCode, err = addDemoAccounts(service.Embedded)
		if err != nil {
			return err
		}
	}
	return file.logIn(ctx, d)
}

func runWhoAmI(ctx context.Context, service *demo.Service, _ terminal, path string) error {
	if service.Embedded != nil {
		return errNeedsStandaloneServer
	}
	file, err := resolveSessionFile(service, path)
	if err != nil {
		return err
	}
	return file.showUser(ctx)
}

func runLogout(ctx context.Context, service *demo.Service, _ terminal, path string) error {
	if service.Embedded != nil && path == "" {
		return errNeedsStandaloneServer
	}
	file, err := resolveSessionFile(service, path)
	if err != nil {
		return err
	}
	return file.logOut(ctx)
}

func resolveSessionFile(service *demo.Service, path string) (sessionFile, error) {
	var err error
	if path == "" {
		path, err = defaultPath(service)
	}
	return sessionFile{path: path, options: service.Options()}, err
}

// defaultPath returns the default token file. The embedded server gets a temporary one,
// so that its session doesn't replace a real one.
func defaultPath(service *demo.Service) (string, error) {
	if service.Embedded != nil {
		dir, err := os.MkdirTemp("", "terrascale-login")
		return filepath.Join(dir, "token.json"), err
	}
	dir, err := os.UserConfigDir()
	if err != nil {
		return "", fmt.Errorf("name a token file with -file: %w", err)
	}
	return filepath.Join(dir, "terrascale", "token.json"), nil
}
