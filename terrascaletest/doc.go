// Package terrascaletest is a TerraScale that runs inside a test.
//
// [Start] serves on loopback. [InMemory] uses no sockets, and so also works
// under testing/synctest. [Server.Seed] adds a user, a database and an API key,
// and [Server.Options] points a client at the server.
//
// The server keeps state and is strict: tokens are signed and expire, a refresh
// token or a TOTP code works once, scopes and roles are enforced, organizations
// are kept apart, and unknown request fields are refused. A test can move its
// clock, read its inbox and request log, and inject faults.
//
// It is built from the vendor's documentation, not from the service. What it
// can't evaluate, such as a filterExpression or unscripted SQL, it refuses with
// a 400 that says so. The command terrascale-local runs it as a process.
package terrascaletest

//go:generate go run ../internal/cmd/gensecrets
