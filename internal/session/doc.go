// Package session decides when to refresh, log in, load and save. It knows the
// service and the store only as the functions in [Config].
//
// # The token
//
//	          load or login              last 5 minutes
//	NONE ---------------------> FRESH ------------------> STALE
//	 ^                          ^ ^ ^                      | |
//	 | Logout,                  | | +------ refresh -------+ | expiry,
//	 | from any state           | |                          v or a 401
//	                            | +-------- refresh ----- EXPIRED
//	                            |                            | the refresh token
//	                            +---- load or login -- ENDED + is rejected
//
// Calls use a fresh or a stale token at once, and wait in the other states. A
// static token from SetAccessToken may stand in front of the session.
//
// # The store
//
// The session's standing says how it relates to the stored one. Each load changes
// it by what the store turns out to hold; standing.go has the rules.
//
//	empty      A logout, if the session was ever stored. Calls stop, but the tokens
//	           are kept in case the session comes back.
//	older      The store has lost a save. This session is saved again.
//	newer      Another client has renewed the session, and this one adopts it.
//	another's  An error, and neither side changes. Only an explicit login replaces
//	           another user's session.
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
//  4. Each session that is saved has a later IssuedAt than a live one it replaces,
//     whatever the machines' clocks say.
package session
