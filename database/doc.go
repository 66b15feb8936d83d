// Package database reads and writes the data in a TerraScale database.
//
// [New] makes a [Client] from an API key, and [Open] one that works under a
// logged-in user's session. The client is then typed by the caller:
//
//   - [Items] gives a [Collection]: put, get, delete, query and scan, one item
//     at a time or in bulk. [Collection.Modify] changes one without losing an update.
//   - [Client.BatchWrite] and [Client.TransactWrite] take a [Write] of any type.
//   - [Entities] gives a [Repository], whose IDs the server makes.
//   - [QuerySQL] decodes SQL rows.
//
// Values are encoded and decoded as by encoding/json, and must be JSON objects.
// A number decoded into an interface is a [encoding/json.Number], so that no
// digit is lost.
//
// Iterators are lazy, can be stopped early, and start anew for each loop. They
// end after an error, except that they can go on past a value that doesn't
// decode. Each has a twin that returns one page and a cursor to resume from.
//
// Options and errors are those of package terrascale. Everything here is safe
// for concurrent use.
package database
