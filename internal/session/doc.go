// Package session decides when to refresh, log in, load and save. It knows the
// service and the store only as the functions in [Config].
//
// # The token
//
// A token is fresh until its last 5 minutes, then stale, and then expired. A 401 expires
// it at once. Calls use a fresh or a stale token without waiting, and a stale one starts
// an early refresh. With an expired token or none, they wait for a renewal: a load from the
// store, a refresh or an automatic login, whichever first gives a token.
//
// A rejected refresh pauses refreshes for a minute, doubling to an hour. Nothing about it is
// stored. A static token from SetAccessToken may stand in front of the session.
//
// # The store
//
// Each load compares the stored session with the one in memory. That is reconcile, and the
// first row that fits counts. Tokens are unsaved while they are in memory only, and a switch
// is a call of SwitchOrganization.
//
//	The store holds                       Verdict   Action
//	------------------------------------  --------  ---------------------------------------
//	Nothing                               missing   A logout, if the session was ever stored
//	The session that our unsaved login    replace   Overwrite it
//	  or switch is meant to replace
//	A dead session in an organization     replace   Overwrite it
//	  that the user can no longer enter
//	Our tokens                            upToDate  Nothing
//	Earlier tokens                        ahead     Keep ours. Write them now if they are
//	                                                  unsaved, or else by the next refresh.
//	Another endpoint's, user's or         conflict  ErrMismatch
//	  organization's session
//	Anything else                         behind    Adopt it
//
// Earlier tokens are those that this client has replaced, or those of the same login with an
// older IssuedAt, which never orders two logins. If our tokens are saved and the server has just
// rejected them, no stored tokens count as earlier, since those may be the live ones.
//
// # Invariants
//
//  1. The state is an immutable snapshot, which only Manager.update replaces.
//     Reading it takes no lock.
//  2. Renewals and saves are operations, which run one at a time, and only the
//     current operation's result counts. An explicit login or switch sends its
//     request first, and then installs the result in an operation. That, or a
//     logout, cancels the current operation, and gives way only to one begun later.
//  3. A refresh token that others may share is spent only under the store's
//     lock, after a load. Its successor is offered to the store before any call
//     uses it, and again until the store has it or holds something newer.
//  4. Within one login, each save has a later IssuedAt than the one that it replaces,
//     whatever the machines' clocks say.
package session
