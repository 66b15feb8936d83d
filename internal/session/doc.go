// Package session decides when to refresh, log in, load and save. It knows the
// service and the store only as the functions in [Config].
//
// # States
//
//	          load or login              last 5 minutes
//	NONE ---------------------> FRESH ------------------> STALE
//	 ^                          ^ ^ ^                      | |
//	 | Logout,                  | | +------ refresh -------+ | expiry,
//	 | from any state           | |                          v or a 401
//	                            | +-------- refresh ----- EXPIRED
//	                            |                            | the refresh token is
//	                            +---- load or login -- ENDED + rejected or removed
//
// Calls use a fresh or a stale token at once, and wait in the other states. In
// every state the session may also be unsaved, and a static token from
// SetAccessToken may stand in front of it.
//
// # Invariants
//
//  1. The state is an immutable snapshot, which only Manager.update replaces.
//     Reading it takes no lock.
//  2. All I/O happens in an operation, and only the current operation's result
//     counts. Renewals and saves take turns. A login, a switch or a logout
//     cancels the current operation, and gives way only to one begun later.
//  3. A refresh token that others may share is spent only under the store's
//     lock, after a load. Its successor is offered to the store before any call
//     uses it, and again until the store has it or holds something newer.
package session
