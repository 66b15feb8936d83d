// Package localserver lets terrascale-local run the embedded server as a process,
// without making that a part of terrascaletest's API.
package localserver

import (
	"net/http"
	"time"
)

// Credentials are those of the seeded account. Where one is empty, the server makes it up.
type Credentials struct {
	Email, Password, TOTPSecret, APIKey string
}

// Config says what to seed, and which functions to call for each request and email.
type Config struct {
	Credentials
	MFA bool

	// OnRequest gets a route's template, which is empty if none matched.
	OnRequest func(route string, status int, took time.Duration)
	OnEmail   func(to, kind, code string)
}

// Site is a seeded server that keeps no log or inbox, and a bounded number of tokens.
type Site struct {
	http.Handler
	Credentials
	DatabaseID, RepositoryID string
}

// Host is implemented by the transport of terrascaletest.InMemory's client.
type Host interface {
	Host(Config) (Site, error)
}
