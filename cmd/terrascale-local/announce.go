package main

import (
	"fmt"
	"io"
	"log"
	"net"
	"net/netip"
	"strings"

	"github.com/terrascale-go/terrascale/internal/localserver"
)

// announce says where the server is and how to reach its account.
func announce(site localserver.Site, listening net.Addr, stdout io.Writer, logger *log.Logger) {
	address, _ := netip.ParseAddrPort(listening.String()) // A TCP listener's address always parses.
	logger.Printf("serving on %s; all data lives in memory, and is lost on exit", address)
	if !address.Addr().IsLoopback() {
		logger.Print("warning: listening beyond loopback, over plain HTTP; anyone who can reach this address can sign up and read the traffic")
	}
	if address.Addr().IsUnspecified() {
		address = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), address.Port())
	}
	printExports(stdout, site, address)
}

// printExports prints the shell commands that point a client at the site.
func printExports(stdout io.Writer, site localserver.Site, address netip.AddrPort) {
	insecure := ""
	if !address.Addr().IsLoopback() {
		insecure = "true"
	}

	variables := []struct{ name, value string }{
		{"ENDPOINT", "http://" + address.String()},
		{"INSECURE_HTTP", insecure},
		{"EMAIL", site.Email},
		{"PASSWORD", site.Password},
		{"TOTP_SECRET", site.TOTPSecret},
		{"DATABASE_ID", site.DatabaseID},
		{"REPOSITORY_ID", site.RepositoryID},
		{"API_KEY", site.APIKey},
	}
	var exports strings.Builder
	for _, variable := range variables {
		if variable.value != "" {
			fmt.Fprintf(&exports, "export TERRASCALE_%s=%s\n", variable.name, shellQuote(variable.value))
		}
	}
	// A single write keeps a script that waits for the variables from seeing only some.
	_, _ = io.WriteString(stdout, exports.String())
}

func shellQuote(value string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789@%+=:,./_-"
	needsQuotes := func(r rune) bool { return !strings.ContainsRune(plain, r) }
	if strings.ContainsFunc(value, needsQuotes) {
		return "'" + strings.ReplaceAll(value, "'", `'\''`) + "'"
	}
	return value
}
