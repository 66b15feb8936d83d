// Package terrascale is an unofficial client for TerraScale, a hosted
// database.
//
// It speaks the API that the vendor documented for api.terrascale.io from
// December 2025 to April 2026. It has never run against a live service, and that
// API may well no longer be served. The vendor's service at terrascale.tech has a
// different API and its own official SDK, terrascale.tech/sdk. Confirm the host
// with the vendor before you send it any credentials.
//
// A [ManagementClient] logs in, stays logged in, and manages organizations,
// databases and API keys. Package
// [github.com/terrascale-go/terrascale/database] reads and writes data.
// Package [github.com/terrascale-go/terrascale/terrascaletest] is a TerraScale
// to run in tests.
//
// # Logging in
//
// A program with a person at the keyboard calls [AuthService.LoginWithPassword]
// and acts on the status. A job gives its credentials to [WithPasswordLogin]
// and [WithTOTP], and the client logs in when it needs to. Either way the
// client holds the session and refreshes it. [WithTokenStore] keeps the session
// across restarts and shares it between processes, and package
// [github.com/terrascale-go/terrascale/tokenstore] between machines.
// [WithTokenEncryption] encrypts it in any store.
//
// # API keys
//
// A service that only reads and writes data needs no login. It gives an API key
// to [github.com/terrascale-go/terrascale/database.New], or uses
// [WithAPIKeyFrom] for a key that may change while it runs.
//
// # Errors and retries
//
// Test errors with [errors.Is] against the Err variables, and use [errors.As]
// with [*APIError] for the server's answer. Passing faults are retried, but a
// request that could take effect twice is never resent on a guess: it fails
// with [ErrOutcomeUnknown].
//
// # Secrets
//
// A secret is a plain string field. The struct that holds it masks it for fmt,
// slog and its String method, but not for encoding/json, so that a [Session] can be stored.
//
// # Concurrency
//
// Clients are safe for concurrent use. Make one, share it, and close it once its
// calls have returned.
package terrascale

//go:generate go run ./internal/cmd/gensecrets
